"""The order of results. Whatever says "best" or "lower" goes by it."""

import math
from typing import NamedTuple

import numpy as np

from lipgrad.problem.constraints import limits_of
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.space import HUGE, Space, clamp
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Point, Vector


class Standing(NamedTuple):
    """The lesser is the better: feasible results by their value, then the least infeasible."""

    violation: float  # In tolerances, summed over the constraints; 0 if it is feasible.
    value: float  # f, with the sign that makes it minimised.


NO_RESULT = Standing(math.inf, math.inf)
STEEPER = 2.0  # How much faster than it falls here, f is taken to rise on the way to feasibility.


def standing(result: Evaluation, problem: Problem, sign: float) -> Standing:
    violation = sum(problem.violations(result.constraints)) if result.constraints else 0
    return Standing(violation, sign * result.f)


def outputs(result: Evaluation, x: Point, space: Space) -> tuple[Vector, Vector]:
    """The constraints' values, and their gradients in the unit cube; NaN where one is missing."""
    values, rows = np.array(result.constraints), result.constraint_gradients
    if rows is None:
        return values, np.full((len(values), space.dimension), np.nan)
    with np.errstate(all="ignore"):
        return values, (rows * space.stretch(x))[:, [axis.index for axis in space.axes]]


def merit(
    result: Evaluation, x: Point, slopes: Point | None, problem: Problem, space: Space
) -> float:
    """What an infeasible result might be worth once it is made feasible. Starts go by this.

    The distance to feasibility is estimated from the constraints' gradients, so that their units
    do not count. It depends on one result alone, as the partition's values must.
    """
    c, J = outputs(result, x, space)
    low, high = limits_of(problem.constraints)
    with np.errstate(all="ignore"):
        excess = np.maximum(np.maximum(low - c, c - high), 0)
        distance = np.linalg.norm(np.fmin(excess / np.linalg.norm(J, axis=1), 1)[excess > 0])
    if slopes is None:
        return HUGE
    return clamp(space.sign * result.f + STEEPER * math.hypot(*slopes) * float(distance))
