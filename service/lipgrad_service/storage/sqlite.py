"""Connecting to SQLite so that a commit is durable and nothing else writes to the file."""

import sqlite3
import time
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout
from sqlalchemy import URL, Connection, Engine, create_engine, event

from lipgrad_service.errors import SetupError
from lipgrad_service.storage.waiting import LOCK_SECONDS

OLDEST = (3, 24, 0)  # For upserts.
LOG_BYTES = 4 * 2**20  # Beyond this, the write-ahead log is copied into the database.
# A page that leaves memory before its commit is written twice, so about 250 MB of them may stay.
UNSPILLED_PAGES = 65_000  # SQLite reads a multiple of 256 as "never spill".
# WAL needs locks and memory maps that all processes see alike. Names are without "fuse.".
NETWORK_FILE_SYSTEMS = {
    *("nfs", "nfs4", "cifs", "smb3", "smbfs", "afs", "afpfs", "webdav", "davfs", "sshfs"),
    # Of clusters.
    *("lustre", "gpfs", "beegfs", "panfs", "wekafs", "dvs", "daos", "pvfs2", "gfs2", "ocfs2"),
    *("ceph", "ceph-fuse", "glusterfs", "mfs", "juicefs", "quobyte"),
    # A host's folder, seen from a virtual machine or a container in one.
    *("9p", "virtiofs", "vboxsf", "vmhgfs", "vmhgfs-fuse", "prl_fs", "prl_fsd", "drvfs"),
    *("grpcfuse", "osxfs", "fakeowner"),
    # Object stores.
    *("s3fs", "gcsfuse", "rclone", "blobfuse", "blobfuse2", "goofys"),
}


@contextmanager
def claim(path: Path) -> Iterator[None]:
    """Hold the lock that makes this process the file's only writer. The system frees it on exit."""
    if sqlite3.sqlite_version_info < OLDEST:
        raise SetupError(
            f"this Python has SQLite {sqlite3.sqlite_version}, and {OLDEST[0]}.{OLDEST[1]} or "
            "later is needed: use another Python, or give --db a PostgreSQL URL"
        )
    if path.is_dir() or not path.parent.is_dir():
        problem = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise SetupError(f"cannot use {path} as the database: {problem}")
    if (kind := _file_system(path)).removeprefix("fuse.") in NETWORK_FILE_SYSTEMS:
        raise SetupError(
            f"{path} is on a network file system ({kind}), where SQLite can lose data: "
            "give --db a path on a local disk, or a PostgreSQL URL"
        )
    lock = FileLock(f"{path}.lock", thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise SetupError(
            f"another lipgrad process is using {path}: "
            "stop it, or use PostgreSQL for several servers"
        ) from None
    except OSError as error:
        raise SetupError(f"cannot use {path} as the database: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def _file_system(path: Path) -> str:
    mounts = [m for m in psutil.disk_partitions(all=True) if path.is_relative_to(m.mountpoint)]
    # Of two mounts at one place, such as autofs and the NFS that it brought in, the later counts.
    return max(reversed(mounts), key=lambda m: len(m.mountpoint)).fstype if mounts else ""


def engine(path: Path, *, readers: int = 0) -> Engine:
    """The one writing connection, or a pool of reading ones.

    SQLite before 3.51.3 can lose commits when two connections write and checkpoint at once.
    """
    if not path.exists():
        path.touch(mode=0o600)  # It will hold several users' studies.
    made = create_engine(
        URL.create("sqlite", database=str(path)),
        pool_size=readers or 1,
        max_overflow=0,
        hide_parameters=True,
        connect_args={"isolation_level": None, "check_same_thread": False, "timeout": LOCK_SECONDS},
    )

    @event.listens_for(made, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        if readers:
            connection.execute("PRAGMA query_only = ON")
        else:
            _switch_to_wal(connection)
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA fullfsync = ON")  # macOS does not flush without it.
            connection.execute("PRAGMA foreign_keys = ON")
            connection.execute(f"PRAGMA cache_spill = {UNSPILLED_PAGES}")
            connection.execute("PRAGMA wal_autocheckpoint = 0")  # See `Checkpoints`.
            connection.execute(f"PRAGMA journal_size_limit = {LOG_BYTES}")

    @event.listens_for(made, "begin")
    def begin(connection: Connection) -> None:
        driver: Any = connection.connection.driver_connection
        driver.execute("BEGIN" if readers else "BEGIN IMMEDIATE")

    return made


class Checkpoints:
    """Copies the log into the database, in a turn of its own on the writer's thread.

    SQLite would do it within the commit that fills the log, and so double the time for which a
    large one keeps others waiting. The first commit after a checkpoint cuts the log back.
    """

    def __init__(self, path: Path, writer: Engine, thread: Executor) -> None:
        self._log, self._writer, self._thread = Path(f"{path}-wal"), writer, thread
        self._latest: Future[None] | None = None

    def queue_if_due(self) -> None:
        with suppress(OSError):
            if (not self._latest or self._latest.done()) and self._log.stat().st_size > LOG_BYTES:
                self._latest = self._thread.submit(self._run)

    def _run(self) -> None:
        """If it fails, as on a full disk, the log keeps all, and the next commit brings another."""
        with closing(self._writer.raw_connection()) as connection:
            connection.cursor().execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()


def _switch_to_wal(connection: sqlite3.Connection) -> None:
    # This one statement ignores the busy timeout.
    deadline = time.monotonic() + LOCK_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.05)
        else:
            return
