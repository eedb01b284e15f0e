"""The user's parameters, and the map between them and the unit cube that the search works in."""

import math
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from lipgrad.problem.values import real_number, real_numbers

Point = tuple[float, ...]
End = Literal["low", "high"]
Corner = End | Sequence[End]

# The search treats greater magnitudes as equal, so that its sums and products cannot overflow.
HUGE = 1e300


def clamp(value: float) -> float:
    return HUGE if value > HUGE else -HUGE if value < -HUGE else value


@dataclass(frozen=True)
class Parameter:
    """One coordinate of the search box. `low == high` fixes it."""

    name: str
    low: float
    high: float
    scale: Literal["linear", "log"] = "linear"

    def __post_init__(self) -> None:
        label = f"parameter {self.name!r}"
        for end in ("low", "high"):
            bound = real_number(getattr(self, end), f"{label}: {end}")
            if not math.isfinite(bound):
                raise ValueError(f"{label}: {end} must be finite, not {bound}")
            object.__setattr__(self, end, bound)
        if self.low > self.high:
            raise ValueError(f"{label}: low ({self.low}) is above high ({self.high})")
        if self.scale not in ("linear", "log"):
            raise ValueError(f"{label}: scale must be 'linear' or 'log', not {self.scale!r}")
        if self.scale == "log" and self.low <= 0:
            raise ValueError(f"{label}: a log scale needs low above 0, not {self.low}")


def parameters_from(bounds: Any) -> tuple[Parameter, ...]:
    """Read `Parameter` objects, (low, high) pairs or SciPy's `Bounds`."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = zip(bounds.lb, bounds.ub, strict=True)
    if not isinstance(bounds, Iterable):
        raise TypeError(f"bounds must be a list of (low, high) pairs, not {bounds!r}")
    parameters = []
    for number, entry in enumerate(bounds, start=1):
        if not isinstance(entry, Parameter):
            try:
                low, high = entry
            except (TypeError, ValueError):
                raise TypeError(
                    f"bounds: entry {number} must be a (low, high) pair, not {entry!r}"
                ) from None
            entry = Parameter(f"x{number}", low, high)
        parameters.append(entry)
    if not parameters:
        raise ValueError("bounds must hold at least one parameter")
    name, uses = Counter(p.name for p in parameters).most_common(1)[0]
    if uses > 1:
        raise ValueError(f"parameter {name!r} is defined {uses} times")
    return tuple(parameters)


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

    def __init__(self, parameters: Sequence[Parameter], direction: str, corner: Corner) -> None:
        if direction not in ("minimize", "maximize"):
            raise ValueError(f"direction must be 'minimize' or 'maximize', not {direction!r}")
        ends = [corner] * len(parameters) if isinstance(corner, str) else list(corner)
        if len(ends) != len(parameters) or any(end not in ("low", "high") for end in ends):
            raise ValueError(
                f"corner must be 'low', 'high', or one of them for each of the "
                f"{len(parameters)} parameters, not {corner!r}"
            )
        self.parameters = tuple(parameters)
        self.names = [p.name for p in parameters]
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

    def slopes(self, x: Point, gradient: Point) -> Point:
        """The gradient of the minimised function in the unit cube."""
        return tuple([self.sign * a.slope(x[a.index], gradient[a.index]) for a in self.axes])

    def point(self, x: object, label: str = "x") -> Point:
        """Read a point that the user gives, which must lie in the box."""
        point = real_numbers(x, self.names, label)
        for value, p in zip(point, self.parameters, strict=True):
            if not p.low <= value <= p.high:
                raise ValueError(f"{label}: {p.name} = {value} is outside [{p.low}, {p.high}]")
        return point
