"""A result, from a function's return value or a file to the solver, and its one reader."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from lipgrad.problem.statement import Problem
from lipgrad.problem.values import (
    Point,
    Vector,
    as_array,
    is_lone_non_finite,
    labelled,
    real_number,
    real_numbers,
)

T = TypeVar("T")

# What a result may hold at any entrance, beside `info`.
KEYS = (
    *("f", "gradient", "constraints", "constraint_gradients"),
    *("hessian", "residuals", "jacobian", "residual_count"),
)


class Evaluation(NamedTuple):
    """In the user's units, with an entry for every parameter and every constraint."""

    f: float
    gradient: Point | None = None
    constraints: Point = ()
    constraint_gradients: Vector | None = None  # A row that is missing is all NaN.
    hessian: Vector | None = None
    residual_count: int | None = None  # Of a fit, whose f is Σr² and whose Hessian is 2JᵀJ.
    # For the worker's report. The solver takes no notice of these.
    info: Any = None
    calls: int = 1  # Runs of the simulator that it took.

    @property
    def is_finite(self) -> bool:
        """Otherwise the attempt has failed."""
        return math.isfinite(self.f) and all(map(math.isfinite, self.constraints))

    def fault(self, problem: Problem) -> str | None:
        """Why the attempt has failed, or None if it has not."""
        if self.is_finite:
            return None
        labels = ["f", *(f"constraint {name!r}" for name in problem.outputs.flat)]
        pairs = zip(labels, (self.f, *self.constraints), strict=False)
        return next(f"{label} is {v}" for label, v in pairs if not math.isfinite(v))

    def plain(self) -> dict[str, Any]:
        """As JSON has it, without `info`. Beyond f and its gradient, only what there is."""
        plain: dict[str, Any] = {"f": self.f, "gradient": self.gradient}
        if self.constraints:
            plain["constraints"] = self.constraints
        if self.constraint_gradients is not None:
            rows = self.constraint_gradients.tolist()
            plain["constraint_gradients"] = [None if math.isnan(r[0]) else r for r in rows]
        if self.hessian is not None:
            plain["hessian"] = self.hessian.tolist()
        if self.residual_count is not None:
            plain["residual_count"] = self.residual_count
        return plain

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        """The inverse of `plain`, for what was checked before it was stored."""
        gradient, rows, hessian = map(plain.get, ("gradient", "constraint_gradients", "hessian"))
        return cls(
            plain["f"],
            None if gradient is None else tuple(gradient),
            tuple(plain.get("constraints") or ()),
            None if rows is None else _stack(rows),
            None if hessian is None else np.array(hessian, dtype=float),
            plain.get("residual_count"),
        )


class BadResult(TypeError, ValueError):
    """Its message names the `key` at fault."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(key, message)
        self.key, self._message = key, message

    def __str__(self) -> str:
        return self._message

    @property
    def cause(self) -> str:
        return self._message.removeprefix(self.key).lstrip(": ")


def read_result(given: Mapping[str, Any], problem: Problem) -> Evaluation:
    """Check a result from any source. A key that holds None is absent, and others are passed over.

    Derivatives that are not finite count as missing, and those by a fixed parameter then as 0.
    """

    def read(key: str, reader: Callable[[Any, Problem, str], T]) -> T:
        try:
            return reader(given.get(key), problem, key)
        except (TypeError, ValueError) as error:
            raise BadResult(key, str(error)) from None

    if given.get("residuals") is None:
        if given.get("jacobian") is not None:
            raise BadResult("jacobian", "jacobian: it needs its residuals; f takes a gradient")
        f = read("f", _value)
        if not math.isfinite(f):
            return Evaluation(f, info=given.get("info"))
        gradient, hessian = read("gradient", _derivatives), read("hessian", _hessian)
        count = read("residual_count", _count)
    else:
        if both := [key for key in ("f", "gradient", "hessian") if given.get(key) is not None]:
            raise BadResult(
                "residuals", f"residuals: they stand in place of {both[0]}, not beside it"
            )
        r = read("residuals", read_residuals)
        with np.errstate(all="ignore"):
            if not math.isfinite(f := float(r @ r)):
                return Evaluation(f, info=given.get("info"))
            J = read("jacobian", partial(read_jacobian, len(r)))
            gradient = None if J is None else _derivatives(2 * r @ J, problem, "gradient")
            hessian = None if J is None else _hessian(2 * J.T @ J, problem, "hessian")
        count = len(r)
    values, rows = read("constraints", _constraints), read("constraint_gradients", _rows)
    return Evaluation(f, gradient, values, rows, hessian, count, given.get("info"))


def _value(given: Any, _: Problem, label: str) -> float:
    if given is None:
        raise TypeError(f"{label}: this is required, as a real number")
    return real_number(given, label)


def _count(given: Any, _: Problem, label: str) -> int | None:
    if given is None:
        return None
    count = real_number(given, label)
    if not (1 <= count < 2**53 and count.is_integer()):
        raise ValueError(f"{label} must be a whole number above 0, not {given}")
    return int(count)


def _is_void(given: Any) -> bool:
    """What a failed adjoint leaves in place of all its numbers."""
    is_null = isinstance(given, list | tuple) and len(given) == 1 and given[0] is None
    return given is None or is_null or is_lone_non_finite(given)


def _derivatives(given: Any, problem: Problem, label: str) -> Point | None:
    if given is None:
        return None
    try:
        values = problem.inputs.numbers(given, label, optional=problem.fixed)
    except ValueError:
        if _is_void(given):
            return None
        raise
    if all(map(math.isfinite, values)):
        return values
    pairs = list(zip(problem.inputs.flat, values, strict=True))
    if all(math.isfinite(value) or name in problem.fixed for name, value in pairs):
        return tuple(value if math.isfinite(value) else 0.0 for value in values)
    return None


def _constraints(given: Any, problem: Problem, label: str) -> Point:
    if given is None and not problem.constraints:
        return ()
    return problem.outputs.numbers({} if given is None else given, label)


def _rows(given: Any, problem: Problem, label: str) -> Vector | None:
    if given is None or (problem.constraints and _is_void(given)):
        return None
    names, N = problem.outputs, len(problem.parameters)
    if isinstance(given, np.ndarray) and given.shape == (len(names), N) and _is_sound(given):
        return given.astype(float) if len(given) else None
    given = _by_row(given)
    is_one_row = len(names) == 1 and problem.inputs.is_labelled(given)
    if is_one_row and {*names.flat, *names.arrays}.isdisjoint(labelled(given) or ()):
        given = [given]
    entries = names.entries(given, label, names.flat, lambda rows, _: _split(rows, N))
    rows = [
        _derivatives(row, problem, f"{label}: the row of {name!r}")
        for name, row in zip(names.flat, entries, strict=True)
    ]
    return _stack(rows) if any(rows) else None


def _hessian(given: Any, problem: Problem, label: str) -> Vector | None:
    if given is None or _is_void(given):
        return None
    names = problem.inputs
    N = len(names)
    if isinstance(given, np.ndarray) and given.shape == (N, N) and _is_sound(given):
        return given.astype(float)
    entries = names.entries(_by_row(given), label, problem.fixed, lambda rows, _: _split(rows, N))
    rows = [
        _derivatives(row, problem, f"{label}: the row of {name!r}")
        or ((0.0,) * N if name in problem.fixed else None)
        for name, row in zip(names.flat, entries, strict=True)
    ]
    return _stack(rows) if all(rows) else None


def read_residuals(given: Any, _: Problem, label: str) -> Vector:
    r = _floats(given, label)
    if not r.size or max(r.shape, default=1) != r.size:
        raise ValueError(f"{label} must be a vector, not an array of shape {r.shape}")
    return r.ravel()


def read_jacobian(count: int, given: Any, problem: Problem, label: str) -> Vector | None:
    """A row per residual, or a column by each parameter's name."""
    names = problem.inputs
    if given is None or _is_void(given):
        return None
    if names.is_labelled(given):
        columns = names.entries(
            given,
            label,
            problem.fixed,
            lambda part, _: list(_floats(part, label).reshape(count, -1).T),
        )
        given = [np.zeros(count) if c is None else _floats(c, label).ravel() for c in columns]
        J = _floats(given, label).T
    elif isinstance(given, list | tuple) and given and names.is_labelled(given[0]):
        J = np.array([names.numbers(row, label, problem.fixed) for row in given])
    else:
        J = _floats(given, label)
    shape = (count, len(names))
    if J.shape != shape and not (1 in shape and J.ndim < 2 and J.size == max(shape)):
        raise ValueError(
            f"{label} has the shape {J.shape}, but there are {count} residuals "
            f"and {len(names)} parameters"
        )
    J = J.reshape(shape)
    return np.where(~np.isfinite(J) & [name in problem.fixed for name in names.flat], 0.0, J)


def _floats(given: Any, label: str) -> Vector:
    try:
        array = as_array(given)
    except ValueError:
        raise ValueError(f"{label} has rows of different lengths") from None
    if array.dtype.kind in "fiu":
        return array.astype(float, copy=False)
    entries = real_numbers(array.ravel().tolist(), f"each entry of {label}")
    return np.array(entries).reshape(array.shape)


def _is_sound(array: Vector) -> bool:
    return (
        type(array) is np.ndarray and array.dtype.kind in "fiu" and bool(np.isfinite(array).all())
    )


def _by_row(given: Any) -> Any:
    """A pandas DataFrame is keyed by column, and its rows are what has our names."""
    if not hasattr(given, "iterrows"):
        return given
    rows = dict(given.iterrows())
    return rows if all(isinstance(name, str) for name in rows) else list(rows.values())


def _split(matrix: Any, N: int) -> list[Any]:
    """A matrix's rows. A flat list of numbers is one row, unless rows have one entry."""
    rows = (
        list(matrix) if isinstance(matrix, list | tuple) else list(np.atleast_1d(as_array(matrix)))
    )
    is_flat = any(map(np.isscalar, rows)) and all(row is None or np.isscalar(row) for row in rows)
    return [rows] if is_flat and len(rows) == N > 1 else rows


def _stack(rows: list[Any]) -> Vector:
    missing = [math.nan] * max(len(row or ()) for row in rows)
    return np.array([row or missing for row in rows], dtype=float)
