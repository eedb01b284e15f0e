"""The few statements that run for every trial, compiled once and sent straight to the driver.

SQLAlchemy's work per execution costs several times what SQLite takes to run one of them. Values
and results pass unconverted, so columns must be of types that the drivers handle as they are.
"""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

from sqlalchemy import ClauseElement, Connection, Table
from sqlalchemy.dialects import postgresql, sqlite

from lipgrad_service.json_codec import dumps

_DIALECTS = {
    "sqlite": sqlite.dialect(paramstyle="named"),
    "postgresql": postgresql.dialect(),  # type: ignore[no-untyped-call]
}

Row = Sequence[Any]

# SQLite's driver gives up the GIL for each statement, and may wait long to get it back.
SQLITE_ROWS = 50  # In one statement.
POSTGRES_ROWS = 1000  # Of each table in one statement, whose text is made without a pause.


def _driver(connection: Connection) -> Any:
    return connection.connection.driver_connection


class Prepared:
    def __init__(self, statement: ClauseElement) -> None:
        self._sql = {name: str(statement.compile(dialect=d)) for name, d in _DIALECTS.items()}

    def run(self, connection: Connection, values: Mapping[str, Any]) -> Any:
        """Returns the driver's cursor."""
        return _driver(connection).execute(self._sql[connection.dialect.name], values)


class Write:
    """A statement, after upserts of whole rows into some tables. PostgreSQL gets them as one."""

    def __init__(self, tables: Sequence[Table], statement: ClauseElement) -> None:
        self._columns = {str(table.name): [str(c.name) for c in table.c] for table in tables}
        self._statement = Prepared(statement)
        self._by_row, self._by_many, at_once = [], [], []
        for table in tables:
            columns, keys = ", ".join(table.c.keys()), ", ".join(table.primary_key.columns.keys())
            changes = ", ".join(
                f"{c.name} = excluded.{c.name}" for c in table.c if not c.primary_key
            )
            on_conflict = f"ON CONFLICT ({keys}) DO UPDATE SET {changes}"
            upsert = f"INSERT INTO {table.name} ({columns}) {{}} {on_conflict}"
            row = f"({', '.join('?' * len(table.c))})"
            self._by_row.append(upsert.format(f"VALUES {row}"))
            self._by_many.append(upsert.format(f"VALUES {', '.join([row] * SQLITE_ROWS)}"))
            # Unlike jsonb, json keeps a number's text as it is.
            records = f"json_populate_recordset(NULL::{table.name}, %({table.name})s)"
            rows = f"SELECT {columns} FROM {records}"
            at_once.append(f"new_{table.name} AS ({upsert.format(rows)})")
        self._at_once = (
            f"WITH {', '.join(at_once)} {statement.compile(dialect=_DIALECTS['postgresql'])}"
        )

    def run(
        self, connection: Connection, rows: Sequence[Sequence[Row]], values: Mapping[str, Any]
    ) -> None:
        """`rows` has a list for each table, and a row follows the order of its table's columns."""
        if connection.dialect.name == "sqlite":
            self._run_on_sqlite(_driver(connection), rows)
            self._statement.run(connection, values)
        elif max(map(len, rows)) <= POSTGRES_ROWS:
            self._run_on_postgres(_driver(connection), rows, values)
        else:  # Table by table, so that a row comes after the one that it refers to.
            for place, table in enumerate(rows):
                for start in range(0, len(table), POSTGRES_ROWS):
                    part: list[Sequence[Row]] = [()] * len(rows)
                    part[place] = table[start : start + POSTGRES_ROWS]
                    self._run_on_postgres(_driver(connection), part, values)

    def _run_on_sqlite(self, driver: Any, rows: Sequence[Sequence[Row]]) -> None:
        for by_row, by_many, table in zip(self._by_row, self._by_many, rows, strict=True):
            rest = len(table) - len(table) % SQLITE_ROWS
            for start in range(0, rest, SQLITE_ROWS):
                driver.execute(by_many, list(chain(*table[start : start + SQLITE_ROWS])))
            if table[rest:]:
                driver.executemany(by_row, table[rest:])

    def _run_on_postgres(
        self, driver: Any, rows: Sequence[Sequence[Row]], values: Mapping[str, Any]
    ) -> None:
        documents = {
            table: dumps([dict(zip(columns, row, strict=True)) for row in some]).decode()
            for (table, columns), some in zip(self._columns.items(), rows, strict=True)
        }
        driver.execute(self._at_once, {**values, **documents})
