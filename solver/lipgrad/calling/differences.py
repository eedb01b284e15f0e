"""Finite differences that leave neither the bounds nor the linear constraints."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lipgrad.calling.outputs import Outputs
from lipgrad.calling.precision import DOUBLE, of_digits
from lipgrad.problem.parameters import Parameter
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Vector, real_number

# This root of the values' precision is the step that balances truncation against rounding.
ROOTS = {"forward": 2, "central": 3}
TILTS = 2.0 ** np.arange(-44, -1)  # Parts of the way to the region's centre.


@dataclass(frozen=True)
class Differences:
    """`step` is a fraction of each parameter's range, or of its value on a log scale.

    "forward" costs one extra run per free parameter, and "central" two. A linear equality saves
    a parameter's runs, and the derivative across it comes out as 0, since no run can show it.

    By default the step suits the values' precision. Where only their digits show that this is low,
    finding out costs one more run, and two at a round value.
    """

    scheme: str = "forward"
    step: float | None = None

    def __post_init__(self) -> None:
        if self.scheme not in ROOTS:
            raise ValueError(f"differences must be 'forward' or 'central', not {self.scheme!r}")
        if self.step is not None and not 0 < real_number(self.step, "step") <= 0.25:
            raise ValueError(f"the step must be above 0 and at most 0.25, not {self.step}")

    def evaluate(self, run: Callable[[Vector], Outputs], x: Vector, problem: Problem) -> Outputs:
        """The result at x, with the derivatives of all its values from the same further runs."""
        own = run(x.copy())
        if not own.result.is_finite:
            return own
        rows, calls = self.derivatives(
            lambda point: run(point).values, x, own.values, problem, own.precision
        )
        found = own.with_derivatives(rows, problem)
        return found._replace(result=found.result._replace(calls=1 + calls))

    def derivatives(
        self,
        values_at: Callable[[Vector], Vector],
        x: Vector,
        values: Vector,
        problem: Problem,
        precision: float = DOUBLE,
        guesses: int | None = None,
    ) -> tuple[Vector | None, int]:
        """A row for each value, or None if a run fails; and the number of runs.

        Too short a step leaves a round value round, so the digits get up to two `guesses`.
        """
        if guesses is None:
            guesses = 2 if self.step is None and precision == DOUBLE else 0
        pairs = zip(x.tolist(), problem.parameters, strict=True)
        h = np.array([self._step(value, parameter, precision) for value, parameter in pairs])
        leads, moves = free_moves(problem, h)
        along, slopes = np.zeros((len(leads), len(x))), np.zeros((len(leads), len(values)))
        calls = 0
        for i, j in enumerate(leads):
            offsets, secants = [], []
            for point in self._stencil(x, j, h[j] * moves[i], problem):
                calls += 1
                offsets.append(point[j] - x[j])
                try:
                    nearby = values_at(point.copy())
                except Exception:  # The values at x are paid for, and stand without derivatives.
                    return None, calls
                if nearby.shape != values.shape or not np.isfinite(nearby).all():
                    return None, calls
                if calls == 1 and guesses:
                    shown = min(of_digits(values), of_digits(nearby))
                    if shown != precision:
                        again = self.derivatives(values_at, x, values, problem, shown, guesses - 1)
                        return again[0], again[1] + 1
                with np.errstate(all="ignore"):
                    secants.append(np.concatenate([point - x, nearby - values]) / offsets[-1])
            if len(secants) == 2:  # The slope at x of the parabola through the three points.
                weight = offsets[0] / (offsets[0] - offsets[1])
                secants = [secants[0] + weight * (secants[1] - secants[0])]
            if secants:
                along[i], slopes[i] = np.split(secants[0], [len(x)])
        if problem.region is None:
            rows = np.zeros((len(values), len(x)))
            rows[:, leads] = slopes.T
            return rows, calls
        # Each row's slope along each move is known. In units of the steps that is well posed.
        scale = h[leads, None]
        return (np.linalg.pinv(scale * along / h) @ (scale * slopes)).T / h, calls

    def _step(self, x: float, parameter: Parameter, precision: float) -> float:
        step = float(self.step or precision ** (1 / ROOTS[self.scheme]))
        h = step * parameter.high - step * parameter.low
        h = max(min(h, step * x) if parameter.scale == "log" else h, 4 * math.ulp(x))
        return h if parameter.low < parameter.high else 1.0

    def _stencil(self, x: Vector, lead: int, move: Vector, problem: Problem) -> list[Vector]:
        """Points on one line through x: along `move` if there is room, or else tilted inwards."""
        count, region = 1 if self.scheme == "forward" else 2, problem.region
        low, high = np.array([(p.low, p.high) for p in problem.parameters]).T

        def on_line(step: Vector) -> list[Vector]:
            points = (x + multiple * step for multiple in (1, -1, 2, -2))
            in_box = (p for p in points if ((low <= p) & (p <= high)).all())
            return [p for p in in_box if not region or region.contains(tuple(p))][:count]

        points = on_line(move)
        if region is None or len(points) == count:
            return points
        is_tied = np.any([row.coefficients for row in problem.linear], axis=0)
        inwards = np.where(is_tied, region.centre - x, 0)
        # With this sign, the tilted moves stay independent of each other.
        move = math.copysign(1, inwards[lead]) * move
        while x[lead] + move[lead] != x[lead]:
            for tilt in TILTS:
                if len(points := on_line(move + tilt * inwards)) == count:
                    return points
            move = move / 8  # The region is thinner than the step.
        return []


def free_moves(problem: Problem, scale: Vector) -> tuple[list[int], Vector]:
    """Parameters that can vary independently, and for each the move that changes it by 1.

    A move changes none of the others, but the rest follow as the linear equalities demand. Those
    with the smallest `scale` lead, so that no follower is carried far beyond its own.
    """
    free = [j for j, p in enumerate(problem.parameters) if p.low < p.high]
    if problem.region is None or len(problem.region.directions) == len(free):
        return free, np.eye(len(scale))[free]
    ranges = np.array([p.high - p.low or 1 for p in problem.parameters])
    rows, leads = problem.region.directions / ranges, []
    for i in range(len(rows)):  # Gauss-Jordan elimination.
        rows[abs(rows) < 1e-12] = 0
        sizes = abs(rows[i:]) * ranges / scale
        k, j = np.unravel_index(sizes.argmax(), sizes.shape)
        rows[[i, i + k]] = rows[[i + k, i]]
        pivot = rows[i] / rows[i, j]
        rows = rows - np.outer(rows[:, j], pivot)
        rows[i] = pivot
        leads.append(int(j))
    rows[abs(rows) < 1e-12] = 0
    return sorted(leads), (rows * ranges / ranges[leads, None])[np.argsort(leads)]
