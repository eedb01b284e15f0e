"""A problem as the user states it."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeVar

from lipgrad.problem.names import Names, entry_names
from lipgrad.problem.parameters import Parameter, parameters_from
from lipgrad.problem.values import Point


class Problem:
    """All that it takes to check a point or a result. Arrays are spread into their entries."""

    def __init__(self, bounds: Any) -> None:
        parameters = parameters_from(bounds)
        self.inputs = Names("parameter", [(p.name, p.size) for p in parameters])
        self.parameters = _spread(parameters)
        self.fixed = {p.name for p in self.parameters if p.low == p.high}

    @classmethod
    def described(cls, study: Mapping[str, Any]) -> Self:
        """From a study's JSON."""
        return cls(study["parameters"])

    def point(self, x: object, label: str = "x") -> Point:
        """Read a point that the user gives, which must lie in the box."""
        point = self.inputs.numbers(x, label)
        for value, p in zip(point, self.parameters, strict=True):
            if not p.low <= value <= p.high:
                raise ValueError(f"{label}: {p.name} = {value} is outside [{p.low}, {p.high}]")
        return point


Sized = TypeVar("Sized", bound=Parameter)


def _spread(declared: Sequence[Sized]) -> tuple[Sized, ...]:
    return tuple(
        dataclasses.replace(item, name=name, size=None) if item.size else item
        for item in declared
        for name in entry_names(item.name, item.size)
    )
