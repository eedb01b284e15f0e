"""A problem as the user states it."""

import dataclasses
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from lipgrad.problem.constraints import Constraint, constraints_from, linear_from
from lipgrad.problem.lazy import lazy
from lipgrad.problem.names import Names, entry_names
from lipgrad.problem.parameters import Parameter, parameters_from
from lipgrad.problem.region import Region, region_of
from lipgrad.problem.values import Point, labelled

# A given point may break a linear constraint by this much of its terms, as printed digits do.
PRINTED = 1e-6

Sized = TypeVar("Sized", Parameter, Constraint)


class Problem:
    """All that it takes to check a point or a result. Arrays are spread into their entries."""

    def __init__(self, bounds: Any, constraints: Any = (), linear: Any = ()) -> None:
        parameters, constraints = parameters_from(bounds), constraints_from(constraints)
        self.inputs = Names("parameter", [(p.name, p.size) for p in parameters])
        self.outputs = Names("constraint", [(c.name, c.size) for c in constraints])
        self.parameters = _spread(parameters)
        self.constraints: tuple[Constraint, ...] = _spread(constraints)
        self.linear = linear_from(linear, self.inputs)
        self.fixed = {p.name for p in self.parameters if p.low == p.high}

    @classmethod
    def described(cls, study: Mapping[str, Any]) -> Self:
        """From a study's JSON."""
        return cls(study["parameters"], study.get("constraints"), study.get("linear"))

    @lazy
    def region(self) -> Region | None:
        """What the linear constraints leave of the box, if there are any. Raises if it is empty."""
        return region_of(self.parameters, self.linear) if self.linear else None

    def runnable(self, x: Point) -> Point:
        """A point may be off a linear constraint in its last digits, and a trial may not."""
        return self.region.project(x) if self.region else x

    def point(self, x: object, label: str = "x") -> Point:
        """Read a point that the user gives, which must be within the bounds and linear limits."""
        point = self.unrounded(self.inputs.numbers(x, label))
        if fault := self.outside(point):
            raise ValueError(f"{label}: {fault}")
        return point

    def points(self, given: Any, label: str) -> list[Point]:
        """Read one point or several, wherever they lie."""
        if hasattr(given, "iterrows"):
            given = [row for _, row in self.inputs.across(given).iterrows()]
        elif isinstance(given, Iterator):
            given = list(given)
        if isinstance(given, np.ndarray):
            is_several = given.ndim > (0 if given.dtype.names else 1)
        else:
            is_list = type(given) in (list, tuple)
            is_several = is_list and bool(not given or labelled(given[0]) or np.ndim(given[0]))
            is_several = is_several or getattr(given, "ndim", 0) == 2
        return [self.inputs.numbers(x, label) for x in (given if is_several else [given])]

    def unrounded(self, x: Point) -> Point:
        return tuple([p.unrounded(value) for value, p in zip(x, self.parameters, strict=True)])

    def outside(self, x: Point) -> str | None:
        """Why a point does not belong to this problem, or None if it does."""
        for value, p in zip(x, self.parameters, strict=True):
            if not p.low <= value <= p.high:
                return f"{p.name} = {value} is outside [{p.low}, {p.high}]"
        if self.region and (broken := self.region.broken(x, PRINTED)):
            return f"this point breaks the constraint linear[{broken[0]}]"
        return None

    def violations(self, values: Point) -> list[float]:
        """How far each constraint is beyond its limit, in tolerances; 0 if it is within one.

        Tolerances are the only measure that the user gives of what is large in each unit.
        """
        found = []
        for value, c in zip(values, self.constraints, strict=True):
            low = value if c.low is None else c.low
            limit = low if value < low else value if c.high is None else min(value, c.high)
            excess, tolerance = abs(value - limit), c.tolerance_at(limit)
            unit = tolerance or sys.float_info.epsilon * max(1, abs(limit))
            found.append(min(excess / unit, 1e300) if excess > tolerance else 0.0)
        return found

    def is_feasible(self, values: Point) -> bool:
        return not any(self.violations(values))


def _spread(declared: Sequence[Sized]) -> tuple[Sized, ...]:
    return tuple(
        dataclasses.replace(item, name=name, size=None) if item.size else item
        for item in declared
        for name in entry_names(item.name, item.size)
    )
