"""The order of results. Whatever says "best" or "lower" goes by it."""

import math
from typing import NamedTuple

from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.statement import Problem


class Standing(NamedTuple):
    """The lesser is the better: feasible results by their value, then the least infeasible."""

    violation: float  # In tolerances, summed over the constraints; 0 if it is feasible.
    value: float  # f, with the sign that makes it minimised.


NO_RESULT = Standing(math.inf, math.inf)


def standing(result: Evaluation, problem: Problem, sign: float) -> Standing:
    violation = sum(problem.violations(result.constraints)) if result.constraints else 0
    return Standing(violation, sign * result.f)
