"""A published model with its box, and the problems made from it."""

import json
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.problem import Problem, Result, Vector, complex_step, generator

DATA = Path(__file__).parents[1] / "data"

# Gives f and its gradient, or for a fit the residuals and their Jacobian.
Function = Callable[[Vector], tuple[Vector, Vector]]


class Range(NamedTuple):
    low: float
    high: float
    count: int = 1  # Of parameters in a row.
    firm: bool = False  # Beyond it the model has no meaning, or another best value.


class Model(NamedTuple):
    function: Function
    ranges: list[Range]  # One for each parameter.


def within(*ranges: Range) -> Callable[[Function], Model]:
    return lambda function: Model(function, [r for r in ranges for _ in range(r.count)])


def firm(low: float, high: float, count: int = 1) -> Range:
    return Range(low, high, count, firm=True)


def differentiated(formula: Callable[[Vector], Vector]) -> Function:
    """By complex steps, so the formula takes points as columns."""
    return wraps(formula)(lambda x: complex_step(formula, x))


@cache
def measured(name: str) -> list[Vector]:
    """A table's columns, each with a last axis of length 1 to broadcast over points."""
    table = json.loads((DATA / "measurements.json").read_text())[name]
    return [np.array(column, float)[..., None] for column in table.values()]


class Real(Problem):
    """Solved within 1e-4·|minimum|, or 1e-6 where that is 0, in at most 3000 trials.

    Each instance moves the box's centre away from the optimiser, along every axis. The far face
    moves out by 20 to 50% of the width, and the near one by up to 5%. In a firm range, the near
    face moves 20 to 60% of its way to the optimiser instead, and the far one up to 10%.
    """

    def __init__(
        self, family: str, number: int, model: Model, minimum: float, optimiser: Vector
    ) -> None:
        low, high, _, is_firm = np.array(model.ranges).T
        near, far = np.where(optimiser < (low + high) / 2, [low, high], [high, low])
        a, b = generator(family, number).random((2, len(low)))
        wider = near + 0.05 * a * (near - far), far + (0.2 + 0.3 * b) * (far - near)
        narrower = near + (0.2 + 0.4 * a) * (optimiser - near), far + 0.1 * b * (optimiser - far)
        low, high = np.sort(np.where(is_firm, narrower, wider), axis=0).tolist()
        super().__init__(family, number, list(zip(low, high, strict=True)), cap=3000)
        self._function, self.minimum, self.optimiser = model.function, minimum, optimiser
        self.is_fit = np.ndim(model.function(optimiser)[0]) == 1

    def result(self, x: Vector) -> Result:
        value, slopes = self._function(x)
        if self.is_fit:
            return Result(float(value @ value), 2 * value @ slopes, None, None, value, slopes)
        return Result(float(value), slopes)

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        return self.result(x)[:2]

    def is_solution(self, x: Vector, f: float) -> bool:
        return f - self.minimum <= (1e-4 * abs(self.minimum) or 1e-6)
