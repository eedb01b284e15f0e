"""A study's definition in TOML or JSON. The server checks its values."""

import datetime
import difflib
import re
import tomllib
from pathlib import Path
from typing import Any

from lipgrad_client.errors import LipgradError
from lipgrad_client.files import json_text
from lipgrad_client.files.text import decode

_CHOICES = ("method", "direction", "corner", "scale")
_SPELLINGS = {"minimise": "minimize", "maximise": "maximize"}
_PARAMETER_KEYS = ("name", "low", "high", "scale")


def read(path: Path, encoding: str | None = None) -> dict[str, Any]:
    """The body of `POST /v1/studies`. The name defaults to the file's."""
    try:
        text = decode(path.read_bytes(), encoding)
        is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
        document = json_text.parse(text) if is_json else _toml(text)
        if not isinstance(document, dict):
            raise LipgradError("a study must be an object with `parameters` and `max_trials`")
        study = {"name": path.stem} | _tidy(document)
        if "parameters" in study:
            study["parameters"] = _parameters(study["parameters"])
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


def _parameters(given: Any) -> Any:
    """A list of tables, or a table by name whose entries are tables or [low, high]."""
    if isinstance(given, dict):
        given = [_named(name, entry) for name, entry in given.items()]
    if not isinstance(given, list):
        return given
    parameters = [_tidy(entry) if isinstance(entry, dict) else entry for entry in given]
    for number, entry in enumerate(parameters):
        for key in entry.keys() - _PARAMETER_KEYS if isinstance(entry, dict) else ():
            is_bound = key.startswith(("min", "max", "lo", "up")) and "_" not in key
            is_near = is_bound or difflib.get_close_matches(key, _PARAMETER_KEYS)
            if number == len(parameters) - 1 and not is_near:
                raise LipgradError(
                    f"parameters[{number}].{key}: unknown key; use {', '.join(_PARAMETER_KEYS)}. "
                    "In TOML, the study's own keys must stand above its first table"
                )
    return parameters


def _named(name: str, entry: Any) -> dict[str, Any]:
    if isinstance(entry, dict):
        return {"name": name} | entry
    if isinstance(entry, list) and len(entry) == 2:
        return {"name": name, "low": entry[0], "high": entry[1]}
    raise LipgradError(
        f"parameters.{name}: expected [low, high] with decimal points, or a table, not {entry!r}. "
        "In TOML, the study's own keys must stand above its first table"
    )


def _without_dates(value: Any) -> Any:
    """TOML has dates, and JSON has not."""
    if isinstance(value, dict):
        return {key: _without_dates(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_without_dates(entry) for entry in value]
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value
