"""The order of results. Whatever says "best" or "lower" goes by it."""

import math
from typing import NamedTuple

from lipgrad.problem.evaluation import Evaluation


class Standing(NamedTuple):
    """The lesser is the better."""

    value: float  # f, with the sign that makes it minimised.


NO_RESULT = Standing(math.inf)


def standing(result: Evaluation, sign: float) -> Standing:
    return Standing(sign * result.f)
