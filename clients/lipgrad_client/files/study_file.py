"""A study's definition in TOML or JSON. The server checks its values."""

import datetime
import difflib
import re
import tomllib
from pathlib import Path
from typing import Any

from lipgrad_client.bodies import without_absent_limits
from lipgrad_client.errors import LipgradError
from lipgrad_client.files import json_text
from lipgrad_client.files.text import decode

_CHOICES = ("method", "direction", "corner", "scale")
_SPELLINGS = {"minimise": "minimize", "maximise": "maximize"}
_TABLE_KEYS = {
    "parameters": ("name", "low", "high", "scale", "size"),
    "constraints": ("name", "low", "high", "tolerance", "size"),
    "linear": ("coefficients", "low", "high"),
}


def read(path: Path, encoding: str | None = None) -> dict[str, Any]:
    """The body of `POST /v1/studies`. The name defaults to the file's."""
    try:
        text = decode(path.read_bytes(), encoding)
        is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
        document = json_text.parse(text) if is_json else _toml(text)
        if not isinstance(document, dict):
            raise LipgradError("a study must be an object with `parameters` and `max_trials`")
        study = {"name": path.stem} | _tidy(document)
        study |= {kind: _tables(kind, study[kind]) for kind in _TABLE_KEYS if kind in study}
    except LipgradError as error:
        raise LipgradError(f"{path}: {error}") from None
    plain: dict[str, Any] = _without_dates(study)
    return plain


def _toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = ""
        if re.search("[“”‘’„]", line):
            hint = "; use straight quotes"
        elif "\N{NO-BREAK SPACE}" in line:
            hint = "; it holds a no-break space"
        elif re.search(r"(^|[{,])\s*[\w-]+\[\d+\]\s*=", line):
            hint = '; an entry of an array needs quotes, as in "t[0]"'
        elif re.search(r"(?<![\w\"'])\.\d|\d\.(?!\w)", line):
            hint = "; a decimal point needs a digit on each side, as in 0.5"
        elif re.search(r"\d,\d", line):
            hint = "; numbers take a decimal point and no thousands separator"
        shown = f" in {line[:80]!r}" if line else ""
        raise LipgradError(f"this is not valid TOML: {error}{shown}{hint}") from None


def _tidy(table: dict[str, Any]) -> dict[str, Any]:
    table = json_text.lower_keys(table)
    for key in _CHOICES:
        if isinstance(table.get(key), str):
            choice = table[key].strip().lower()
            table[key] = _SPELLINGS.get(choice, choice)
    return table


def _tables(kind: str, given: Any) -> Any:
    """A list of tables, or a table by name whose entries are tables or [low, high]."""
    if isinstance(given, dict):
        given = [given] if kind == "linear" else [_named(kind, *entry) for entry in given.items()]
    if not isinstance(given, list):
        return given
    tables = [_tidy(entry) if isinstance(entry, dict) else entry for entry in given]
    keys, last = _TABLE_KEYS[kind], tables[-1] if tables else None
    for key in last.keys() - keys if isinstance(last, dict) else ():
        is_bound = key.startswith(("min", "max", "lo", "up", "eq")) and "_" not in key
        if not (is_bound or difflib.get_close_matches(key, keys)):
            raise LipgradError(
                f"{kind}[{len(tables) - 1}].{key}: unknown key; use {', '.join(keys)}. "
                "In TOML, the study's own keys must stand above its first table"
            )
    return tables if kind == "parameters" else list(map(without_absent_limits, tables))


def _named(kind: str, name: str, entry: Any) -> dict[str, Any]:
    if isinstance(entry, dict):
        return {"name": name} | entry
    if isinstance(entry, list) and len(entry) == 2:
        return {"name": name, "low": entry[0], "high": entry[1]}
    raise LipgradError(
        f"{kind}.{name}: expected [low, high] with decimal points, or a table such as "
        f"{{ low = 0, high = 1 }}, not {entry!r}. "
        "In TOML, the study's own keys must stand above its first table"
    )


def _without_dates(value: Any) -> Any:
    """TOML has dates, and JSON has not."""
    if isinstance(value, dict):
        return {key: _without_dates(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_without_dates(entry) for entry in value]
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value
