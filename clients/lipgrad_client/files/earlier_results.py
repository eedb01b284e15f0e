"""Results from before, in a table, an export or a worker's spool, as a warm start."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from lipgrad.problem.evaluation import KEYS, read_result
from lipgrad.problem.parameters import Parameter
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Point
from lipgrad_client.errors import LipgradError
from lipgrad_client.files import json_text, table
from lipgrad_client.files.numbers import NotANumber, read_number
from lipgrad_client.files.text import decode, decode_numbers
from lipgrad_client.info import keepable
from lipgrad_client.words import counted

_GRADIENT_HEADINGS = ("gradient.{}", "gradient_{}", "grad_{}", "g_{}", "df/d{}", "df_d{}")
_ROW_HEADINGS = ("constraint_gradient.{}.{}", "gradient.{}.{}", "grad_{}_{}", "d{}/d{}", "d{}_d{}")
_MAY_BE_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_JSON = re.compile(r'\s*\{\s*"')
_TEXTS = ("info", "state", "excluded")  # The columns that hold no number.
_FINISHED = ("complete", "completed")
_UNFINISHED = re.compile(
    r"pruned|fail(ed|ure)?|running|waiting|pending|retracted|abandoned|early_stopped|error|crashed"
)
# What an export or a spool holds beside a result.
_EXPECTED_KEYS = {
    *(*KEYS, "x", "params", "info", "id", "state", "source", "attempts", "worker", "error"),
    *("started_at", "finished_at", "leases", "feasible", "lease", "excluded"),
}

Row = tuple[int, dict[str, Any]]  # A line's number, and the keys of a trial.


class Import(NamedTuple):
    trials: list[dict[str, Any]]
    notes: list[str]  # What was left out or changed, and why.


class _Notes:
    """Each remark once, with its rows counted in place of {}, and the first of them."""

    def __init__(self) -> None:
        self._lines: defaultdict[str, dict[int, None]] = defaultdict(dict)

    def add(self, line: int, remark: str) -> None:
        self._lines[remark][line] = None

    def __iter__(self) -> Iterator[str]:
        for remark, lines in self._lines.items():
            said = remark.replace("{}", counted(len(lines), "row"), 1)
            yield f"{said}, from line {next(iter(lines))}"


def read(
    path: Path,
    problem: Problem,
    *,
    value_column: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_outside: bool = False,
) -> Import:
    """Read and check the whole file, or raise with the line and cause of its first fault."""
    data, notes = path.read_bytes(), _Notes()
    try:
        if path.suffix.lower() in (".jsonl", ".ndjson") or _JSON.match(decode_numbers(data[:400])):
            rows = _finished(list(_json_lines(decode(data, encoding))), notes)
            unused = sorted({key for _, row in rows for key in row} - _EXPECTED_KEYS)
            others = [f"did not use the keys {', '.join(unused)}"] if unused else []
        else:
            found = table.read(data, _columns(problem, value_column), encoding)
            others = found.notes + _unused(found, problem)
            found = found._replace(rows=_finished(found.rows, notes))
            rows = list(_rows(found, problem, decimal or _decimal_mark(found)))
        trials = _checked(rows, problem, notes, skip_outside)
    except LipgradError as error:
        raise LipgradError(f"{path}: {error}") from None
    return Import(trials, [*notes, *others])


def _finished(rows: list[Row], notes: _Notes) -> list[Row]:
    """A trial that Optuna pruned has a value too, which is not the objective's."""
    states = [_state(row) for _, row in rows]
    is_telling = any(state in _FINISHED for state in states)
    kept = []
    for (line, row), state in zip(rows, states, strict=True):
        excluded = str(row.get("excluded") or "").lower()
        if excluded not in ("", "outside", "retracted"):
            notes.add(line, "did not heed `excluded` in {}, where it is not `retracted`")
        if excluded == "retracted":
            notes.add(line, "left out {} marked as retracted")
        elif _UNFINISHED.fullmatch(state) or (is_telling and state not in (*_FINISHED, "")):
            notes.add(line, f"left out {{}} whose state is {row['state']}")
        else:
            kept.append((line, row))
    return kept


def _state(row: dict[str, Any]) -> str:
    return str(row.get("state") or "").strip(" .").lower().removeprefix("trialstate.")


def _checked(
    rows: Iterable[Row], problem: Problem, notes: _Notes, skip_outside: bool
) -> list[dict[str, Any]]:
    trials: dict[Point, Row] = {}
    values = "finite f and constraints" if problem.constraints else "a finite f"
    for line, given in rows:
        try:
            has_value = given.get("f") is not None or given.get("residuals") is not None
            result = read_result(given, problem) if has_value else None
            if result is None or not result.is_finite:
                notes.add(line, f"left out {{}} without {values}")
                continue
            x = _point(line, given, problem, notes)
            if fault := problem.outside(x):
                if not skip_outside:
                    raise ValueError(f"{fault}; --skip-outside leaves such rows out")
                notes.add(line, "left out {} outside the study's limits")
                continue
        except (TypeError, ValueError) as error:
            raise LipgradError(f"line {line}: {error}") from None
        if result.gradient is None and given.get("gradient") is not None:
            notes.add(line, "kept no gradient for {}, since a derivative is missing")
        trial = {"x": x, **result.plain()}
        if result.info is not None:
            trial["info"] = result.info
        first, earlier = trials.setdefault(x, (line, trial))
        if differs := [key for key in ("f", "constraints") if earlier.get(key) != trial.get(key)]:
            other = "another f" if differs[0] == "f" else "other constraint values"
            raise LipgradError(f"line {line}: line {first} has the same point with {other}")
        if first != line:
            notes.add(line, "found {} repeating a point and its value")
            earlier |= {key: trial[key] for key in trial if earlier.get(key) is None}
    if not trials:
        raise LipgradError("; ".join(["there is no row with a value", *notes]))
    return [trial for _, trial in trials.values()]


def _point(line: int, given: dict[str, Any], problem: Problem, notes: _Notes) -> Point:
    x = problem.inputs.numbers(given.get("x") or given.get("params") or {}, "x")
    if absent := [n for n, v in zip(problem.inputs.flat, x, strict=True) if math.isnan(v)]:
        raise ValueError(f"{absent[0]} is missing")
    printed = given.get("printed") or [None] * len(x)
    point = tuple(map(Parameter.unrounded, problem.parameters, x, printed))
    _check_order(given, problem)
    if point != x and not problem.outside(point):
        notes.add(line, "put {} on a bound that was given in rounded digits")
    return point


def _json_lines(text: str) -> Iterator[Row]:
    for line, row in enumerate(text.split("\n"), start=1):
        if not row.strip():
            continue
        try:
            trial = json.loads(row, object_pairs_hook=json_text.without_repeats)
        except (ValueError, RecursionError):
            trial = None
        except LipgradError as error:
            raise LipgradError(f"line {line}: {error}") from None
        if not isinstance(trial, dict):
            raise LipgradError(f"line {line}: expected one JSON object on each line")
        if isinstance(trial.get("result"), dict):  # From a worker's spool.
            if "x" not in trial:
                raise LipgradError("an earlier release kept this result without its point")
            trial = trial["result"] | {key: trial.get(key) for key in ("x", "params")}
        yield line, trial


def _check_order(trial: dict[str, Any], problem: Problem) -> None:
    """An export's derivatives are lists, in the order of the study that it came from."""
    params, values = trial.get("params"), trial.get("constraints")
    numbers = problem.inputs.numbers
    if params and trial.get("x") and numbers(params, "params") != numbers(trial["x"], "x"):
        raise ValueError("x is not in this study's order of parameters: import CSV instead")
    if isinstance(values, dict) and isinstance(trial.get("constraint_gradients"), list):
        ours = list(problem.outputs.label(problem.outputs.flat))
        if list(values) != ours and values.keys() == set(ours):
            raise ValueError("the constraints are not in this study's order: import CSV instead")


def _gradient_keys(problem: Problem) -> list[list[str]]:
    """The keys of the columns for each gradient: that of f, and then the constraints'."""
    prefixes = ["gradient", *(f"constraint_gradient.{name}" for name in problem.outputs.flat)]
    return [[f"{prefix}.{name}" for name in problem.inputs.flat] for prefix in prefixes]


def _columns(problem: Problem, value_column: str | None) -> dict[str, table.Column]:
    inputs, outputs = problem.inputs.flat, problem.outputs.flat
    required = {f"x.{name}": [f"x.{name}", f"params_{name}", name] for name in inputs}
    for name in outputs:  # Optuna's prefixes come first: a bare name may be a column of its own.
        required[f"constraint.{name}"] = [f"constraint.{name}", f"user_attrs_{name}", name]
    required["f"] = [value_column] if value_column else ["f", "value", "objective"]
    optional = {f"gradient.{p}": [h.format(p) for h in _GRADIENT_HEADINGS] for p in inputs}
    for c in outputs:
        optional |= {
            f"constraint_gradient.{c}.{p}": [h.format(c, p) for h in _ROW_HEADINGS] for p in inputs
        }
    spellings = required | optional | {key: [key] for key in _TEXTS}
    spellings["state"] += ["trial_status", "status"]
    return {key: table.Column(headings, key in required) for key, headings in spellings.items()}


def _unused(found: table.Table, problem: Problem) -> list[str]:
    present, absent = set(found.found), []
    for keys in _gradient_keys(problem):
        missing = [key for key in keys if key not in present]
        if len(missing) == len(keys):
            absent.append(missing[0])
        elif needed := [
            key
            for key, name in zip(keys, problem.inputs.flat, strict=True)
            if key in missing and name not in problem.fixed
        ]:
            raise LipgradError(f"there are columns for the gradient, but none named {needed[0]!r}")
    notes = [f"found no gradient columns, such as {key!r}" for key in absent[:1]]
    # An export repeats the numbers of `info` in columns of their own.
    unused = [h for h in found.ignored if not ("info" in present and h.startswith("info."))]
    states = {_state(row) for _, row in found.rows} - {""}
    if states and states.isdisjoint(_FINISHED) and not any(map(_UNFINISHED.fullmatch, states)):
        notes.append(f"took every row, whatever its state ({', '.join(sorted(states)[:5])})")
    if unused:
        notes.append(f"did not use the columns {', '.join(unused)}")
    return notes


def _rows(found: table.Table, problem: Problem, mark: str) -> Iterator[Row]:
    gradients = _gradient_keys(problem)
    for line, cells in found.rows:
        numbers = {k: _number(text, mark, line, k) for k, text in cells.items() if k not in _TEXTS}
        x = [numbers[f"x.{name}"] for name in problem.inputs.flat]
        gradient, *rows = ([numbers.get(key, math.nan) for key in keys] for keys in gradients)
        given = {
            "x": x,
            "printed": [_printed(cells[f"x.{name}"], mark) for name in problem.inputs.flat],
            "f": numbers["f"],
            "gradient": None if all(map(math.isnan, gradient)) else gradient,
            "constraints": [numbers[f"constraint.{name}"] for name in problem.outputs.flat],
            "constraint_gradients": rows or None,
            "info": _info(cells.get("info")),
        }
        yield line, given


def _printed(cell: str, mark: str) -> str | None:
    """As `Decimal` reads it, if it is spelt plainly."""
    is_plain = re.fullmatch(rf"[+-]?[0-9]*[{mark}][0-9]+([eEdD][+-]?[0-9]{{1,3}})?", cell)
    return cell.replace(mark, ".").lower().replace("d", "e") if is_plain else None


def _info(cell: str | None) -> Any:
    """An export has it as JSON, perhaps behind the apostrophe that disarms a formula."""
    try:
        return json.loads(cell.removeprefix("'")) if cell else None
    except (ValueError, RecursionError):
        return keepable(cell)


def _decimal_mark(found: table.Table) -> str:
    """The mark that the file's own numbers show. In 1,234 alone, it could be either."""
    cells = [
        (line, text) for line, row in found.rows for key, text in row.items() if key not in _TEXTS
    ]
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
