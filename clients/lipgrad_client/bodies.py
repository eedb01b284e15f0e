"""What users pass in Python, as the bodies of requests."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

from lipgrad_client.errors import LipgradError

if TYPE_CHECKING:
    from lipgrad.problem.statement import Problem


def new_study(parameters: Sequence[Any], options: Mapping[str, Any]) -> dict[str, Any]:
    body = {"parameters": [_parameter(p, n) for n, p in enumerate(parameters, start=1)], **options}
    if not {"constraints", "linear", "known"} & options.keys():
        return body
    from lipgrad.problem.constraints import listed, scipy_rows  # NumPy is slow to import.
    from lipgrad.problem.statement import Problem

    constraints = list(listed(body.pop("constraints", None)))
    linear = [*listed(body.pop("linear", None)), *(c for c in constraints if hasattr(c, "A"))]
    rows = [
        row for entry in linear for row in (scipy_rows(entry) if hasattr(entry, "A") else [entry])
    ]
    constraints = [c for c in constraints if not hasattr(c, "A")]
    for key, entries in (("constraints", constraints), ("linear", rows)):
        if entries:
            body[key] = [without_absent_limits(_fields(entry)) for entry in entries]
    if any(map(_has_residuals, body.get("known") or ())):
        try:
            body["known"] = given_trials(body["known"], Problem.described(body), "known")
        except (TypeError, ValueError) as error:
            raise LipgradError(str(error)) from None
    return body


def given_trials(trials: Sequence[Any], problem: "Problem", label: str) -> list[Any]:
    """With residuals reduced, so that a million of them cost no more than ten."""
    from lipgrad.problem.evaluation import KEYS, BadResult, read_result

    sent = list(trials)
    for number, trial in enumerate(trials):
        if _has_residuals(trial):
            try:
                result = read_result(trial, problem)
            except BadResult as error:
                raise LipgradError(f"{label}[{number}]: {error}") from None
            sent[number] = {key: trial[key] for key in trial if key not in KEYS} | result.plain()
    return sent


def without_absent_limits(row: Any) -> Any:
    """JSON has no infinity."""
    if not isinstance(row, Mapping):
        return row
    absent = {"low": -math.inf, "high": math.inf}
    return {k: v for k, v in row.items() if not (isinstance(v, Real) and v == absent.get(k))}


def _has_residuals(trial: Any) -> bool:
    return isinstance(trial, Mapping) and trial.get("residuals") is not None


def _fields(entry: Any) -> Any:
    if dataclasses.is_dataclass(entry) and not isinstance(entry, type):
        return {key: value for key, value in vars(entry).items() if value is not None}
    if hasattr(entry, "fun") or (isinstance(entry, Mapping) and "fun" in entry):
        raise LipgradError(
            "constraints: a server cannot call a function; state a lipgrad.Constraint, "
            "and have the objective return its value"
        )
    return entry


def _parameter(entry: Any, number: int) -> Any:
    if isinstance(entry, tuple | list) and len(entry) == 2:
        return {"name": f"x{number}", "low": entry[0], "high": entry[1]}
    return _fields(entry)
