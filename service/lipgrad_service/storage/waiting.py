"""How long a call may wait for the database, and for a row."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Select

from lipgrad_service.errors import Locked
from lipgrad_service.storage.prepared import Prepared

LOCK_SECONDS = 5
STOPPING_SECONDS = 3
_LOCK_NOT_AVAILABLE = "55P03"


@dataclass
class Patience:
    seconds: float

    def is_over(self, since: float) -> bool:
        return time.monotonic() - since > self.seconds


class RowLock:
    """A query that locks one row, for which no thread waits long.

    It raises `Locked` instead, and `Database.write` runs the transaction again. So nothing outside
    the database may have been changed before it.
    """

    def __init__(self, query: Select[*tuple[Any, ...]], **options: Any) -> None:
        self._if_free = Prepared(query.with_for_update(skip_locked=True, **options))
        self._in_line = Prepared(query.with_for_update(**options))

    def take(self, connection: Connection, values: Mapping[str, Any]) -> Any:
        """Returns the row, or None if there is none."""
        row = self._if_free.run(connection, values).fetchone()
        if row or connection.dialect.name == "sqlite":
            return row
        # Only those who wait get their turn beside a server that keeps the row busy.
        connection.exec_driver_sql("SET LOCAL lock_timeout = '50ms'")
        try:
            row = self._in_line.run(connection, values).fetchone()
        except Exception as error:
            if getattr(error, "sqlstate", None) == _LOCK_NOT_AVAILABLE:
                raise Locked from None
            raise
        connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{LOCK_SECONDS}s'")
        return row
