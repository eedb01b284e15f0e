"""Results from before, in a CSV file, as a warm start."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from lipgrad_client.errors import LipgradError
from lipgrad_client.files import table
from lipgrad_client.files.numbers import NotANumber, read_number

_GRADIENT_HEADINGS = ("gradient.{}", "gradient_{}", "grad_{}", "g_{}", "df/d{}", "df_d{}")
_MAY_BE_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class Import(NamedTuple):
    trials: list[dict[str, Any]]
    notes: list[str]  # What was left out, and why.


def read(
    path: Path,
    parameters: Sequence[Mapping[str, Any]],
    *,
    value_column: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Import:
    """Read and check the whole file, or raise with the line and cause of its first fault."""
    names = [parameter["name"] for parameter in parameters]
    columns = {f"x.{name}": table.Column([f"x.{name}", name], True) for name in names}
    columns["f"] = table.Column(
        [value_column] if value_column else ["f", "value", "objective"], True
    )
    for name in names:
        columns[f"gradient.{name}"] = table.Column(
            [h.format(name) for h in _GRADIENT_HEADINGS], False
        )
    try:
        found = table.read(path.read_bytes(), columns, encoding)
        return _trials(found, parameters, decimal or _decimal_mark(found))
    except LipgradError as error:
        raise LipgradError(f"{path}: {error}") from None


def _trials(found: table.Table, parameters: Sequence[Mapping[str, Any]], mark: str) -> Import:
    slopes = [f"gradient.{p['name']}" for p in parameters]
    absent = [key for key in slopes if key not in found.found]
    if 0 < len(absent) < len(slopes):
        raise LipgradError(f"there are columns for the gradient, but none named {absent[0]!r}")
    trials: dict[tuple[float, ...], tuple[int, dict[str, Any]]] = {}
    valueless = []
    for line, cells in found.rows:
        numbers = {key: _number(text, mark, line, key) for key, text in cells.items()}
        x = tuple(numbers[f"x.{p['name']}"] for p in parameters)
        for value, p in zip(x, parameters, strict=True):
            if not p["low"] <= value <= p["high"]:
                fault = (
                    "is missing"
                    if math.isnan(value)
                    else f"= {value} is outside [{p['low']}, {p['high']}]"
                )
                raise LipgradError(f"line {line}: {p['name']} {fault}")
        gradient = [numbers.get(key, math.nan) for key in slopes]
        trial = {
            "x": x,
            "f": numbers["f"],
            "gradient": gradient if all(map(math.isfinite, gradient)) else None,
        }
        if not math.isfinite(numbers["f"]):
            valueless.append(line)
        elif trials.setdefault(x, (line, trial))[1]["f"] != trial["f"]:
            raise LipgradError(
                f"line {line}: line {trials[x][0]} has the same point with another f"
            )
    if not trials:
        raise LipgradError("there is no row with a value")
    notes = []
    if valueless:
        notes.append(f"left out {len(valueless)} rows without a finite f, from line {valueless[0]}")
    if absent:
        notes.append(f"found no gradient columns, such as {absent[0]!r}")
    if found.ignored:
        notes.append(f"did not use the columns {', '.join(found.ignored)}")
    return Import([trial for _, trial in trials.values()], notes)


def _decimal_mark(found: table.Table) -> str:
    """The mark that the file's own numbers show. In 1,234 alone, it could be either."""
    cells = [(line, text) for line, row in found.rows for text in row.values()]
    certain = {mark: _showing(mark, cells) for mark in ".,"}
    if certain["."] and certain[","]:
        (line, comma), (other_line, point) = certain[","][0], certain["."][0]
        raise LipgradError(
            f"line {line}: {comma!r} has a decimal comma, "
            f"but {point!r} on line {other_line} a point"
        )
    mark = "," if certain[","] else "."
    # Semicolons come from spreadsheets in which a point may well mark thousands.
    doubtful = "." if certain[","] else ",." if found.delimiter == ";" and not certain["."] else ","
    for line, text in cells:
        if _MAY_BE_GROUPED.fullmatch(text) and (other := text[-4]) in doubtful:
            raise LipgradError(
                f"line {line}: {text!r} is ambiguous, since {other!r} may mark decimals or "
                "thousands: give --decimal . or --decimal ,"
            )
    return mark


def _showing(mark: str, cells: Iterable[tuple[int, str]]) -> list[tuple[int, str]]:
    return [
        (line, text)
        for line, text in cells
        if text.count(mark) == 1
        and text.rfind(mark) == max(text.rfind("."), text.rfind(","))
        and not _MAY_BE_GROUPED.fullmatch(text)
    ]


def _number(text: str, mark: str, line: int, column: str) -> float:
    if not text or (text.startswith("#") and text.endswith(("!", "?"))):  # As in #DIV/0!.
        return math.nan
    group = "[, '’\u00a0\u202f]" if mark == "." else "[. '’\u00a0\u202f]"
    whole, _, fraction = plain = text.partition(mark)
    if re.fullmatch(rf"[+-]?[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+", whole):
        whole = re.sub(group, "", whole)
    try:
        if "." in whole:
            raise NotANumber(f"{text!r} has a point, but the file has decimal commas")
        return read_number(f"{whole}.{fraction}" if plain[1] else whole)
    except NotANumber as error:
        raise LipgradError(f"line {line}, column {column.removeprefix('x.')}: {error}") from None
