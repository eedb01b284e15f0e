"""Connecting to PostgreSQL so that a commit is durable and a lost peer is noticed."""

import selectors
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event, exc

from lipgrad_service.errors import SetupError

# The URL's own parameters override these.
CONNECTION_DEFAULTS = {
    "application_name": "lipgrad",
    "client_encoding": "utf8",
    "connect_timeout": "5",
    "keepalives_idle": "30",
    "keepalives_interval": "5",
    "tcp_user_timeout": "30000",
}

# A server that freezes or is cut off must not hold a study's lock for long.
_SESSION = """
SELECT set_config('idle_in_transaction_session_timeout', '120s', false),
       set_config('extra_float_digits', '3', false),
       CASE WHEN current_setting('synchronous_commit') = 'off'
            THEN set_config('synchronous_commit', 'on', false) END
"""


def engine(url: URL, size: int, *, reading: bool) -> Engine:
    """A pool of at most `size` connections. A reading transaction sees one snapshot."""
    url = url.set(drivername="postgresql+psycopg", query=CONNECTION_DEFAULTS | dict(url.query))
    try:
        made = create_engine(
            url,
            pool_size=size,
            max_overflow=0,
            hide_parameters=True,
            isolation_level="REPEATABLE READ" if reading else "READ COMMITTED",
        )
    except ImportError:
        raise SetupError(
            "PostgreSQL needs the extra `postgres`: pip install 'psycopg[binary]'"
        ) from None

    @event.listens_for(made, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.execute(_SESSION)
        connection.commit()

    @event.listens_for(made, "checkout")
    def replace_if_dropped(connection: Any, *_: Any) -> None:
        # An idle connection is readable only once closed. A ping would cost a round trip.
        with selectors.DefaultSelector() as selector:
            selector.register(connection.fileno(), selectors.EVENT_READ)
            if selector.select(timeout=0):
                raise exc.DisconnectionError

    return made
