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
_OWN_KEYS = ("x0", "known", "corner", "context")  # Those that may hold a list or a table.
_ABOVE = "In TOML, the study's own keys must stand above its first table"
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
        if not is_json:
            _refuse_stray_keys(study)
        study |= {kind: _tables(kind, study[kind]) for kind in _TABLE_KEYS if kind in study}
    except LipgradError as error:
        raise LipgradError(f"{path}: {error}") from None
    x0 = study.get("x0")
    if x0 and (isinstance(x0, dict) or (isinstance(x0, list) and type(x0[0]) in (int, float))):
        study["x0"] = [x0]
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
        elif name := _name_without_quotes(line):
            hint = f'. Put the name in quotes, as in "{name}"'
        elif re.search(r"(?<![\w\"'])\.\d|\d\.(?!\w)", line):
            hint = "; a decimal point needs a digit on each side, as in 0.5"
        elif re.search(r"\d,\d", line):
            hint = "; numbers take a decimal point and no thousands separator"
        shown = f" in {line[:80]!r}" if line else ""
        raise LipgradError(f"this is not valid TOML: {error}{shown}{hint}") from None


def _name_without_quotes(line: str) -> str | None:
    """TOML takes only ASCII letters, digits, _ and - in a bare key."""
    code = re.sub("\"[^\"]*\"|'[^']*'", "_", line).partition("#")[0]
    if header := re.fullmatch(r"\[+\w+\.(.*?)\]+\s*", code):
        keys = [header[1]]
    else:
        keys = re.findall(r"(?:^|[{,])([^={},]+)=", code)
    bare = r"[A-Za-z0-9_-]+(\s*\.\s*[A-Za-z0-9_-]+)*"
    return next((key for key in map(str.strip, keys) if key and not re.fullmatch(bare, key)), None)


def _refuse_stray_keys(study: dict[str, Any]) -> None:
    """In TOML, every key below `[parameters]` is within it, and a point in a key starts a table."""
    parameters = study.get("parameters")
    for kind in ("parameters", "constraints"):
        for name, entry in study[kind].items() if isinstance(study.get(kind), dict) else ():
            is_table = isinstance(entry, dict) and not {"low", "high"}.isdisjoint(
                map(str.lower, entry)
            )
            if name in _OWN_KEYS and not (is_table or _is_pair(entry)):
                raise LipgradError(f"{name} stands below [{kind}]. {_ABOVE}")
            if name == "x0" and _is_pair(entry) and _may_be_start(entry, parameters):
                raise LipgradError(
                    f"x0 stands below [{kind}], but looks like a point to start from. {_ABOVE}. "
                    f"If it is one of the {kind}, write x0 = {{ low = …, high = … }}"
                )
            if isinstance(entry, dict):
                inner = [
                    key for key in entry if _is_pair(entry[key]) or isinstance(entry[key], dict)
                ]
                _refuse_dotted(kind, name, [] if is_table else inner)
    rows = study.get("linear")
    for row in rows if isinstance(rows, list) else [rows]:
        terms = row.get("coefficients") if isinstance(row, dict) else None
        for name, term in terms.items() if isinstance(terms, dict) else ():
            _refuse_dotted("linear", name, list(term) if isinstance(term, dict) else [])


def _refuse_dotted(kind: str, name: str, inner: list[str]) -> None:
    if inner:
        raise LipgradError(
            f"{kind}: a point in a key starts a table. "
            f'Put the name in quotes, as in "{name}.{inner[0]}"'
        )


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, list) and [type(end) in (int, float) for end in entry] == [True] * 2


def _may_be_start(pair: list[float], parameters: Any) -> bool:
    """Unless it heads a series such as x0, x1 or x0, y0, or is no point of the other parameters."""
    names = list(parameters) if isinstance(parameters, dict) else []
    if "x0" in names and {"x1", "y0"} & set(names[names.index("x0") :]):
        return False
    from lipgrad.problem.statement import Problem  # NumPy is slow to import.

    others = {name: parameters[name] for name in names if name != "x0"} if names else parameters
    try:
        problem = Problem(others)
        return len(problem.inputs) == 2 and (pair[0] > pair[1] or not problem.outside(tuple(pair)))
    except (TypeError, ValueError):
        return False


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
                f"{kind}[{len(tables) - 1}].{key}: unknown key; use {', '.join(keys)}. {_ABOVE}"
            )
    return tables if kind == "parameters" else list(map(without_absent_limits, tables))


def _named(kind: str, name: str, entry: Any) -> dict[str, Any]:
    if isinstance(entry, dict):
        return {"name": name} | entry
    if isinstance(entry, list) and len(entry) == 2:
        return {"name": name, "low": entry[0], "high": entry[1]}
    raise LipgradError(
        f"{kind}.{name}: expected [low, high] with decimal points, or a table such as "
        f"{{ low = 0, high = 1 }}, not {entry!r}. {_ABOVE}"
    )


def _without_dates(value: Any) -> Any:
    """TOML has dates, and JSON has not."""
    if isinstance(value, dict):
        return {key: _without_dates(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_without_dates(entry) for entry in value]
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value
