"""Commands that open the database: `serve` and `db …`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from lipgrad_cli.options import users_fault
from lipgrad_cli.output import printable, say
from lipgrad_cli.progress import progress
from lipgrad_client.errors import LipgradError
from lipgrad_client.words import counted

databases = typer.Typer(help="Back up, restore or move a SQLite database.", no_args_is_help=True)

Db = Annotated[
    str | None, typer.Option(help="A SQLite file or a PostgreSQL URL. [default: lipgrad.db]")
]


def serve(
    db: Db = None,
    host: Annotated[str | None, typer.Option(help="[default: 127.0.0.1]")] = None,
    port: Annotated[int | None, typer.Option(help="0 takes a free one. [default: 8470]")] = None,
    tls_cert: Annotated[Path | None, typer.Option(help="Serve https with this PEM file.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="The certificate's key.")] = None,
    log_format: Annotated[str | None, typer.Option(metavar="text|json")] = None,
) -> None:
    """Run the server. Each option can also be set as LIPGRAD_<NAME>."""
    from lipgrad_client import credentials
    from lipgrad_service import server, tokens
    from lipgrad_service.errors import SetupError
    from lipgrad_service.settings import read_settings

    def announce(url: str) -> None:
        with suppress(OSError):  # A container may have no home folder.
            url = credentials.remember_server(url)
        say(f"Serving at {url}: the dashboard is at /, and the API's docs at /docs")
        where = "LIPGRAD_ADMIN_TOKEN" if settings.admin_token else credentials.token_path()
        say(f"The admin token is in {where}")
        say("`lipgrad dashboard` opens the page, signed in")

    with users_fault(SetupError):
        settings = read_settings(
            db=db, host=host, port=port, tls_cert=tls_cert, tls_key=tls_key, log_format=log_format
        )
        if settings.admin_token:
            token = credentials.checked_token(settings.admin_token.get_secret_value())
        else:
            token = credentials.saved_admin_token(tokens.new_token)
        server.serve(settings, token, announce)


@databases.command()
def backup(target: Annotated[Path, typer.Argument(help="A new file.")], db: Db = None) -> None:
    """Copy a SQLite database, while its server runs."""
    from lipgrad_service.errors import SetupError
    from lipgrad_service.settings import read_settings
    from lipgrad_service.storage import backups

    with users_fault(SetupError):
        backups.back_up(read_settings(db=db).db, target)
    say(f"Backed up to {target}")


@databases.command()
def restore(
    backup: Annotated[Path, typer.Argument(help="It is only read.")],
    db: Db = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
) -> None:
    """Put a backup in the place of a SQLite database, which is kept. Stop its server first."""
    from lipgrad_service.errors import SetupError
    from lipgrad_service.settings import read_settings
    from lipgrad_service.storage import backups

    def confirm(path: Path) -> None:
        if yes:
            return
        if not sys.stdin.isatty():
            raise LipgradError(f"this would replace {path}, and keep a copy: confirm with --yes")
        if not typer.confirm(printable(f"Replace {path}, and keep a copy?")):
            raise typer.Exit(1)

    with users_fault(SetupError):
        kept = backups.restore(backup, read_settings(db=db).db, confirm)
    say(f"Restored {backup}. Tokens revoked and users disabled since that backup work again")
    if kept:
        say(f"The database that it replaced is in {kept}")


@databases.command()
def move(
    url: Annotated[str, typer.Argument(help="An empty PostgreSQL database.")], db: Db = None
) -> None:
    """Copy all of a SQLite database into PostgreSQL. Stop its server first."""
    from lipgrad_service.errors import SetupError
    from lipgrad_service.settings import read_settings
    from lipgrad_service.storage import transfer

    with users_fault(SetupError), progress() as show:
        source = read_settings(db=db).db
        transfer.move(
            source, url, lambda table, rows: show(f"{table}: {counted(rows, 'row')}", rows, None)
        )
    say("Moved. Start the server with that URL as --db; the SQLite file is no longer needed")
