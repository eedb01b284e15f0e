"""Moving a SQLite database to PostgreSQL."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from sqlalchemy import Connection, delete, exc, func, insert, select

from lipgrad_service.errors import SetupError, Unavailable
from lipgrad_service.storage import schema
from lipgrad_service.storage.backups import existing_file
from lipgrad_service.storage.database import locate, transaction
from lipgrad_service.storage.migrate import open_database

CHUNK = 5000


def move(location: str, url: str, on_rows: Callable[[str, int], None]) -> None:
    """Copy everything into an empty PostgreSQL database, in one transaction.

    Holding the file's lock throughout makes sure that no server adds a result meanwhile.
    """
    path = existing_file(location)
    if isinstance(locate(url), Path):
        raise SetupError("the destination must be a PostgreSQL URL")
    with closing(open_database(str(path))) as source, closing(open_database(url)) as target:
        try:
            with transaction(source.reader) as reading, target.unhurried() as writing:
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
