"""What one run of a simulator gives: a result, other outputs, or word that it has failed."""

import difflib
import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lipgrad.calling.precision import DOUBLE, of_type
from lipgrad.problem.evaluation import (
    KEYS,
    BadResult,
    Evaluation,
    read_jacobian,
    read_residuals,
    read_result,
)
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Vector, labelled

HINTS = ("hessian", "residual_count")  # A result stands without these.


class ReturnError(TypeError):
    """The objective returned something that is not a result."""


class ReportedFailure(Exception):
    """The simulator says that it has no result."""


class PermanentFailure(ReportedFailure):
    """Raise this in an objective at a point where it would fail again, so that none retries it."""


class Outputs(NamedTuple):
    """A result, with what a fit's result was reduced from."""

    result: Evaluation
    residuals: Vector | None = None
    jacobian: Vector | None = None
    precision: float = DOUBLE  # Of the coarsest type that a value came in.

    @property
    def values(self) -> Vector:
        """All that has derivatives: the residuals or else f, and then the constraints."""
        own = [self.result.f] if self.residuals is None else self.residuals
        return np.concatenate([own, self.result.constraints])

    def with_derivatives(self, rows: Vector | None, problem: Problem) -> "Outputs":
        """With a row for each of `values` in place of its own derivatives, or with none."""
        result = self.result
        given: dict[str, Any] = {"constraints": result.constraints, "info": result.info}
        if self.residuals is None:
            given |= {"f": result.f, **{key: getattr(result, key) for key in HINTS}}
        else:
            given["residuals"] = self.residuals
        if rows is not None:
            own, given["constraint_gradients"] = np.split(
                rows, [-len(result.constraints) or len(rows)]
            )
            given |= {"gradient": own[0]} if self.residuals is None else {"jacobian": own}
        return checked(given, problem)


def checked(given: Mapping[str, Any], problem: Problem) -> Outputs:
    """From the keys of a result. The arrays are copies, since a simulator may reuse its own."""
    result = read_result(given, problem)
    precision = of_type([given.get(key) for key in ("f", "residuals", "constraints")])
    if given.get("residuals") is None or not result.is_finite:
        return Outputs(result, precision=precision)
    r = read_residuals(given["residuals"], problem, "residuals").copy()
    J = read_jacobian(len(r), given.get("jacobian"), problem, "jacobian")
    return Outputs(result, r, J, precision)


def as_mapping(returned: Any, keys: tuple[str, str] = ("f", "gradient")) -> dict[str, Any]:
    """An objective returns a mapping, a value with its derivatives, or the value alone."""
    if isinstance(returned, Mapping):
        return dict(returned)
    is_pair = isinstance(returned, tuple | list) and len(returned) == 2
    named = labelled(returned) or {}
    if keys[0] in named and (keys[1] in named or not is_pair):
        return named
    return dict(zip(keys, returned if is_pair else (returned, None), strict=True))


def read_return(returned: Any, problem: Problem) -> Outputs:
    try:
        return read_outputs(as_mapping(returned), problem)
    except BadResult as error:
        if isinstance(returned, Mapping):
            raise ReturnError(f"the objective's result: {error}") from None
        form = "a mapping with f and constraints" if problem.constraints else "(f, gradient)"
        raise ReturnError(
            f"the objective must return {form}, but returned {reprlib.repr(returned)}: {error}"
        ) from None


def read_outputs(given: Mapping[str, Any], problem: Problem) -> Outputs:
    """Read a mapping whose other keys go to `info`.

    So do those of a result's keys that cannot be meant as such, like a flow solver's `residuals`
    beside its f. A key that looks like a misspelling of one that is missing is an error.
    """
    _raise_reported(given)
    wanted = ["f", "gradient", *HINTS] if _has_f(given) else ["residuals", "jacobian"]
    wanted += ["constraints", "constraint_gradients"] if problem.constraints else []
    if "residuals" in wanted and given.get("residuals") is None:
        there = ", ".join(map(str, given)) or "nothing"
        raise BadResult("f", f"the key 'f' is missing; there is only {there}")
    _refuse_near_misses(given, wanted)
    while True:
        own = {key: given[key] for key in wanted if key in given}
        try:
            return checked(own | {"info": _other_outputs(given, wanted)}, problem)
        except BadResult as error:
            if error.key not in HINTS:
                raise
            wanted.remove(error.key)


def _has_f(given: Mapping[str, Any]) -> bool:
    return "f" in given and (given["f"] is not None or given.get("residuals") is None)


def _raise_reported(given: Mapping[str, Any]) -> None:
    """Beside a result, an `error` that is no text, flag or exception is one more output."""
    error = given.get("error")
    has_result = given.get("f") is not None or given.get("residuals") is not None
    is_verdict = isinstance(error, str | bool | np.bool_ | Exception)
    if error if is_verdict else error is not None and not has_result:
        is_final = given.get("retry") is False or given.get("retry") is np.False_
        raise (PermanentFailure if is_final else ReportedFailure)(str(error))


def _other_outputs(given: Mapping[str, Any], wanted: list[str]) -> Any:
    info = given.get("info")
    others = {
        key: value
        for key, value in given.items()
        if key not in (*wanted, "info") and not (value is None and key in (*KEYS, "error"))
    }
    if not others:
        return info
    return others | (
        dict(info) if isinstance(info, Mapping) else {} if info is None else {"info": info}
    )


def _refuse_near_misses(given: Mapping[str, Any], wanted: list[str]) -> None:
    others = {str(key): value for key, value in given.items() if key not in wanted}
    for missing in reversed([key for key in wanted if key not in given and key not in HINTS]):
        for key, value in others.items():
            if _may_mean(missing, key.lower(), value):
                raise BadResult(key, f"unknown key {key!r}; did you mean {missing!r}?")


def _may_mean(known: str, key: str, value: Any) -> bool:
    is_several = isinstance(value, list | tuple | Mapping) or getattr(value, "ndim", 0) > 0
    if known in ("gradient", "jacobian"):
        short = key == known[0] or key.startswith(("df", "deriv", "sens"))
        if key.startswith(("grad", "jac")) or (is_several and short):
            return True
        return known == "jacobian" and bool(difflib.get_close_matches(key, [known], cutoff=0.8))
    if known == "constraint_gradients":
        is_derivative = any(part in key for part in ("grad", "jac", "deriv"))
        if is_several and key.startswith("con") and is_derivative:
            return True
    return bool(difflib.get_close_matches(key, [known], cutoff=0.85))
