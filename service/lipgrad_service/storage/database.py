"""One database of either kind: its connections, its threads and its clock."""

import asyncio
import math
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from sqlalchemy import URL, Connection, Double, Engine, exc, false, make_url, select
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from lipgrad_service.errors import Locked, SetupError, Unavailable
from lipgrad_service.storage import schema, sqlite
from lipgrad_service.storage.waiting import LOCK_SECONDS, STOPPING_SECONDS, Patience

if TYPE_CHECKING:
    from lipgrad_service.storage.postgres import Primary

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


def require_writable(connection: Connection) -> None:
    """It locks no row, but a read-only PostgreSQL refuses it."""
    connection.execute(select(schema.users.c.id).where(false()).with_for_update())


def locate(location: str) -> Path | URL:
    """A SQLite file or a PostgreSQL URL, from what the user gave as the database."""
    path: str | None = location
    if "://" in location:
        try:
            url = _read_url(location)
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


def _read_url(text: str) -> URL:
    """SQLAlchemy takes libpq's list of hosts only as parameters."""
    several = re.fullmatch(r"(postgres[^:]*://(?:[^@]*@)?)([^/?@]*,[^/?@]*)([/?][^@]*)?", text)
    if not several:
        return make_url(text)
    nodes = [make_url(f"postgresql://{node}") for node in several[2].split(",")]
    hosts = ",".join(node.host or "" for node in nodes)
    ports = ",".join(str(node.port or 5432) for node in nodes)
    return make_url(several[1] + (several[3] or "")).update_query_dict(
        {"host": hosts, "port": ports}
    )


class Database:
    """Each thread has a connection waiting for it, so the pools are never exhausted.

    A call raises `Unavailable` once it has waited `timeout` seconds for a thread or for an answer.
    """

    def __init__(self, location: str, connections: int = 10, timeout: float = 20) -> None:
        place = locate(location)
        loaders = 1 if connections < 8 else 2
        writers = 1 if isinstance(place, Path) else (connections - loaders) // 2
        readers = (connections - loaders + 1) // 2
        self._patience = Patience(timeout)
        self._claims = ExitStack()
        self._writers = ThreadPoolExecutor(writers, "lipgrad-write")
        self._readers = ThreadPoolExecutor(readers, "lipgrad-read")
        self._loaders = ThreadPoolExecutor(loaders, "lipgrad-load")
        self._checkpoints: sqlite.Checkpoints | None = None
        if isinstance(place, Path):
            self.name = str(place)
            self._claims.enter_context(sqlite.claim(place))
            self.writer = sqlite.engine(place)
            self.reader = sqlite.engine(place, readers=readers + loaders)
            self._checkpoints = sqlite.Checkpoints(place, self.writer, self._writers)
        else:
            primary = _primary(place, self._patience)
            self.name = primary.name
            self.writer = primary.engine(writers, reading=False)
            self.reader = primary.engine(readers + loaders, reading=True)
        self.is_shared = not isinstance(place, Path)
        self._repeating = asyncio.Lock()

    async def write(self, work: Callable[..., T], *args: Any) -> T:
        """Run `work(connection, *args)` in a transaction, and return once that is on disk.

        Work that begins with a `RowLock` and finds it taken is run again. One thread at most is
        spent on that, however many rows are locked.
        """
        deadline = time.monotonic() + LOCK_SECONDS
        with suppress(Locked):
            return await self._commit(work, args)
        while time.monotonic() < deadline:
            with suppress(Locked, TimeoutError):
                async with asyncio.timeout(deadline - time.monotonic()):
                    await self._repeating.acquire()
                try:
                    return await self._commit(work, args)
                finally:
                    self._repeating.release()
        raise Locked

    async def read(self, work: Callable[..., T], *args: Any) -> T:
        """Run `work(connection, *args)` on one snapshot."""
        return await self._run(self._readers, self.reader, work, args)

    async def load(self, work: Callable[..., T], *args: Any) -> T:
        """Like `read`, for work so long that short reads must not queue behind it."""
        return await self._run(self._loaders, self.reader, work, args)

    @contextmanager
    def unhurried(self) -> Iterator[Connection]:
        """A transaction without deadlines, for a migration or a move. Nothing else may run."""
        usual, self._patience.seconds = self._patience.seconds, math.inf
        try:
            with transaction(self.writer) as connection:
                if self.is_shared:
                    for limit in ("lock_timeout", "statement_timeout"):
                        connection.exec_driver_sql(f"SET LOCAL {limit} = 0")
                yield connection
        finally:
            self._patience.seconds = usual

    def hurry(self) -> None:
        """Shorten all deadlines, also those of calls under way, because the server is stopping."""
        self._patience.seconds = min(self._patience.seconds, STOPPING_SECONDS)

    def close(self) -> None:
        for threads in (self._writers, self._readers, self._loaders):
            threads.shutdown(cancel_futures=True)
        self.reader.dispose()
        self.writer.dispose()
        self._claims.close()

    async def _commit(self, work: Callable[..., T], args: tuple[Any, ...]) -> T:
        result = await self._run(self._writers, self.writer, work, args)
        if self._checkpoints:
            self._checkpoints.queue_if_due()
        return result

    async def _run(
        self,
        threads: ThreadPoolExecutor,
        engine: Engine,
        work: Callable[..., T],
        args: tuple[Any, ...],
    ) -> T:
        queued = time.monotonic()

        def run() -> T:
            if self._patience.is_over(queued):
                raise Unavailable("all connections are busy")
            with transaction(engine) as connection:
                return work(connection, *args)

        return await asyncio.get_running_loop().run_in_executor(threads, run)


def _primary(url: URL, patience: Patience) -> "Primary":
    try:
        from lipgrad_service.storage.postgres import Primary
    except ImportError:
        raise SetupError(
            "PostgreSQL needs the extra `postgres`: pip install 'psycopg[binary]'"
        ) from None
    return Primary(url, patience)


@contextmanager
def transaction(engine: Engine) -> Iterator[Connection]:
    try:
        with engine.begin() as connection:
            yield connection
    except Exception as error:
        # Prepared statements raise the driver's own errors, and SQLAlchemy wraps the others.
        cause = getattr(error, "orig", error)
        lost = getattr(error, "connection_invalidated", False)
        if lost or isinstance(cause, engine.dialect.loaded_dbapi.OperationalError):
            raise Unavailable(str(cause).partition("\n")[0]) from error
        raise
