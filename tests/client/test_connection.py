"""Telling a proxy's replies from the server's, and choosing a proxy."""

import json
import os
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from lipgrad_client import ApiError, Client, LipgradError, Unreachable, connection, proxies

WELL = (200, {}, '{"items": [], "next": null}')
HTML = {"Content-Type": "text/html"}
FOREIGN = [
    (404, HTML, "<h1>Not Found</h1>"),
    (403, {}, '{"detail": "Forbidden"}'),
    (401, {}, '{"type": "about:blank", "status": 401, "detail": "sign in"}'),
    (302, {"Location": "/login"}, ""),
    (502, HTML, "<h1>Bad Gateway</h1>"),
    (200, HTML, "<h1>Back soon</h1>"),
    (200, {}, ""),
]


class Scripted(BaseHTTPRequestHandler):
    def do_GET(self):
        script = self.server.script
        status, headers, body = script.pop(0) if len(script) > 1 else script[0]
        self.send_response(status)
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


class Clock:
    """Time that passes only in sleep."""

    now, time = 0.0, staticmethod(time.time)

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(connection, "time", made := Clock())
    return made


@pytest.fixture
def answering(clock):
    """A client whose server gives these replies, and then the last one for ever."""
    with HTTPServer(("127.0.0.1", 0), Scripted) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()

        def client(*script):
            server.script = list(script)
            return Client(f"http://127.0.0.1:{server.server_port}", "token")

        yield client
        server.shutdown()


@pytest.mark.parametrize("reply", FOREIGN)
def test_a_proxys_reply_is_an_outage(answering, reply):
    client = answering(WELL, *[reply] * 7, WELL)
    assert client.studies() == client.studies() == []


@pytest.mark.parametrize("reply", [reply for reply in FOREIGN if reply[0] < 500])
def test_at_first_contact_it_is_a_wrong_url(answering, clock, reply):
    with pytest.raises(Unreachable, match=f"lipgrad server, but with {reply[0]}.*the right URL"):
        answering(reply).studies()
    assert clock.now < 4


def test_our_own_refusal_is_final(answering, clock):
    problem = {"type": "about:blank", "status": 404, "detail": "no study", "errors": []}
    with pytest.raises(ApiError, match="no study"):
        answering((404, {}, json.dumps(problem)), WELL).studies()
    assert clock.now == 0


def test_a_proxys_page_is_no_export(answering):
    with pytest.raises(Unreachable):
        list(answering((200, HTML, "<h1>Back soon</h1>"))._connection.stream("/export", {}))


@pytest.mark.parametrize(
    ("header", "least", "most"),
    [("30", 30, 30.1), ("date", 20, 30.1), ("soon", 0, 1), ("-5", 0, 1), ("nan", 0, 1)],
)
def test_retry_after_is_honoured(answering, clock, header, least, most):
    header = formatdate(time.time() + 30, usegmt=True) if header == "date" else header
    assert answering((429, {"Retry-After": header}, ""), WELL).studies() == []
    assert least - 1e-9 <= clock.now <= most


def test_a_pause_beyond_the_callers_patience_is_not_sat_out(answering, clock):
    with pytest.raises(Unreachable, match="503"):
        answering((503, {"Retry-After": "500"}, ""), WELL).studies()
    assert clock.now == 0


@pytest.fixture
def choose(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)

    def chosen(url, **variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        return proxies.choose(httpx.URL(url))

    return chosen


@pytest.mark.parametrize(
    ("url", "no_proxy", "is_direct"),
    [
        ("http://head.test:8470", "other.test, HEAD.test:8470", True),
        ("http://head.test:8470", "head.test:8471", False),
        ("http://head.test", "head.test:80", True),
        ("http://a.head.test:8470", "*.head.test", True),
        ("http://a.head.test:8470", ".head.test:8470", True),
        ("http://ahead.test:8470", "head.test", False),
        ("http://head.test:8470", "localhost,*", True),
        ("http://192.0.2.7:8470", "192.0.2.0/24", True),
        ("http://192.0.2.7:8470", "192.0.2.8/29", False),
        ("http://[2001:db8::1]:8470", "[2001:db8::1]:8470", True),
        ("http://[2001:db8::1]:8470", "2001:db8::/32", True),
        ("http://0.0.0.0:8470", "", True),
    ],
)
def test_no_proxy(choose, url, no_proxy, is_direct):
    assert (choose(url, http_proxy="proxy.test:3128", no_proxy=no_proxy) is None) == is_direct


@pytest.mark.parametrize(
    ("scheme", "advice"), [("socks5", r"httpx\[socks\]"), ("socks4", "not an http://")]
)
def test_an_unusable_proxy_is_named_without_its_password(choose, monkeypatch, scheme, advice):
    monkeypatch.setattr(proxies, "find_spec", lambda name: None)
    with pytest.raises(LipgradError, match=f"all_proxy.*{advice}.*head.test to no_proxy") as error:
        choose("http://head.test", all_proxy=f"{scheme}://me:secret@proxy.test:1080")
    assert "secret" not in str(error.value)
