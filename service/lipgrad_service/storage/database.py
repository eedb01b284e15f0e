"""One database of either kind: its connections, its threads and its clock."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import URL, Connection, Double, Engine, exc, make_url, select
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from lipgrad_service.errors import SetupError, Unavailable
from lipgrad_service.storage import postgres, sqlite

T = TypeVar("T")


class Now(FunctionElement[float]):
    """The database's clock, in seconds since the epoch. All servers go by this one."""

    type = Double()
    inherit_cache = True


@compiles(Now, "sqlite")
def _sqlite_now(*_: Any, **__: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"


@compiles(Now, "postgresql")
def _postgres_now(*_: Any, **__: Any) -> str:
    return "date_part('epoch', clock_timestamp())"


def now(connection: Connection) -> float:
    return connection.execute(select(Now())).scalar_one()


def locate(location: str) -> Path | URL:
    """A SQLite file or a PostgreSQL URL, from what the user gave as the database."""
    path: str | None = location
    if "://" in location:
        try:
            url = make_url(location)
        except (exc.ArgumentError, ValueError):
            raise SetupError("db: this is not a valid database URL") from None
        if url.get_backend_name() in ("postgres", "postgresql"):
            return url
        if url.get_backend_name() != "sqlite":
            raise SetupError(f"db: SQLite and PostgreSQL are supported, not {url.drivername}")
        path = url.database
    if not path or path == ":memory:":
        raise SetupError("db: results must outlive the server, so the database must be a file")
    return Path(path).expanduser().resolve()


class Database:
    """Each thread has a connection waiting for it, so the pools are never exhausted."""

    def __init__(self, location: str, connections: int = 10) -> None:
        place = locate(location)
        loaders = 1 if connections < 8 else 2
        writers = 1 if isinstance(place, Path) else (connections - loaders) // 2
        readers = (connections - loaders + 1) // 2
        if isinstance(place, Path):
            self.name = str(place)
            self._claim = sqlite.claim(place)
            self.writer = sqlite.engine(place)
            self.reader = sqlite.engine(place, readers=readers + loaders)
        else:
            self.name = place.set(query={}).render_as_string(hide_password=True)
            self.writer = postgres.engine(place, writers, reading=False)
            self.reader = postgres.engine(place, readers + loaders, reading=True)
        self.is_shared = not isinstance(place, Path)
        self._writers = ThreadPoolExecutor(writers, "lipgrad-write")
        self._readers = ThreadPoolExecutor(readers, "lipgrad-read")
        self._loaders = ThreadPoolExecutor(loaders, "lipgrad-load")

    async def write(self, work: Callable[..., T], *args: Any) -> T:
        """Run `work(connection, *args)` in a transaction, and return once that is on disk."""
        return await _run(self._writers, self.writer, work, args)

    async def read(self, work: Callable[..., T], *args: Any) -> T:
        """Run `work(connection, *args)` on one snapshot."""
        return await _run(self._readers, self.reader, work, args)

    async def load(self, work: Callable[..., T], *args: Any) -> T:
        """Like `read`, for work so long that short reads must not queue behind it."""
        return await _run(self._loaders, self.reader, work, args)

    def close(self) -> None:
        for threads in (self._writers, self._readers, self._loaders):
            threads.shutdown(cancel_futures=True)
        self.reader.dispose()
        self.writer.dispose()
        if not self.is_shared:
            self._claim.release()


async def _run(
    threads: ThreadPoolExecutor, engine: Engine, work: Callable[..., T], args: tuple[Any, ...]
) -> T:
    def run() -> T:
        with transaction(engine) as connection:
            return work(connection, *args)

    return await asyncio.get_running_loop().run_in_executor(threads, run)


@contextmanager
def transaction(engine: Engine) -> Iterator[Connection]:
    try:
        with engine.begin() as connection:
            yield connection
    except Exception as error:
        # Prepared statements raise the driver's own errors, and SQLAlchemy wraps the others.
        cause = getattr(error, "orig", error)
        lost = getattr(error, "connection_invalidated", False)
        # 25006: a PostgreSQL that has become a read-only standby.
        standby = getattr(cause, "sqlstate", None) == "25006"
        if lost or standby or isinstance(cause, engine.dialect.loaded_dbapi.OperationalError):
            raise Unavailable(str(cause).partition("\n")[0]) from error
        raise
