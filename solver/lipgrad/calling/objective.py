"""Calling a user's function, with finite differences where it has no gradient."""

import math
import reprlib
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from lipgrad.problem.evaluation import BadResult, Evaluation, read_result
from lipgrad.problem.parameters import Parameter
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Vector

# Relative steps that balance truncation against rounding, for values exact to double precision.
DEFAULT_STEPS = {
    "forward": sys.float_info.epsilon ** (1 / 2),
    "central": sys.float_info.epsilon ** (1 / 3),
}


class ReturnError(TypeError):
    """The objective returned something that is not a value with its gradient."""


def read_return(returned: Any, problem: Problem) -> Evaluation:
    """Read `(f, gradient)`, or `f` alone."""
    pair = isinstance(returned, tuple | list) and len(returned) == 2
    value, gradient = returned if pair else (returned, None)
    try:
        return read_result({"f": value, "gradient": gradient}, problem)
    except BadResult as error:
        raise ReturnError(
            f"the objective must return (f, gradient), but returned "
            f"{reprlib.repr(returned)}: {error}"
        ) from None


@dataclass(frozen=True)
class Differences:
    """Finite differences that never leave the bounds.

    `step` is a fraction of each parameter's range, or of its value on a log scale. "forward"
    costs one extra run per free parameter, and "central" two.
    """

    scheme: str = "forward"
    step: float | None = None

    def __post_init__(self) -> None:
        if self.scheme not in DEFAULT_STEPS:
            raise ValueError(f"differences must be 'forward' or 'central', not {self.scheme!r}")
        if self.step is not None and not 0 < self.step <= 0.25:
            raise ValueError(f"the step must be above 0 and at most 0.25, not {self.step}")

    def evaluate(
        self, value_at: Callable[[Vector], float], x: Vector, parameters: Sequence[Parameter]
    ) -> Evaluation:
        f, calls = value_at(x.copy()), 1
        if not math.isfinite(f):
            return Evaluation(f, None, calls=calls)
        gradient = []
        for j, parameter in enumerate(parameters):
            slopes, offsets = [], []
            for position in self._stencil(float(x[j]), parameter):
                moved = x.copy()
                moved[j] = position
                calls += 1
                try:
                    nearby = value_at(moved)
                except Exception:  # The value at x is paid for, and stands without a gradient.
                    nearby = math.nan
                offsets.append(position - float(x[j]))
                slopes.append((nearby - f) / offsets[-1])
                if not math.isfinite(slopes[-1]):
                    return Evaluation(f, None, calls=calls)
            if len(slopes) == 2:  # The slope at x of the parabola through the three points.
                weight = offsets[0] / (offsets[0] - offsets[1])
                slopes = [slopes[0] + weight * (slopes[1] - slopes[0])]
            gradient.append(slopes[0] if slopes else 0.0)
        return Evaluation(f, tuple(gradient), calls=calls)

    def _stencil(self, x: float, parameter: Parameter) -> list[float]:
        low, high = parameter.low, parameter.high
        step = self.step or DEFAULT_STEPS[self.scheme]
        h = step * high - step * low
        h = max(min(h, step * x) if parameter.scale == "log" else h, 4 * math.ulp(x))
        inside = [p for p in (x + h, x - h, x + 2 * h, x - 2 * h) if low <= p <= high]
        return inside[: 1 if self.scheme == "forward" else 2]
