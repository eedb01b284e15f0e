"""The command tree, and errors as one line."""

import os
import sys
from typing import Annotated, NoReturn

import typer

from lipgrad_cli import (
    accounts,
    check,
    dashboard,
    demo,
    serve,
    steering,
    studies,
    study_files,
    work,
)
from lipgrad_cli.output import printable
from lipgrad_client.errors import LipgradError

app = typer.Typer(
    help="Global optimisation of expensive simulations with gradients.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (demo.demo, serve.serve, dashboard.dashboard, work.work, check.check):
    app.command()(command)

study = typer.Typer(help="Create, follow and change studies.", no_args_is_help=True)
study.add_typer(study_files.app)
study.add_typer(studies.app)
study.add_typer(steering.app)
app.add_typer(study, name="study")
app.add_typer(accounts.users, name="user")
app.add_typer(accounts.tokens, name="token")
app.add_typer(accounts.queues, name="queue")
app.add_typer(serve.databases, name="db")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"lipgrad {version('lipgrad')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> NoReturn:
    # What follows "--" is the simulator's command, whatever it looks like.
    words = sys.argv[1:]
    end = words.index("--") if words[:1] in (["work"], ["check"]) and "--" in words else len(words)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        status = app(words[:end], "lipgrad", standalone_mode=False, obj=words[end + 1 :])
        sys.stdout.flush()
    except typer.TyperException as error:
        message = error.format_message()
        if message.startswith("Usage:"):
            print(message, file=sys.stderr)
            sys.exit(2)
        if words[:1] in (["work"], ["check"]) and "--" not in words and "extra arg" in message:
            message += "; a simulator's command goes after --"
        _fail(message, 2)
    except (typer.Abort, KeyboardInterrupt):
        sys.exit(130)
    except BrokenPipeError:  # As in `lipgrad study export … | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except LipgradError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    sys.exit(status or 0)


def _fail(message: str, status: int = 1) -> NoReturn:
    print(f"lipgrad: {printable(' '.join(message.splitlines()))}", file=sys.stderr)
    sys.exit(status)
