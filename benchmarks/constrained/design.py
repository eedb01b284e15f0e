"""A problem with constraints, from one formula that gives the objective and the limited outputs."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from benchmarks.problem import Box, Problem, Result, Vector, complex_step, generator

Limited = tuple[float, Vector, float]  # An output between its limits.
Outputs = tuple[Vector, list[Limited]]
MOST_CUT = 0.3


def at_most(value: Vector, high: float) -> Limited:
    return -inf, value, high


def at_least(value: Vector, low: float) -> Limited:
    return low, value, inf


def equal(value: Vector, target: float) -> Limited:
    return target, value, target


class Model(NamedTuple):
    formula: Callable[[Vector], Outputs]  # It takes points as columns.
    box: Box


def within(box: Box) -> Callable[[Callable[[Vector], Outputs]], Model]:
    return lambda formula: Model(formula, box)


class Design(Problem):
    """Solved by a feasible point within 1e-4·max(1, |minimum|), in at most 3000 trials.

    Number 1 is the model as it stands. So that a deterministic method has something new to do, the
    others move each face up to 30% of its way to the optimiser, and reorder and flip the axes.
    """

    def __init__(
        self, family: str, number: int, model: Model, minimum: float, optimiser: Vector
    ) -> None:
        N, rng = len(optimiser), generator(family, number)
        faces, self._turn = np.array(model.box, float).T, np.eye(N)
        if number > 1:
            faces += rng.uniform(0, MOST_CUT, (2, N)) * (optimiser - faces)
            self._turn = rng.permutation(self._turn) * rng.choice([-1, 1], N)
        low, high = np.sort(faces @ self._turn, axis=0).tolist()
        super().__init__(family, number, list(zip(low, high, strict=True)), cap=3000)
        self._formula, self.minimum, self.optimiser = model.formula, minimum, optimiser @ self._turn
        _, limited = model.formula(optimiser[:, None])
        self.limits = [(float(low), float(high)) for low, _, high in limited]

    def _outputs(self, x: Vector) -> Vector:
        f, limited = self._formula(x)
        return np.array([f, *(value for _, value, _ in limited)])

    def result(self, x: Vector) -> Result:
        values, rows = complex_step(self._outputs, self._turn @ x)
        rows = rows @ self._turn
        return Result(float(values[0]), rows[0], values[1:], rows[1:])

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        return self.result(x)[:2]

    def is_solution(self, x: Vector, f: float) -> bool:
        return f - self.minimum <= 1e-4 * max(1, abs(self.minimum))
