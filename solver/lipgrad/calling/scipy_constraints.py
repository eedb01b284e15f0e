"""SciPy's forms of constraints: functions beside the objective, of sizes that only a call shows."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lipgrad.calling.signatures import require_callable
from lipgrad.problem.constraints import Constraint, constraints_from, listed
from lipgrad.problem.evaluation import read_jacobian
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Vector, as_array


def is_scheme(jac: Any) -> bool:
    """One of SciPy's ways to ask for finite differences."""
    return jac is None or jac is False or (isinstance(jac, str) and jac in ("2-point", "3-point"))


@dataclass(frozen=True)
class ConstraintFunction:
    """low ≤ fun(x, *args) ≤ high."""

    name: str
    fun: Callable[..., Any]
    jac: Any  # A function, or else finite differences are taken.
    args: tuple[Any, ...]
    low: Any
    high: Any

    def __post_init__(self) -> None:
        require_callable(self.fun, f"{self.name}: fun", ("x", *self.args), {})
        if callable(self.jac):
            require_callable(self.jac, f"{self.name}: jac", ("x", *self.args), {})
        elif not (is_scheme(self.jac) or (isinstance(self.jac, str) and self.jac == "cs")):
            raise ValueError(f"{self.name}: jac must be a function or a scheme, not {self.jac!r}")
        self.entries(max(np.size(self.low), np.size(self.high)))

    def values(self, x: Vector) -> Vector:
        """Floats keep their type, which tells their precision."""
        return self._numbers(self.fun(x.copy(), *self.args), "fun").ravel()

    def rows(self, x: Vector, size: int, problem: Problem) -> Vector:
        given, names = self.jac(x.copy(), *self.args), problem.inputs
        first = given[0] if type(given) in (list, tuple) and given else None
        if names.is_labelled(given) or names.is_labelled(first):
            given = read_jacobian(size, given, problem, f"{self.name}: jac")
        rows = self._numbers(given, "jac").astype(float)
        if rows.size == 1 and not np.isfinite(rows).any():
            return np.full((size, len(x)), math.nan)
        if rows.shape != (size, len(x)) and not (
            1 in (size, len(x)) and rows.size == size * len(x)
        ):
            raise ValueError(
                f"{self.name}: jac has the shape {rows.shape}, but there are {size} values "
                f"and {len(x)} parameters"
            )
        return rows.reshape(size, len(x))

    def entries(self, size: int) -> list[Constraint | None]:
        """A constraint for each of its values, or None for one without limits."""
        try:
            low, high = (np.broadcast_to(end, size).tolist() for end in (self.low, self.high))
        except ValueError:
            raise ValueError(f"{self.name}: lb and ub do not fit its {size} values") from None
        names = [self.name] if size == 1 else [f"{self.name}[{i}]" for i in range(size)]
        return [
            None if limits == [-math.inf, math.inf] else Constraint(name, *limits)
            for name, *limits in zip(names, low, high, strict=True)
        ]

    def _numbers(self, returned: Any, key: str) -> Vector:
        try:
            if isinstance(returned, list | tuple):
                returned = [as_array(entry) for entry in returned]
            array = as_array(returned)
        except ValueError:
            array = np.array(None)
        if array.dtype.kind not in "fiu":
            raise TypeError(f"{self.name}: {key} must return real numbers, not {returned!r:.80}")
        return array.astype(array.dtype if array.dtype.kind == "f" else float)


class Forms(NamedTuple):
    declared: tuple[Constraint, ...]  # The objective returns their values.
    functions: tuple[ConstraintFunction, ...]
    linear: list[Any]


def sort_by_form(constraints: Any, linear: Any) -> Forms:
    declared, functions, rows = [], [], list(listed(linear))
    for number, entry in enumerate(listed(constraints)):
        name = f"constraints[{number}]"
        if isinstance(entry, Mapping) and not {"type", "fun"}.isdisjoint(entry):
            functions.append(_from_dict(name, entry))
        elif hasattr(entry, "A"):
            rows.append(entry)
        elif hasattr(entry, "fun"):
            if np.any(entry.keep_feasible):
                message = f"{name}: lipgrad can keep only linear constraints feasible"
                warnings.warn(message, RuntimeWarning, stacklevel=4)
            functions.append(ConstraintFunction(name, entry.fun, entry.jac, (), entry.lb, entry.ub))
        elif isinstance(entry, Constraint | Mapping):
            declared.append(entry)
        else:
            raise TypeError(
                f"{name} must be a lipgrad.Constraint or one of SciPy's forms, not {entry!r}"
            )
    return Forms(constraints_from(declared), tuple(functions), rows)


def _from_dict(name: str, entry: Mapping[str, Any]) -> ConstraintFunction:
    kind = str(entry.get("type")).lower()
    if kind not in ("eq", "ineq"):
        raise ValueError(f"{name}: type must be 'eq' or 'ineq', not {entry.get('type')!r}")
    if not callable(entry.get("fun")):
        raise ValueError(f"{name}: fun must be a function, not {entry.get('fun')!r}")
    if unknown := entry.keys() - {"type", "fun", "jac", "args"}:
        raise ValueError(f"{name}: there is no key {min(unknown)!r}; use type, fun, jac, args")
    args = entry.get("args", ())
    args = tuple(args) if isinstance(args, tuple | list) else (args,)
    high = 0 if kind == "eq" else math.inf
    return ConstraintFunction(name, entry["fun"], entry.get("jac"), args, 0, high)
