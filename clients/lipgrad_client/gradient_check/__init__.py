"""Comparing a simulator's gradients with its values: along a few directions, then one by one."""

from collections.abc import Callable, Sequence

import numpy as np

from lipgrad.problem.space import Space
from lipgrad.problem.statement import Problem
from lipgrad_client.errors import LipgradError
from lipgrad_client.gradient_check import directions, parameters
from lipgrad_client.gradient_check.comparison import Comparison
from lipgrad_client.gradient_check.subject import Subject


def cost(subject: Subject, points: int) -> tuple[int, int]:
    """The runs that the directions take, and the most that going parameter by parameter adds."""
    each = 1 + 2 * directions.lines_at_each(points), parameters.RUNS * len(subject.leads)
    return points * each[0], points * each[1]


def sample_points(problem: Problem, count: int) -> list[tuple[float, ...]]:
    """The same interior points every time, away from the symmetries of the centre."""
    space, region = Space(problem.parameters), problem.region
    units = np.random.default_rng(0).uniform(0.15, 0.85, (count, space.dimension))
    points = [space.to_user(unit) for unit in units.tolist()]
    return [region.fold(point) for point in points] if region else points


def compare(
    subject: Subject,
    points: Sequence[Sequence[float]],
    *,
    step: float | None = None,
    tolerance: float = 1e-3,
    each: bool = False,
    on_failure: Callable[[], None] = lambda: None,
) -> list[Comparison]:
    """For f and each constraint. If the directions fail, `on_failure` hears of it first."""
    if not subject.leads:
        raise LipgradError("no parameter can vary, so there is no gradient to check")
    bases = [subject.run(np.array(point, dtype=float)) for point in points]
    found, passed, suitable = directions.compare(subject, bases, step, tolerance)
    if all(passed) and not each:
        return found
    if not all(passed):
        on_failure()
    order = np.argsort(passed, kind="stable")
    bases = [bases[i] for i in order]
    return parameters.compare(subject, bases, step or suitable, tolerance, narrow=not each)
