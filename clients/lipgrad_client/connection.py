"""HTTP to one server, with retries."""

import json
import os
import random
import ssl
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import date
from decimal import Decimal
from email.utils import mktime_tz, parsedate_tz
from functools import lru_cache
from numbers import Real
from pathlib import PurePath
from typing import Any

import httpx

from lipgrad_client import proxies
from lipgrad_client.errors import ApiError, LipgradError, Unreachable

TIMEOUT = 60.0  # Seconds beyond any wait. A server may have to load a large study first.
KEEP_ALIVE = 30.0  # Well below the server's, so that it never closes a connection as we reuse it.
BATCH_BYTES = 900_000  # With the rest of a request, below nginx's default limit of 1 MB.
LONGEST_RETRY_AFTER = 600.0  # Seconds.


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
        self.has_answered = False  # The server itself, and not a proxy before it.
        self._is_plausible = False  # Something there has said that an outage will pass.
        self._not_before = 0.0
        self._headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        self._headers["User-Agent"] = "lipgrad"  # The server takes a worker without one to be old.
        # The bare transport takes half the time of `httpx.Client` per request.
        self._transport = httpx.HTTPTransport(
            verify=self._trust(),
            limits=httpx.Limits(max_connections=None, keepalive_expiry=KEEP_ALIVE),
            proxy=proxies.choose(httpx.URL(url)),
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
        document = _document(response)
        if not response.is_success or (document is None and response.status_code != 204):
            raise self._failure(response)
        self.has_answered = True
        return document

    def send_patiently(self, *args: Any, **kwargs: Any) -> Any:
        """Repeat through an outage. A server that has never answered is more likely a wrong URL."""
        began, backoff = time.monotonic(), Backoff()
        while True:
            try:
                return self.send(*args, **kwargs)
            except Unreachable:
                is_there = self.has_answered or self._is_plausible
                patience = self._patience if is_there else min(self._patience, 1.0)
                if max(time.monotonic(), self._not_before) >= began + patience:
                    raise
            time.sleep(backoff.pause())

    def request(self, method: str, path: str, body: Any = None, **query: Any) -> Any:
        query = {name: value for name, value in query.items() if value is not None}
        return self.send_patiently(method, path, body, query=query)

    def items(self, path: str, **query: Any) -> Iterator[dict[str, Any]]:
        """The entries of every page."""
        after = query.pop("after", None)
        while True:
            page = self.request("GET", path, after=after, **query)
            yield from page["items"]
            if (after := page["next"]) is None:
                return

    def stream(self, path: str, query: Mapping[str, Any]) -> Iterator[bytes]:
        with self._open("GET", path, query, self._headers, None, TIMEOUT) as response:
            if not response.is_success or "html" in response.headers.get("content-type", ""):
                response.read()
                raise self._failure(response)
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
        if (pause := self._not_before - time.monotonic()) > timeout:
            raise Unreachable(f"{self.url} has asked to be left alone for {pause:.0f} more seconds")
        if pause > 0:
            time.sleep(pause)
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

    def _failure(self, response: httpx.Response) -> LipgradError:
        """Only the server's own refusals are final. A proxy may answer anything while it is away.

        The exception is a proxy's limit on size, which no repetition gets past.
        """
        status, problem = response.status_code, _document(response) or {}
        is_passing = status >= 500 or status in (408, 429)
        is_ours = problem.get("status") == status and problem.keys() >= {"type", "detail", "errors"}
        self.has_answered |= is_ours
        self._is_plausible |= is_passing
        if is_ours and not is_passing:
            return ApiError(status, str(problem["detail"]))
        if status == 413:
            limit = "raise its limit, such as nginx's client_max_body_size"
            return ApiError(413, f"a proxy at {self.url} takes no request so large: {limit}")
        self._not_before = time.monotonic() + _retry_after(response)
        if is_ours:
            return Unreachable(str(problem["detail"]))
        said = f"{status} {response.reason_phrase}".strip()
        if place := response.headers.get("location"):
            said += f" to {place.partition('?')[0]}"
        hint = "" if self.has_answered or is_passing else "; is that the right URL?"
        return Unreachable(f"{self.url} does not answer as a lipgrad server, but with {said}{hint}")


def _document(response: httpx.Response) -> dict[str, Any] | None:
    try:
        document = response.json()
    except (ValueError, RecursionError):
        return None
    return document if isinstance(document, dict) else None


def _retry_after(response: httpx.Response) -> float:
    """The header holds seconds or a date."""
    text = response.headers.get("retry-after", "").strip()
    try:
        moment = parsedate_tz(text)
        seconds = mktime_tz(moment) - time.time() if moment else float(text)
    except (ValueError, OverflowError):
        return 0.0
    return min(seconds, LONGEST_RETRY_AFTER) if seconds > 0 else 0.0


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


def _plain(value: Any) -> Any:
    """Arrays, tensors, other numbers, paths and dates as JSON. A Series keeps its labels."""
    is_series = hasattr(value, "keys") and getattr(value, "ndim", 0) == 1
    if isinstance(value, Mapping) or (is_series and all(isinstance(k, str) for k in value.index)):
        return dict(value.items())
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Real | Decimal):
        return float(value)
    if isinstance(value, range | PurePath | date):
        return list(value) if isinstance(value, range) else str(value)
    raise TypeError(f"a {type(value).__name__} cannot be sent as JSON")
