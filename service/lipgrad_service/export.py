"""Trials as CSV or JSON Lines, at full precision."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_DETAILS = ("source", "attempts", "worker", "started_at", "finished_at", "error", "info")


def as_text(value: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a user's text as a formula."""
    return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value


def csv_header(names: Sequence[str]) -> str:
    """Prefixes keep the columns apart, whatever the parameters are called.

    The byte-order mark makes Excel read the file as UTF-8.
    """
    columns = [f"{prefix}.{name}" for prefix in ("x", "gradient") for name in names]
    return "\ufeff" + _csv([["id", "state", "f", *columns, *_DETAILS]])


def csv_rows(trials: Iterable[Mapping[str, Any]]) -> str:
    rows = []
    for trial in trials:
        info = None if trial["info"] is None else json.dumps(trial["info"])
        details = [info if name == "info" else trial[name] for name in _DETAILS]
        gradient = trial["gradient"] or [None] * len(trial["x"])
        cells = [as_text(value) if isinstance(value, str) else value for value in details]
        rows.append([trial["id"], trial["state"], trial["f"], *trial["x"], *gradient, *cells])
    return _csv(rows)


def json_lines(trials: Iterable[Mapping[str, Any]]) -> str:
    return "".join(json.dumps(trial, separators=(",", ":")) + "\n" for trial in trials)


def _csv(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()
