"""Limits on the simulator's outputs, and on linear functions of the parameters."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lipgrad.problem.names import Names, checked_size
from lipgrad.problem.parameters import from_keys
from lipgrad.problem.values import Point, as_array, real_number

TOLERANCE = 1e-6  # By default, times the limit's magnitude if that is above 1.


@dataclass(frozen=True)
class Constraint:
    """An output of the simulator that must lie in [low, high], or with `size` an array of them.

    A limit that is None or infinite does not apply, and `low == high` is an equality. A result is
    feasible within `tolerance`, in the output's own units: by default 10⁻⁶·max(1, |limit|).
    """

    name: str
    low: float | None = None
    high: float | None = None
    tolerance: float | None = None
    size: int | None = None

    def __post_init__(self) -> None:
        label = f"constraint {self.name!r}"
        if not isinstance(self.name, str):
            raise TypeError(f"{label}: its name must be text")
        _set_limits(self, label)
        object.__setattr__(self, "size", checked_size(self.size, label))
        if self.tolerance is not None:
            tolerance = real_number(self.tolerance, f"{label}: tolerance")
            if not 0 <= tolerance < math.inf:
                raise ValueError(f"{label}: tolerance must be finite and not below 0: {tolerance}")
            object.__setattr__(self, "tolerance", tolerance)

    def tolerance_at(self, limit: float | None) -> float:
        return TOLERANCE * max(1, abs(limit or 0)) if self.tolerance is None else self.tolerance


@dataclass(frozen=True)
class Linear:
    """low ≤ Σ coefficients·x ≤ high, with a coefficient for each entry of x once it is read."""

    coefficients: Point
    low: float | None = None
    high: float | None = None


def limits_of(rows: Iterable[Constraint | Linear]) -> Any:
    """The arrays `low` and `high`, infinite where a limit does not apply."""
    pairs = [
        (-math.inf if row.low is None else row.low, math.inf if row.high is None else row.high)
        for row in rows
    ]
    return np.array(pairs).reshape(-1, 2).T


def _set_limits(row: Constraint | Linear, label: str) -> None:
    for end, absent in (("low", -math.inf), ("high", math.inf)):
        given = getattr(row, end)
        limit = absent if given is None else real_number(given, f"{label}: {end}")
        if limit != absent and not math.isfinite(limit):
            raise ValueError(f"{label}: {end} cannot be {limit}")
        object.__setattr__(row, end, None if limit == absent else limit)
    if row.low is None and row.high is None:
        raise ValueError(f"{label}: it needs a low or a high limit")
    if row.low is not None and row.high is not None and row.low > row.high:
        raise ValueError(f"{label}: low ({row.low}) is above high ({row.high})")


def constraints_from(given: Any) -> tuple[Constraint, ...]:
    """Read `Constraint` objects, or mappings with their keys."""
    constraints = []
    for number, entry in enumerate(listed(given)):
        if isinstance(entry, Mapping):
            entry = from_keys(Constraint, entry, f"constraints[{number}]")
        if not isinstance(entry, Constraint):
            raise TypeError(f"constraints[{number}] must be a lipgrad.Constraint, not {entry!r}")
        constraints.append(entry)
    return tuple(constraints)


def linear_from(given: Any, inputs: Names) -> tuple[Linear, ...]:
    """Read mappings with the keys of `Linear`, or SciPy's `LinearConstraint` objects."""
    rows: list[Linear] = []
    for entry in listed(given):
        for row in scipy_rows(entry) if hasattr(entry, "lb") else [entry]:
            rows.append(_linear(row, inputs, f"linear[{len(rows)}]"))
    return tuple(rows)


def listed(given: Any) -> Iterable[Any]:
    if given is None:
        return []
    return [given] if isinstance(given, Mapping) or not isinstance(given, Iterable) else given


def scipy_rows(constraint: Any) -> list[Linear]:
    A = np.atleast_2d(as_array(constraint.A))
    low, high = (np.broadcast_to(end, len(A)).tolist() for end in (constraint.lb, constraint.ub))
    rows = zip(A.tolist(), low, high, strict=True)
    return [Linear(*row) for row in rows if row[1:] != (-math.inf, math.inf)]


def _linear(row: Any, inputs: Names, label: str) -> Linear:
    if isinstance(row, Mapping):
        row = from_keys(Linear, row, label)
    if not isinstance(row, Linear):
        raise TypeError(f"{label} must be a mapping of coefficients, low and high, not {row!r}")
    given: Any = row.coefficients
    if isinstance(given, Mapping):  # One number serves for a whole array.
        given = {
            name: [value] * len(inputs.arrays[name])
            if name in inputs.arrays and np.isscalar(value)
            else value
            for name, value in given.items()
        }
    entries = inputs.entries(given, f"{label}: coefficients", optional=inputs.flat)
    numbers = [0.0 if a is None else real_number(a, f"{label}: a coefficient") for a in entries]
    if not all(map(math.isfinite, numbers)) or not any(numbers):
        raise ValueError(f"{label}: the coefficients must be finite, and not all 0")
    read = Linear(tuple(numbers), row.low, row.high)
    _set_limits(read, label)
    return read
