"""Comparing a simulator's gradient with finite differences, and naming the likely mistake."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lipgrad.calling.objective import Differences
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.parameters import Parameter
from lipgrad.problem.space import Space
from lipgrad.problem.values import Vector
from lipgrad_client.errors import EvaluationFailed, LipgradError

MISMATCH = "does not match the values"


@dataclass(frozen=True)
class Comparison:
    """Arrays have a row per point and a column per free parameter."""

    names: list[str]
    x: Vector
    reported: Vector
    measured: Vector
    allowed: Vector  # The difference that the tolerance and the noise of the differences explain.
    floor: Vector  # A derivative below this is negligible beside the others.
    runs: int

    @property
    def errors(self) -> Vector:
        size = np.maximum(np.maximum(abs(self.reported), abs(self.measured)), self.floor)
        return abs(self.reported - self.measured) / np.where(size > 0, size, 1)

    def agrees(self, reported: Vector | None = None) -> "np.typing.NDArray[np.bool_]":
        """For each parameter, whether these derivatives match at every point."""
        reported = self.reported if reported is None else reported
        return np.asarray((abs(reported - self.measured) <= self.allowed).all(axis=0))

    @property
    def is_noisy(self) -> bool:
        return bool((self.allowed > 0.2 * np.maximum(abs(self.measured), 1e3 * self.floor)).any())


def compare(
    run: Callable[[Vector], Evaluation],
    parameters: Sequence[Parameter],
    points: Sequence[Sequence[float]],
    step: float,
    tolerance: float,
) -> Comparison:
    """Central differences with two step sizes, whose disagreement shows how far to trust them."""
    space = Space(parameters, "minimize", "low")
    free = [axis.index for axis in space.axes]
    rows, runs = [], 0
    for point in points:
        x = np.array(point, dtype=float)
        try:
            own = run(x.copy())
        except EvaluationFailed as error:
            cause = str(error).partition("\n")[0]
            raise LipgradError(f"at {x.tolist()}: {cause}; --at chooses another point") from None
        if not np.isfinite(own.f) or own.gradient is None:
            got = "no finite gradient" if np.isfinite(own.f) else f"f = {own.f}"
            raise LipgradError(f"the simulator returned {got} at {x.tolist()}")

        def value_at(nearby: Vector, x: Vector = x, f: float = own.f) -> float:
            return f if np.array_equal(nearby, x) else run(nearby).f

        fine, coarse = (
            Differences("central", h).evaluate(value_at, x, parameters) for h in (step, 3 * step)
        )
        if fine.gradient is None or coarse.gradient is None:
            raise LipgradError(
                f"the simulator failed close to {x.tolist()}: choose a point with --at"
            )
        runs += fine.calls + coarse.calls - 1
        widths = [abs(axis.slope(x[axis.index], 1.0)) for axis in space.axes]
        rows.append(
            [x[free], *(np.take(g.gradient or (), free) for g in (own, fine, coarse)), widths]
        )
    at, reported, measured, rough, width = np.array(rows).transpose(1, 0, 2)
    floor = 1e-4 * abs(measured * width).max(axis=1, keepdims=True, initial=0) / width
    allowed = tolerance * np.maximum(abs(measured), floor) + 2 * abs(measured - rough)
    return Comparison(
        [parameters[j].name for j in free], at, reported, measured, allowed, floor, runs
    )


def sample_points(parameters: Sequence[Parameter], count: int) -> list[tuple[float, ...]]:
    """The same interior points every time, away from the symmetries of the centre."""
    space = Space(parameters, "minimize", "low")
    units = np.random.default_rng(0).uniform(0.15, 0.85, (count, space.dimension))
    return [space.to_user(unit) for unit in units.tolist()]


def diagnose(found: Comparison) -> list[str]:
    """A line for each mistake; none if the gradient is right."""
    wrong = np.flatnonzero(~found.agrees()).tolist()
    if not wrong:
        return []
    if not found.reported.any():
        return ["the gradient is zero, although f varies"]
    if len(found.names) > 1 and (whole := _factor(found, list(range(len(found.names))))):
        return [f"the whole gradient {whole}"]
    return [f"the derivative for {found.names[j]} {_mistake(found, j, wrong)}" for j in wrong]


def _mistake(found: Comparison, j: int, wrong: list[int]) -> str:
    if not found.reported[:, j].any():
        return "is zero, although f varies with it"
    others = found.agrees(found.reported[:, [j]])
    if swapped := [found.names[k] for k in wrong if others[k]]:
        return f"is that for {swapped[0]}: the order is swapped"
    if found.x[:, j].all() and found.agrees(found.reported / np.where(found.x == 0, 1, found.x))[j]:
        return (
            "is taken in its logarithm: give it in the parameter's own units, even on a log scale"
        )
    return _factor(found, [j]) or MISMATCH


def _factor(found: Comparison, columns: list[int]) -> str | None:
    reported, measured = found.reported[:, columns], found.measured[:, columns]
    clear = abs(measured) > found.allowed[:, columns]
    if found.agrees(-found.reported)[columns].all():
        return "has its sign flipped"
    if clear.sum() > 1:  # Any one number is some multiple of another.
        factor = float(np.median(reported[clear] / measured[clear]))
        if factor and found.agrees(found.reported / factor)[columns].all():
            return f"is off by a constant factor of {factor:.4g}"
    return None
