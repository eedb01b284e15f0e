"""Comparing a simulator's gradients with finite differences, and naming the likely mistake."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lipgrad.calling.differences import Differences, free_moves
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.space import Space
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Vector
from lipgrad_client.errors import EvaluationFailed, LipgradError

MISMATCH = "does not match the values"


@dataclass(frozen=True)
class Comparison:
    """For one output. Arrays have a row per point and a column per independent parameter."""

    constraint: str | None  # None for f.
    names: list[str]
    x: Vector
    reported: Vector
    measured: Vector
    allowed: Vector  # The difference that the tolerance and the noise of the differences explain.
    floor: Vector  # A derivative below this is negligible beside the others.
    runs: int

    @property
    def output(self) -> str:
        return self.constraint or "f"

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
    problem: Problem,
    points: Sequence[Sequence[float]],
    step: float,
    tolerance: float,
) -> list[Comparison]:
    """For f and each constraint, from the same runs.

    It takes central differences with two step sizes, whose disagreement shows how far to trust
    them. Under a linear equality, a parameter is tested together with those that must follow it.
    """
    space, flat = Space(problem.parameters), problem.inputs.flat
    leads, moves = independent_moves(problem)
    at, widths, slopes, runs = [], [], [], 0
    for point in points:
        x = np.array(point, dtype=float)
        values, rows = _own_result(run, x, problem)
        (fine, first), (coarse, second) = (
            Differences("central", h).derivatives(lambda p: _values(run(p)), x, values, problem)
            for h in (step, 3 * step)
        )
        if fine is None or coarse is None:
            raise LipgradError(
                f"the simulator failed close to {x.tolist()}: choose a point with --at"
            )
        runs += 1 + first + second
        at.append(x[leads])
        widths.append(abs(space.stretch(tuple(point))[leads]))
        slopes.append(np.array([rows, fine, coarse]) @ moves.T)
    names = []
    for lead, move in zip(leads, moves, strict=True):
        followers = ", ".join(flat[j] for j in np.flatnonzero(move) if j != lead)
        names.append(f"{flat[lead]} (with {followers})" if followers else flat[lead])
    found, width = [], np.array(widths)
    by_output = np.array(slopes).transpose(2, 1, 0, 3)
    for output, (reported, measured, rough) in zip(
        [None, *problem.outputs.flat], by_output, strict=True
    ):
        floor = 1e-4 * abs(measured * width).max(axis=1, keepdims=True, initial=0) / width
        allowed = tolerance * np.maximum(abs(measured), floor) + 2 * abs(measured - rough)
        found.append(
            Comparison(output, names, np.array(at), reported, measured, allowed, floor, runs)
        )
    return found


def independent_moves(problem: Problem) -> tuple[list[int], Vector]:
    return free_moves(problem, np.array([p.high - p.low or 1 for p in problem.parameters]))


def _values(result: Evaluation) -> Vector:
    return np.array([result.f, *result.constraints])


def _own_result(
    run: Callable[[Vector], Evaluation], x: Vector, problem: Problem
) -> tuple[Vector, Vector]:
    """The values at x, and the gradient that the simulator gives for each."""
    try:
        own = run(x.copy())
    except EvaluationFailed as error:
        cause = str(error).partition("\n")[0]
        raise LipgradError(f"at {x.tolist()}: {cause}; --at chooses another point") from None
    if fault := own.fault(problem):
        raise LipgradError(f"at {x.tolist()}: {fault}; --at chooses another point")
    rows = np.full((1 + len(own.constraints), len(x)), np.nan)
    rows[0] = own.gradient or np.nan
    rows[1:] = np.nan if own.constraint_gradients is None else own.constraint_gradients
    for name, row in zip([None, *problem.outputs.flat], rows, strict=True):
        if np.isnan(row).any():
            raise LipgradError(
                f"the simulator returned no finite gradient{_of(name)} at {x.tolist()}"
            )
    return _values(own), rows


def _of(constraint: str | None) -> str:
    return "" if constraint is None else f" of constraint {constraint!r}"


def sample_points(problem: Problem, count: int) -> list[tuple[float, ...]]:
    """The same interior points every time, away from the symmetries of the centre."""
    space, region = Space(problem.parameters), problem.region
    units = np.random.default_rng(0).uniform(0.15, 0.85, (count, space.dimension))
    points = [space.to_user(unit) for unit in units.tolist()]
    return [region.fold(point) for point in points] if region else points


def diagnose(found: Comparison) -> list[str]:
    """A line for each mistake; none if the gradient is right."""
    wrong, of = np.flatnonzero(~found.agrees()).tolist(), _of(found.constraint)
    if not wrong:
        return []
    if not found.reported.any():
        return [f"the gradient{of} is zero, although {found.output} varies"]
    if len(found.names) > 1 and (whole := _factor(found, list(range(len(found.names))))):
        return [f"the whole gradient{of} {whole}"]
    return [f"the derivative{of} for {found.names[j]} {_mistake(found, j, wrong)}" for j in wrong]


def _mistake(found: Comparison, j: int, wrong: list[int]) -> str:
    if not found.reported[:, j].any():
        return f"is zero, although {found.output} varies with it"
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
