"""Trials as CSV or JSON Lines, at full precision."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lipgrad.problem.statement import Problem

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_DETAILS = ("source", "attempts", "worker", "started_at", "finished_at", "error", "info")
MAX_INFO_COLUMNS = 10_000  # Further names are in the column `info` alone.


def as_text(value: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a user's text as a formula."""
    return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value


class Table:
    """The CSV. Prefixes keep the columns apart, and keep a user's names from being formulas."""

    def __init__(self, problem: Problem, may_exclude: bool) -> None:
        self._problem = problem
        self._last = ["excluded"] if may_exclude else []
        self._info_names: dict[str, None] = {}  # In the order of their first appearance.

    def add_columns(self, infos: Iterable[Any]) -> None:
        """For the top-level numbers of `info`, before the header is written."""
        for info in infos:
            for name in numbers_in(info):
                if len(self._info_names) < MAX_INFO_COLUMNS:
                    self._info_names[name] = None

    def header(self) -> str:
        """The byte-order mark makes Excel read the file as UTF-8."""
        inputs, outputs = self._problem.inputs.flat, self._problem.outputs.flat
        columns = ["id", "state", "f"]
        columns += [f"{prefix}.{name}" for prefix in ("x", "gradient") for name in inputs]
        columns += _DETAILS
        if outputs:
            columns += ["feasible", *(f"constraint.{name}" for name in outputs)]
            columns += [f"constraint_gradient.{row}.{name}" for row in outputs for name in inputs]
        columns += [f"info.{name}" for name in self._info_names] + self._last
        # A key of `info` may hold a lone surrogate, which UTF-8 has no bytes for.
        return "\ufeff" + _csv([columns]).encode(errors="backslashreplace").decode()

    def rows(self, trials: Iterable[Mapping[str, Any]]) -> str:
        return _csv(map(self._row, trials))

    def _row(self, trial: Mapping[str, Any]) -> list[Any]:
        outputs, blank = self._problem.outputs, [None] * len(trial["x"])
        info = None if trial["info"] is None else json.dumps(trial["info"])
        details = [info if name == "info" else trial[name] for name in _DETAILS]
        row = [trial["id"], trial["state"], trial["f"], *trial["x"], *(trial["gradient"] or blank)]
        row += [as_text(value) if isinstance(value, str) else value for value in details]
        if outputs:
            values, absent = trial["constraints"], [None] * len(outputs)
            row.append({True: "true", False: "false"}.get(trial["feasible"]))
            row += outputs.entries(values, "constraints") if values else absent
            for slopes in trial["constraint_gradients"] or absent:
                row += slopes or blank
        row += map(numbers_in(trial["info"]).get, self._info_names)
        return row + [trial[name] for name in self._last]


def numbers_in(info: Any) -> dict[str, float]:
    entries = info.items() if isinstance(info, dict) else ()
    return {name: value for name, value in entries if type(value) in (int, float)}


def json_lines(trials: Iterable[Mapping[str, Any]]) -> str:
    return "".join(json.dumps(trial, separators=(",", ":")) + "\n" for trial in trials)


def _csv(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()
