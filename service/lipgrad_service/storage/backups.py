"""Backing up and restoring a SQLite database."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from lipgrad_service.errors import SetupError
from lipgrad_service.storage import migrate, sqlite
from lipgrad_service.storage.database import locate


def back_up(location: str, target: Path) -> None:
    """Copy one consistent snapshot, while a server goes on using the file."""
    source = existing_file(location)
    if taken := _files_of(target):
        raise SetupError(f"{taken[0]} exists, and a backup never overwrites")
    with _snapshot(source, beside=target) as copy:
        copy.replace(target)
    _flush(target.parent)


def restore(backup: Path, location: str, confirm: Callable[[Path], None]) -> Path | None:
    """Put a copy of a backup in a database's place. Returns the folder that keeps what was there.

    `confirm` is called if there is something, and may raise.
    """
    source, target = existing_file(str(backup)), _file(location)
    if any(source.samefile(file) for file in _files_of(target)):
        raise SetupError(f"{backup} is the database itself")
    with sqlite.claim(target), _snapshot(source, beside=target) as copy:
        _require_ours(copy, backup)
        kept = None
        if replaced := [file for file in _files_of(target) if file.stat().st_size]:
            confirm(target)
            kept = _keep(replaced, target)
            _take_over_access(copy, replaced[0])
        # SQLite would apply a log that is left over to the restored file, and so corrupt it.
        for log in set(_files_of(target)) - {target}:
            log.unlink()
        _flush(target.parent)
        copy.replace(target)
        _flush(target.parent)
    return kept


def existing_file(location: str) -> Path:
    if not (path := _file(location)).is_file():
        raise SetupError(f"there is no database at {path}")
    return path


def _file(location: str) -> Path:
    path = locate(location)
    if not isinstance(path, Path):
        raise SetupError("this takes a SQLite database; PostgreSQL has pg_dump and pg_restore")
    return path


def _files_of(path: Path) -> list[Path]:
    """Those that exist of a database and its logs."""
    files = [Path(f"{path}{ending}") for ending in ("", "-wal", "-shm", "-journal")]
    return [file for file in files if file.exists()]


@contextmanager
def _snapshot(source: Path, beside: Path) -> Iterator[Path]:
    """A checked copy in one file, which is removed unless it has been renamed."""
    if not beside.parent.is_dir():
        raise SetupError(f"there is no folder {beside.parent}")
    handle, name = tempfile.mkstemp(dir=beside.parent, prefix=f".{beside.name}.")
    os.close(handle)
    try:
        with (
            closing(sqlite3.connect(f"{source.as_uri()}?mode=ro", uri=True)) as original,
            closing(sqlite3.connect(name)) as copy,
        ):
            original.execute("BEGIN")  # Left to take its own lock, `backup` waits for ever.
            original.execute("SELECT count(*) FROM sqlite_master").fetchall()
            original.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
            if (verdict := copy.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise SetupError(f"{source} is damaged: {verdict}")
        yield Path(name)
    except sqlite3.Error as error:
        raise SetupError(f"cannot copy {source}: {error}") from None
    finally:
        for file in _files_of(Path(name)):
            file.unlink()


def _require_ours(copy: Path, backup: Path) -> None:
    with closing(sqlite3.connect(copy)) as db:
        try:
            db.execute("SELECT solver_state FROM studies LIMIT 0")
            [(revision,)] = db.execute("SELECT version_num FROM alembic_version").fetchall()
        except (sqlite3.OperationalError, ValueError):
            raise SetupError(f"{backup} is not a lipgrad database") from None
    migrate.require_known(revision, str(backup))


def _keep(files: list[Path], database: Path) -> Path:
    """Byte for byte, since they may be damaged. Copied, so that a crash never parts them."""
    prefix = f"{database.name}.replaced-{datetime.now(UTC):%Y%m%dT%H%M%SZ}-"
    folder = Path(tempfile.mkdtemp(dir=database.parent, prefix=prefix))
    try:
        for file in files:
            _flush(Path(shutil.copy2(file, folder)))
    except OSError as error:
        shutil.rmtree(folder)
        raise SetupError(
            f"cannot keep a copy of {database}: {error.strerror}. Nothing was restored"
        ) from None
    _flush(folder)
    _flush(database.parent)
    return folder


def _take_over_access(file: Path, model: Path) -> None:
    """The server must still be able to open a database that root has restored."""
    shutil.copymode(model, file)
    with suppress(PermissionError):
        os.chown(file, model.stat().st_uid, model.stat().st_gid)


def _flush(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
