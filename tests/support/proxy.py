"""A load balancer on loopback that loses replies on purpose, and notes what it delivered."""

import json
import random
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx


class Proxy(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, urls, drop_rate=0.0, seed=0):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.urls, self.drop_rate, self.random = urls, drop_rate, random.Random(seed)
        self.http = httpx.Client(
            timeout=70, trust_env=False, limits=httpx.Limits(max_connections=None)
        )
        self.swallows = lambda body: False  # Such a request is never passed on or answered.
        self.own_reply = None  # A status and headers, with which it answers everything itself.
        self.answered = 0
        self.exchanges, self.dropped, self.swallowed = [], 0, 0
        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def close(self):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(ConnectionError, httpx.TransportError):
            super().handle()

    def do_POST(self):
        proxy, length = self.server, int(self.headers.get("content-length", 0))
        body = self.rfile.read(length)
        if len(body) < length:
            raise ConnectionError
        if proxy.swallows(body):
            proxy.swallowed += 1
            proxy.closing.wait()
            raise ConnectionError
        if own := proxy.own_reply:
            proxy.answered += 1
            self.send_response(own[0])
            for name, value in {"Content-Length": 6, **own[1]}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(b"<html>")
            return
        url = proxy.random.choice(proxy.urls) + self.path
        reply = proxy.http.post(url, content=body, headers=dict(self.headers))
        if proxy.random.random() < proxy.drop_rate:
            proxy.dropped += 1
            raise ConnectionError
        proxy.exchanges.append(
            (self.path, json.loads(body or "null"), reply.status_code, reply.json())
        )
        self.send_response(reply.status_code)
        self.send_header("Content-Length", len(reply.content))
        self.end_headers()
        self.wfile.write(reply.content)

    def log_message(self, *_):
        pass
