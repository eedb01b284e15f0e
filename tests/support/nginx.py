"""A real nginx with its default limits, which serves one server under a path prefix."""

import os
import shutil
import socket
from contextlib import contextmanager, suppress

from tests.support import tools
from tests.support.postgres import free_port
from tests.support.waiting import until

CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {{}}
http {{
  access_log off;
  client_body_temp_path body; proxy_temp_path proxy;
  fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
  server {{
    listen 127.0.0.1:{port};
    location /tools/lipgrad/ {{ proxy_pass {upstream}/; {directives} }}
  }}
}}
"""


@contextmanager
def nginx(machine, upstream, directives=""):
    """Yields the server's URL behind it."""
    program = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin") or tools.missing(
        "nginx"
    )
    port = free_port()
    text = CONFIGURATION.format(port=port, upstream=upstream, directives=directives)
    file = machine.write("nginx/nginx.conf", f"{'' if os.geteuid() else 'user root;'}{text}")
    process = machine.spawn([program, "-p", file.parent, "-c", file])

    def listens():
        assert process.poll() is None, process.log.read_text()
        with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
            return True

    until(listens, "nginx")
    yield f"http://127.0.0.1:{port}/tools/lipgrad"
    process.terminate()
