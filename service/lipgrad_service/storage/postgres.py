"""Connecting to PostgreSQL's primary, so that a commit is durable and a lost peer is noticed."""

import selectors
import time
from collections.abc import Generator
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, Engine, create_engine, event, exc

from lipgrad_service.errors import SetupError
from lipgrad_service.storage.waiting import LOCK_SECONDS, Patience

# The URL's own parameters override these.
CONNECTION_DEFAULTS = {
    "application_name": "lipgrad",
    "client_encoding": "utf8",
    "connect_timeout": "5",
    "keepalives_idle": "30",
    "keepalives_interval": "5",
    "target_session_attrs": "read-write",
    "tcp_user_timeout": "30000",
}

# A foreign key's check keeps the plan that it got on a small table. Until autovacuum comes by, that
# may read all of a study's trials for each row that is written.
PLAN_SECONDS = 2.0

# A server that freezes or is cut off must not hold a study's lock for long.
_SESSION = """
SELECT set_config('idle_in_transaction_session_timeout', '120s', false),
       set_config('lock_timeout', %s, false),
       set_config('statement_timeout', %s, false),
       set_config('extra_float_digits', '3', false),
       CASE WHEN current_setting('synchronous_commit') = 'off'
            THEN set_config('synchronous_commit', 'on', false) END
"""


class Primary:
    """Whichever of a URL's hosts takes writes.

    When one connection finds its host silent or read-only, all that are as old are given up.
    """

    def __init__(self, url: URL, patience: Patience) -> None:
        where = {key: value for key, value in url.query.items() if key in ("host", "port")}
        self.name = url.set(query=where).render_as_string(hide_password=True).replace("%2C", ",")
        self.patience, self.doubted_at = patience, 0.0
        self._url = url.set(
            drivername="postgresql+psycopg", query=CONNECTION_DEFAULTS | dict(url.query)
        )

    def engine(self, size: int, *, reading: bool) -> Engine:
        """A pool of at most `size` connections. A reading transaction sees one snapshot."""
        try:
            made = create_engine(
                self._url,
                pool_size=size,
                max_overflow=0,
                hide_parameters=True,
                isolation_level="REPEATABLE READ" if reading else "READ COMMITTED",
            )
        except exc.ArgumentError as error:
            raise SetupError(f"db: {error}") from None
        # Reading a large study may take as long as its rows keep coming.
        limits = [f"{LOCK_SECONDS}s", "0" if reading else f"{self.patience.seconds * 1000:.0f}"]

        @event.listens_for(made, "do_connect")
        def connect(_: Any, __: Any, args: Any, options: Any) -> "_Connection":
            connection = _Connection.connect(*args, **options)
            connection.primary, connection.opened_at = self, time.monotonic()
            connection.planned_at = connection.opened_at
            connection.execute(_SESSION, limits)
            connection.commit()
            return connection

        @event.listens_for(made, "checkout")
        def replace_if_dropped(connection: _Connection, *_: Any) -> None:
            # An idle connection is readable only once closed. A ping would cost a round trip.
            with selectors.DefaultSelector() as selector:
                selector.register(connection.fileno(), selectors.EVENT_READ)
                if connection.opened_at < self.doubted_at or selector.select(timeout=0):
                    raise exc.DisconnectionError

        if not reading:
            event.listen(made, "begin", _forget_old_plans)
        return made


def _forget_old_plans(connection: Connection) -> None:
    driver: Any = connection.connection.driver_connection
    if time.monotonic() - driver.planned_at > PLAN_SECONDS:
        driver.planned_at = time.monotonic()
        connection.exec_driver_sql("DISCARD PLANS")


class _Connection(psycopg.Connection[Any]):
    """A host that has frozen keeps no timeout of its own, while its kernel keeps TCP alive."""

    primary: Primary
    opened_at: float
    planned_at: float

    def wait(self, gen: Generator[Any, Any, Any], *args: Any, **kwargs: Any) -> Any:
        """Every exchange with the server passes through here."""
        try:
            return super().wait(self._watched(gen), *args, **kwargs)
        except TimeoutError:
            cause = f"no answer for {self.primary.patience.seconds:g} seconds"
        except psycopg.errors.ReadOnlySqlTransaction:
            cause = "the host is read-only"
        self.primary.doubted_at = time.monotonic()
        self.pgconn.finish()
        raise psycopg.OperationalError(cause)

    def _watched(self, exchange: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """Psycopg resumes an exchange ten times a second, with the socket's events or none."""
        try:
            wanted, heard_at = next(exchange), time.monotonic()
            while True:
                events = yield wanted
                if not events and self.primary.patience.is_over(heard_at):
                    raise TimeoutError
                wanted = exchange.send(events)
                heard_at = time.monotonic() if events else heard_at
        except StopIteration as end:
            return end.value
