"""HTTP to one server, with retries."""

import ipaddress
import json
import os
import random
import ssl
import time
import urllib.request
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import lru_cache
from typing import Any

import httpx

from lipgrad_client.errors import ApiError, LipgradError, Unreachable

TIMEOUT = 60.0  # Seconds beyond any wait. A server may have to load a large study first.
KEEP_ALIVE = 30.0  # Well below the server's, so that it never closes a connection as we reuse it.
BATCH_BYTES = 4 * 2**20  # Half of the servers' default limit for a request.


class Backoff:
    """Pauses that double, each drawn at random so that workers do not come back in step."""

    def __init__(self, longest: float = 10.0) -> None:
        self._longest, self._next = longest, 0.1
        self._random = random.Random()  # The objective may seed the global generator.

    def pause(self) -> float:
        ceiling, self._next = self._next, min(2 * self._next, self._longest)
        return self._random.uniform(ceiling / 2, ceiling)


class Connection:
    def __init__(
        self, url: str, token: str, ca_file: str | os.PathLike[str] | None, patience: float = 60
    ) -> None:
        self.url, self.token, self._patience = url, token, patience
        self.ca_file = os.fspath(ca_file) if ca_file else None
        self.has_answered = False
        self._headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        self._headers["User-Agent"] = "lipgrad"  # The server takes a worker without one to be old.
        # The bare transport takes half the time of `httpx.Client` per request.
        self._transport = httpx.HTTPTransport(
            verify=self._trust(),
            limits=httpx.Limits(max_connections=None, keepalive_expiry=KEEP_ALIVE),
            proxy=_proxy(httpx.URL(url)),
        )

    def _trust(self) -> ssl.SSLContext:
        if not self.url.startswith("https:"):
            return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # Loading certificates is slow.
        if self.ca_file is None:
            return httpx.create_ssl_context()
        try:
            return ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise LipgradError(f"cannot load the CA file {self.ca_file}: {error}") from None

    def send(
        self,
        method: str,
        path: str,
        body: Any = None,
        *,
        query: Mapping[str, Any] | None = None,
        key: str | None = None,
        timeout: float = TIMEOUT,
    ) -> Any:
        """One attempt. It raises `Unreachable` if another could succeed."""
        # Encoded here, because httpx refuses the NaN by which a simulator reports failure.
        content = None if body is None else json.dumps(body, default=_plain).encode()
        headers = self._headers | {"Idempotency-Key": key} if key else self._headers
        with self._open(method, path, query, headers, content, timeout) as response:
            response.read()
        self._check(response)
        try:
            return response.json() if response.content else None
        except ValueError:
            raise LipgradError(f"{self.url} does not answer as a lipgrad server") from None

    def send_patiently(self, *args: Any, **kwargs: Any) -> Any:
        """Repeat through an outage. A server that has never answered is more likely a wrong URL."""
        patience = self._patience if self.has_answered else min(self._patience, 1.0)
        deadline = time.monotonic() + patience
        backoff = Backoff()
        while True:
            try:
                return self.send(*args, **kwargs)
            except Unreachable:
                if time.monotonic() >= deadline:
                    raise
            time.sleep(backoff.pause())

    def request(self, method: str, path: str, body: Any = None, **query: Any) -> Any:
        query = {name: value for name, value in query.items() if value is not None}
        return self.send_patiently(method, path, body, query=query)

    def items(self, path: str, **query: Any) -> Iterator[dict[str, Any]]:
        """The entries of every page."""
        after = None
        while True:
            page = self.request("GET", path, after=after, **query)
            yield from page["items"]
            if (after := page["next"]) is None:
                return

    def stream(self, path: str, query: Mapping[str, Any]) -> Iterator[bytes]:
        with self._open("GET", path, query, self._headers, None, TIMEOUT) as response:
            if not response.is_success:
                response.read()
                self._check(response)
            yield from response.iter_bytes()

    def close(self) -> None:
        self._transport.close()

    @contextmanager
    def _open(
        self,
        method: str,
        path: str,
        query: Mapping[str, Any] | None,
        headers: dict[str, str],
        content: bytes | None,
        timeout: float,
    ) -> Iterator[httpx.Response]:
        seconds = {"connect": min(timeout, 10), "read": timeout, "write": timeout, "pool": timeout}
        request = httpx.Request(
            method,
            _parsed(self.url + path),
            params=query or None,
            headers=headers,
            content=content,
            extensions={"timeout": seconds},
        )
        try:
            with closing(self._transport.handle_request(request)) as response:
                yield response
        except httpx.TransportError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise LipgradError(
                    f"cannot trust {self.url}: {error}; give its CA in LIPGRAD_CA_FILE"
                ) from None
            cause = str(error) or type(error).__name__
            if "refused" in cause and not self.has_answered:
                cause += "; is `lipgrad serve` running there?"
            raise Unreachable(f"cannot reach {self.url}: {cause}") from None

    def _check(self, response: httpx.Response) -> None:
        self.has_answered = True
        if response.is_success:
            return
        try:
            detail = str(response.json()["detail"])
        except (ValueError, LookupError, TypeError):
            detail = f"{self.url} answered {response.status_code} {response.reason_phrase}"
        if response.status_code >= 500 or response.status_code in (408, 429):
            raise Unreachable(detail)
        raise ApiError(response.status_code, detail)


def batches(entries: Iterable[Any], most: int) -> Iterator[list[Any]]:
    """As many at a time as a request holds, by their number and by their size."""
    batch: list[Any] = []
    used = 0
    for entry in entries:
        size = len(json.dumps(entry, default=_plain))
        if batch and (len(batch) == most or used + size > BATCH_BYTES):
            yield batch
            batch, used = [], 0
        batch.append(entry)
        used += size
    yield batch


_parsed = lru_cache(maxsize=16)(httpx.URL)


def _proxy(url: httpx.URL) -> str | None:
    """A cluster's http_proxy cannot reach this machine, and must not see the token."""
    if _is_loopback(url.host) or urllib.request.proxy_bypass(url.host):
        return None
    proxies = urllib.request.getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    return f"http://{proxy}" if proxy and "://" not in proxy else proxy


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _plain(value: Any) -> Any:
    """Arrays, tensors and their scalars as JSON."""
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be sent as JSON")
