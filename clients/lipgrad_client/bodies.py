"""What users pass in Python, as the bodies of requests."""

import dataclasses
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import TYPE_CHECKING, Any

from lipgrad_client.errors import ApiError, LipgradError

if TYPE_CHECKING:
    from lipgrad.problem.statement import Problem


def new_study(parameters: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Plain data goes as it is, for the server to judge. The rest is read here, by its reader."""
    body = {"parameters": _parameters(parameters), **options}
    if not {"constraints", "linear", "known", "x0", "corner"} & options.keys():
        return body
    from lipgrad.problem.constraints import linear_from, listed, scipy_rows  # NumPy is slow.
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
    with _as_refusal():
        problem = Problem(body["parameters"], body.get("constraints"))
        for row in body.get("linear", ()):
            if isinstance(row, dict) and not _is_plain(row.get("coefficients")):
                row["coefficients"] = linear_from(row, problem.inputs)[0].coefficients
        if problem.inputs.is_labelled(body.get("corner")):
            body["corner"] = problem.inputs.entries(body["corner"], "corner")
        x0, known = body.pop("x0", None), body.pop("known", None)
        if x0 is not None:
            is_list = isinstance(x0, list | tuple) and _is_plain(x0)
            is_nested = is_list and all(isinstance(x, list | tuple | dict) for x in x0)
            body["x0"] = x0 if is_nested else problem.points(x0, "x0")
    return body if known is None else body | {"known": given_trials(known, problem, "known")}


def revision(current: Mapping[str, Any], parameters: Any, changes: Mapping[str, Any]) -> Any:
    """`current` describes the study, whose names, sizes and scales go with a bare pair."""
    own = {entry["name"]: entry for entry in current["parameters"]}

    def edited(name: str, entry: Any) -> Any:
        is_pair = isinstance(entry, tuple | list) and len(entry) == 2
        fields = {"low": entry[0], "high": entry[1]} if is_pair else _fields(entry)
        if name not in own or not isinstance(fields, Mapping):
            raise ApiError(422, f"parameters: {name!r} must be the study's, and have (low, high)")
        return own[name] | dict(fields)

    if hasattr(parameters, "tolist"):
        parameters = parameters.tolist()
    if isinstance(parameters, Mapping):
        whole = list((own | {name: edited(name, e) for name, e in parameters.items()}).values())
    elif isinstance(parameters, list | tuple) and len(parameters) == len(own):
        pairs = zip(own, parameters, strict=True)
        whole = [edited(n, e) if isinstance(e, list | tuple) else e for n, e in pairs]
    else:
        whole = current["parameters"] if parameters is None else parameters
    body: dict[str, Any] = {"linear": []} if "linear" in changes else {}
    body |= new_study(whole, changes)
    if parameters is None:
        del body["parameters"]
    return body


def given_trials(trials: Iterable[Any], problem: "Problem", label: str) -> list[Any]:
    """With labels read, and residuals reduced so that a million of them cost no more than ten."""
    from lipgrad.problem.evaluation import KEYS, read_result
    from lipgrad.problem.given import entries_of, keys_of

    sent = []
    values: dict[tuple[float, ...], Any] = {}
    for number, entry in enumerate(entries_of(trials)):
        with _as_refusal(f"{label}[{number}]: "):
            trial = keys_of(entry, problem.inputs)
            x = problem.inputs.numbers(trial["x"], "x")
            trial["x"] = trial["x"] if _is_plain(trial["x"]) else x
            result = {key: trial[key] for key in KEYS if trial.get(key) is not None}
            if "residuals" in result or not _is_plain(result):
                others = {key: trial[key] for key in trial if key not in KEYS}
                trial = others | read_result(result, problem).plain()
        if (f := trial.get("f")) is not None and values.setdefault(x, f) not in [f]:
            message = f"{label}[{number}] has another f at an earlier one's point, and is left out"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        sent.append(trial)
    return sent


@contextmanager
def _as_refusal(prefix: str = "") -> Iterator[None]:
    """The error that the server would give, so that callers have one kind to catch."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ApiError(422, f"{prefix}{error}") from None


def _is_plain(value: Any) -> bool:
    """Whether JSON keeps all that it says."""
    if type(value) in (list, tuple, dict):
        entries = value.values() if type(value) is dict else value
        return all(type(entry) is float or _is_plain(entry) for entry in entries)
    return value is None or isinstance(value, str | int | float)


def without_absent_limits(row: Any) -> Any:
    """JSON has no infinity."""
    if not isinstance(row, Mapping):
        return row
    absent = {"low": -math.inf, "high": math.inf}
    return {k: v for k, v in row.items() if not (isinstance(v, Real) and v == absent.get(k))}


def _fields(entry: Any) -> Any:
    if dataclasses.is_dataclass(entry) and not isinstance(entry, type):
        return {key: value for key, value in vars(entry).items() if value is not None}
    if hasattr(entry, "fun") or (isinstance(entry, Mapping) and "fun" in entry):
        raise LipgradError(
            "constraints: a server cannot call a function; state a lipgrad.Constraint, "
            "and have the objective return its value"
        )
    return entry


def _parameters(given: Any) -> list[Any]:
    if type(given) in (list, tuple):
        entries = [_parameter(entry, number) for number, entry in enumerate(given, start=1)]
        if _is_plain(entries):
            return entries
    from lipgrad.problem.parameters import parameters_from

    with _as_refusal():
        return list(map(_fields, parameters_from(given)))


def _parameter(entry: Any, number: int) -> Any:
    if type(entry) in (tuple, list) and len(entry) == 2:
        return {"name": f"x{number}", "low": entry[0], "high": entry[1]}
    return _fields(entry)
