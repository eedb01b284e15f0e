"""Backing up a SQLite database, and moving one to PostgreSQL."""

import os
import sqlite3
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from sqlalchemy import Connection, delete, exc, func, insert, select

from lipgrad_service.errors import SetupError, Unavailable
from lipgrad_service.storage import schema
from lipgrad_service.storage.database import locate, transaction
from lipgrad_service.storage.migrate import open_database

CHUNK = 5000


def _existing_file(location: str) -> Path:
    path = locate(location)
    if not isinstance(path, Path):
        raise SetupError("this takes a SQLite database; PostgreSQL has pg_dump")
    if not path.is_file():
        raise SetupError(f"there is no database at {path}")
    return path


def back_up(location: str, target: Path) -> None:
    """Copy one consistent snapshot, while a server goes on using the file."""
    source = _existing_file(location)
    if target.exists():
        raise SetupError(f"{target} exists, and a backup never overwrites")
    # The copy takes its name only when it is whole.
    handle, partial = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
    os.close(handle)
    try:
        with (
            closing(sqlite3.connect(f"{source.as_uri()}?mode=ro", uri=True)) as original,
            closing(sqlite3.connect(partial)) as copy,
        ):
            original.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
            if (verdict := copy.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                raise SetupError(f"{source} is damaged: {verdict}")
        Path(partial).replace(target)
    except sqlite3.Error as error:
        raise SetupError(f"cannot back up {source}: {error}") from None
    finally:
        Path(partial).unlink(missing_ok=True)


def move(location: str, url: str, on_rows: Callable[[str, int], None]) -> None:
    """Copy everything into an empty PostgreSQL database, in one transaction.

    Holding the file's lock throughout makes sure that no server adds a result meanwhile.
    """
    path = _existing_file(location)
    if isinstance(locate(url), Path):
        raise SetupError("the destination must be a PostgreSQL URL")
    with closing(open_database(str(path))) as source, closing(open_database(url)) as target:
        try:
            with transaction(source.reader) as reading, transaction(target.writer) as writing:
                _make_room(writing, target.name)
                _copy(reading, writing, on_rows)
        except (Unavailable, exc.DBAPIError) as error:
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            raise SetupError(f"nothing was moved: {cause}") from error


def _make_room(target: Connection, name: str) -> None:
    target.exec_driver_sql("LOCK TABLE users, studies, tokens, shared_queues IN EXCLUSIVE MODE")
    for table in schema.metadata.sorted_tables:
        built_in = 1 if table is schema.users else 0
        if target.execute(select(func.count()).select_from(table)).scalar_one() > built_in:
            raise SetupError(f"{name} already has {table.name}: the destination must be empty")
    target.execute(delete(schema.users))


def _copy(source: Connection, target: Connection, on_rows: Callable[[str, int], None]) -> None:
    for table in schema.metadata.sorted_tables:
        copied = 0
        for rows in source.execute(select(table)).mappings().partitions(CHUNK):
            target.execute(insert(table), [dict(row) for row in rows])
            on_rows(table.name, copied := copied + len(rows))
    for key in (schema.users.c.id, schema.studies.c.key):
        sequence = func.pg_get_serial_sequence(key.table.name, key.name)
        target.execute(select(func.setval(sequence, func.coalesce(func.max(key), 0) + 1, False)))
