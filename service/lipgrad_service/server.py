"""Running the service under uvicorn."""

import gc
import logging
import socket
import ssl
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from importlib import import_module
from threading import Thread
from types import FrameType

import uvicorn

from lipgrad_service import logs
from lipgrad_service.api.app import create_app
from lipgrad_service.errors import SetupError
from lipgrad_service.service import Service
from lipgrad_service.settings import Settings
from lipgrad_service.storage.migrate import open_database

log = logging.getLogger(__name__)

# Longer than clients and proxies keep an idle connection, so that they are the ones to close it.
KEEP_ALIVE = 75
SHUTDOWN_GRACE = 20


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Stop gracefully and exit with 0. A second signal stops at once."""
        self.force_exit, self.should_exit = self.should_exit, True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._service.signals.close()
        self._service.database.hurry()
        await super().shutdown(sockets)


def serve(settings: Settings, admin_token: str, on_ready: Callable[[str], None]) -> None:
    """Serve until SIGINT or SIGTERM. `on_ready` gets the URL once the port is open."""
    logs.configure(settings.log_format, settings.log_level)
    _check_tls(settings)
    _allow_many_connections()
    database = open_database(settings.db, settings.db_connections, settings.db_timeout)
    with closing(database), _listen(settings.host, settings.port) as listener:
        service = Service(settings, database, admin_token)
        config = uvicorn.Config(
            create_app(service),
            log_config=None,
            access_log=False,  # It would log lease ids, which are secrets.
            server_header=False,
            ws="none",
            timeout_keep_alive=KEEP_ALIVE,
            timeout_graceful_shutdown=SHUTDOWN_GRACE,
            ssl_certfile=settings.tls_cert,
            ssl_keyfile=settings.tls_key,
        )
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        url = f"{'https' if settings.tls_cert else 'http'}://{host}:{listener.getsockname()[1]}"
        log.info("serving", extra={"facts": {"url": url, "database": database.name}})
        on_ready(url)
        # Large studies need it, and would otherwise wait for the import while they hold a lock.
        Thread(target=import_module, args=["scipy.spatial"]).start()
        # A short transaction gives up the GIL at each statement. At the default of 5 ms, a thread
        # that loads or exports a large study would make it wait that long every time.
        sys.setswitchinterval(0.0005)
        gc.freeze()
        gc.set_threshold(20_000)  # Requests make many objects and hardly any cycles.
        _Server(config, service).run([listener])
        log.info("stopped")


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=4096)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise SetupError(f"cannot listen on {host}:{port}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _check_tls(settings: Settings) -> None:
    if settings.tls_cert is None:
        if settings.tls_key is not None:
            raise SetupError("--tls-key needs --tls-cert")
        return
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(settings.tls_cert, settings.tls_key)
    except OSError as error:
        raise SetupError(
            f"cannot load the certificate {settings.tls_cert} and its key: {error}"
        ) from None


def _allow_many_connections() -> None:
    """Each waiting worker holds a socket, and the usual soft limit is 1024 files."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 65536 if hard == resource.RLIM_INFINITY else min(hard, 65536)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
