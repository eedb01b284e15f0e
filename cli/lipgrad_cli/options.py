"""Options that several commands share."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lipgrad_client.errors import LipgradError

if TYPE_CHECKING:
    from lipgrad_client import Client

Url = Annotated[str | None, typer.Option(help="The server. [default: LIPGRAD_URL, or your own]")]
Token = Annotated[
    str | None, typer.Option(help="Prefer LIPGRAD_TOKEN: other users can see a command line.")
]
Encoding = Annotated[str | None, typer.Option(help="The file's code page, such as cp1252.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
StudyName = Annotated[str, typer.Argument(metavar="STUDY", help="Its name or id.")]

_UNITS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}
_PART = r"([0-9]+\.?[0-9]*|\.[0-9]+) ?([smhd]) ?"


def seconds(text: str) -> float:
    """Read 90, 90s, 1h30m or 2d, and Slurm's 01:30:00 and 2-00:00:00."""
    text = text.strip().lower()
    if clock := re.fullmatch(r"(?:([0-9]+)-)?([0-9]+):([0-5]?[0-9]):([0-5][0-9])", text):
        return sum(float(n) * _UNITS[u] for n, u in zip(clock.groups("0"), "dhms", strict=True))
    spelt = f"{text}s" if re.fullmatch("[0-9.]+", text) else text
    if not re.fullmatch(f"(?:{_PART})+", spelt):
        raise typer.BadParameter(f"{text!r} is not a time such as 90s, 1h30m, 2d or 01:30:00")
    return sum(float(amount) * _UNITS[unit] for amount, unit in re.findall(_PART, spelt))


def duration(help: str) -> Any:
    return typer.Option(parser=seconds, metavar="TIME", help=help)


def connect(url: str | None, token: str | None) -> "Client":
    from lipgrad_client import Client

    return Client(url, token, retry_seconds=10)


@contextmanager
def users_fault(*kinds: type[Exception]) -> Iterator[None]:
    """In this block, these exceptions come from bad input and need no traceback."""
    try:
        yield
    except kinds as error:
        raise LipgradError(str(error)) from None
