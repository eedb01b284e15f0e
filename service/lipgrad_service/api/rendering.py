"""Replies that may be long. They are written in pieces, off the event loop, and streamed."""

from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from fastapi import Response
from fastapi.responses import StreamingResponse
from sqlalchemy import Connection

from lipgrad_service.aside import aside
from lipgrad_service.json_codec import dumps
from lipgrad_service.storage.database import Database

Row = TypeVar("Row")

CHUNK = 2**20  # Bytes.
WHOLE = 4 * CHUNK  # A reply up to this size is made before it starts, so it can still be an error.


async def document(fields: Mapping[str, Any]) -> Response:
    """A JSON object, whose lists may be iterators. Those are run aside."""
    return await _reply(_chunks(_object(fields)))


async def page(
    database: Database,
    read: Callable[[Connection, int, int], Sequence[tuple[int, Row]]],
    describe: Callable[[Row], Any],
    after: int,
    limit: int,
    part: int,
) -> Response:
    """A page that is read `part` rows at a time.

    `read(connection, after, limit)` gives each row with the `after` that leads past it.
    """

    async def chunks(after: int) -> AsyncIterator[bytes]:
        yield b'{"items":['
        for done in range(0, limit, part):
            wanted = min(part, limit - done)
            found = await database.read(read, after, wanted + 1)
            items = (describe(row) for _, row in found[:wanted])
            async for chunk in _chunks(_entries(items, are_first=not done)):
                yield chunk
            if len(found) <= wanted:
                yield b'],"next":null}'
                return
            after = found[wanted - 1][0]
        yield b'],"next":%d}' % after

    return await _reply(chunks(after))


def _object(fields: Mapping[str, Any]) -> Iterator[bytes]:
    for place, (name, value) in enumerate(fields.items()):
        yield (b"," if place else b"{") + dumps(name) + b":"
        if isinstance(value, list | Iterator):
            yield b"["
            yield from _entries(value)
            yield b"]"
        else:
            yield dumps(value)
    yield b"}"


def _entries(items: Iterable[Any], are_first: bool = True) -> Iterator[bytes]:
    for place, item in enumerate(items):
        yield (b"" if are_first and not place else b",") + dumps(item)


async def _chunks(pieces: Iterator[bytes]) -> AsyncIterator[bytes]:
    def take() -> bytes:
        chunk = bytearray()
        while len(chunk) < CHUNK and (piece := next(pieces, None)):
            chunk += piece
        return bytes(chunk)

    while len(chunk := await aside(take)) >= CHUNK:
        yield chunk
    yield chunk


async def _reply(chunks: AsyncIterator[bytes]) -> Response:
    start = b""

    async def whole() -> AsyncIterator[bytes]:
        yield start
        async for chunk in chunks:
            yield chunk

    async for chunk in chunks:
        if len(start := start + chunk) > WHOLE:
            return StreamingResponse(whole(), media_type="application/json")
    return Response(start, media_type="application/json")
