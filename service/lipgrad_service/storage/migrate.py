"""Bringing a database to this release's schema."""

import logging
from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, exc, func, select

from lipgrad_service.errors import SetupError, Unavailable
from lipgrad_service.storage.database import Database

log = logging.getLogger(__name__)

_ADVISORY_LOCK = int.from_bytes(b"lipgrad")


def open_database(location: str, connections: int = 10, timeout: float = 20) -> Database:
    """Connect and migrate, or say why that cannot be done."""
    database = Database(location, connections, timeout)
    try:
        with database.unhurried() as connection:
            _migrate(connection, database.name)
    except (Unavailable, exc.DBAPIError) as error:
        database.close()
        cause = str(getattr(error, "orig", error)).partition("\n")[0]
        raise SetupError(f"cannot use the database {database.name}: {cause}") from error
    except BaseException:
        database.close()
        raise
    return database


def require_known(revision: str, name: str) -> None:
    scripts = ScriptDirectory.from_config(_config(None))
    if revision not in {script.revision for script in scripts.walk_revisions()}:
        raise SetupError(
            f"{name} was written by a newer release (schema {revision}; this one has "
            f"{scripts.get_current_head()}): upgrade lipgrad. The database was not changed"
        )


def _config(connection: Connection | None) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(files("lipgrad_migrations")).replace("%", "%%"))
    return config


def _migrate(connection: Connection, name: str) -> None:
    """All in one transaction, so a crash half way leaves the old schema whole."""
    if connection.dialect.name == "postgresql":
        # Alembic takes no lock, and servers may start together.
        connection.execute(select(func.pg_advisory_xact_lock(_ADVISORY_LOCK)))
        if (encoding := connection.exec_driver_sql("SHOW server_encoding").scalar()) != "UTF8":
            raise SetupError(f"{name} has the encoding {encoding}: create it with UTF8")
    config = _config(connection)
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision == ScriptDirectory.from_config(config).get_current_head():
        return
    if revision:
        require_known(revision, name)
    log.info("migrating" if revision else "new database", extra={"facts": {"database": name}})
    if connection.dialect.name == "postgresql":
        command.upgrade(config, "head")
    else:
        _migrate_sqlite(connection, config, name)


def _migrate_sqlite(connection: Connection, config: Config, name: str) -> None:
    # Rebuilding a table with foreign keys on would delete the rows that refer to it. The switch
    # works only between transactions.
    run = connection.exec_driver_sql
    for statement in ("COMMIT", "PRAGMA foreign_keys = OFF", "BEGIN IMMEDIATE"):
        run(statement)
    command.upgrade(config, "head")
    if broken := run("PRAGMA foreign_key_check").first():
        raise SetupError(
            f"{name} has rows in {broken[0]} that refer to nothing: it was not changed"
        )
    for statement in ("COMMIT", "PRAGMA foreign_keys = ON", "BEGIN IMMEDIATE"):
        run(statement)
