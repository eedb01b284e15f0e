"""Printing. Users' text can neither style nor steer the terminal."""

import json
import os
import re
import shutil
import sys
from collections.abc import Iterable, Sequence
from typing import Any

_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def say(text: str) -> None:
    print(printable(text), flush=True)


def note(text: str) -> None:
    """For the person, not for the next program in a pipe."""
    print(printable(text), file=sys.stderr, flush=True)


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2))


def cell(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(cell, value)) or "-"
    if isinstance(value, float):
        return f"{value:.10g}"
    return "-" if value is None else printable(str(value))


def print_table(
    rows: Iterable[Sequence[Any]], headings: Sequence[str] = (), spare: Sequence[str] = ()
) -> None:
    """Aligned columns that are never wrapped or cut, so that ids can be copied.

    A terminal would wrap a long line in the middle of a number, so `spare` columns make way.
    """
    from rich.cells import cell_len

    lines = [[cell(value) for value in row] for row in [*([headings] if headings else []), *rows]]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    has_width = sys.stdout.isatty() or "COLUMNS" in os.environ
    for heading in spare if has_width else ():
        if sum(widths) + 2 * (len(widths) - 1) > shutil.get_terminal_size().columns:
            place = lines[0].index(heading)
            del widths[place]
            lines = [line[:place] + line[place + 1 :] for line in lines]
    for line in lines:
        padded = (text + " " * (n - cell_len(text)) for text, n in zip(line, widths, strict=True))
        print("  ".join(padded).rstrip())


def print_items(items: Sequence[dict[str, Any]], keys: Sequence[str], as_json: bool) -> None:
    if as_json:
        print_json(items)
    else:
        print_table(([item.get(key) for key in keys] for item in items), keys)


def roughly(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"
