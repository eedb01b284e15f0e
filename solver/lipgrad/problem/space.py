"""The map between the user's parameters and the unit cube that the search works in."""

import math
import sys
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from lipgrad.problem.names import Names
from lipgrad.problem.parameters import Parameter
from lipgrad.problem.values import Point, Vector

End = Literal["low", "high"]
Corner = End | Sequence[End]

# The search treats greater magnitudes as equal, so that its sums and products cannot overflow.
HUGE = 1e300


def clamp(value: float) -> float:
    return HUGE if value > HUGE else -HUGE if value < -HUGE else value


class Axis:
    """A free parameter as t in [0, 1], where t = 0 is the corner that the search starts from."""

    def __init__(self, index: int, parameter: Parameter, start: End) -> None:
        self.index = index
        self.low, self.high = parameter.low, parameter.high
        self.first, self.last = (self.low, self.high) if start == "low" else (self.high, self.low)
        self._log = parameter.scale == "log"
        # A range such as ±1e308 is wider than any double, so it is measured in twos.
        self._unit = 2.0 if math.isinf(self.high - self.low) else 1.0
        self._origin = self._straighten(self.first)
        end = self._straighten(self.last)
        self._span = end - self._origin
        grain = math.ulp(max(abs(self._origin), abs(end)))
        if self._log:
            grain += math.ulp(self.low) / self.low + sys.float_info.epsilon
        # Steps in t of at least this size give different doubles, whatever the rounding.
        self.resolution = 4 * grain / abs(self._span) if self._span else math.inf

    def _straighten(self, x: float) -> float:
        return math.log(x) if self._log else x / self._unit

    def to_user(self, t: float) -> float:
        if t <= 0:
            return self.first
        if t >= 1:
            return self.last
        straight = self._origin + t * self._span
        x = math.exp(straight) if self._log else straight * self._unit
        return min(max(x, self.low), self.high)

    def to_unit(self, x: float) -> float:
        return (self._straighten(x) - self._origin) / self._span if self._span else 0.0

    def slope(self, x: float, derivative: float) -> float:
        """The chain rule: ∂f/∂t from ∂f/∂x."""
        return clamp(clamp(derivative * (x if self._log else self._unit)) * self._span)


class Space:
    """The search box. Fixed parameters have no axis, and the search always minimises."""

    def __init__(
        self, parameters: Sequence[Parameter], direction: str = "minimize", corner: Corner = "low"
    ) -> None:
        if direction not in ("minimize", "maximize"):
            raise ValueError(f"direction must be 'minimize' or 'maximize', not {direction!r}")
        names = Names("parameter", [(p.name, None) for p in parameters])
        corner = names.entries(corner, "corner") if names.is_labelled(corner) else corner
        ends = [corner] * len(parameters) if isinstance(corner, str) else list(corner)
        if len(ends) != len(parameters) or any(end not in ("low", "high") for end in ends):
            raise ValueError(
                f"corner must be 'low', 'high', or one of them for each of the "
                f"{len(parameters)} parameters, not {corner!r}"
            )
        self.parameters = tuple(parameters)
        self.sign = 1.0 if direction == "minimize" else -1.0
        self.axes = [Axis(i, p, ends[i]) for i, p in enumerate(parameters) if p.low < p.high]
        self.dimension = len(self.axes)

    def to_user(self, unit: Iterable[float]) -> Point:
        x = [p.low for p in self.parameters]
        for axis, t in zip(self.axes, unit, strict=True):
            x[axis.index] = axis.to_user(t)
        return tuple(x)

    def to_unit(self, x: Point) -> Point:
        return tuple([axis.to_unit(x[axis.index]) for axis in self.axes])

    def stretch(self, x: Point) -> Vector:
        """∂x/∂t for each parameter, which is 0 for a fixed one."""
        stretch = np.zeros(len(x))
        for axis in self.axes:
            stretch[axis.index] = axis.slope(x[axis.index], 1.0)
        return stretch

    def slopes(self, x: Point, gradient: Point) -> Point:
        """The gradient of the minimised function in the unit cube."""
        return tuple([self.sign * a.slope(x[a.index], gradient[a.index]) for a in self.axes])
