"""A problem as every method sees it: in the unit cube, and with its trials counted."""

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.problem import FEASIBILITY, Problem, Result, Vector


class Over(Exception):
    """The problem is solved, or the cap is reached."""


class Counter:
    """It ends a method's run by raising.

    The method sees `scale`·f + `shift`, and the constraints, with their limits and tolerances,
    times `units`. Whether a trial solves the problem is judged without these.
    """

    def __init__(
        self, problem: Problem, cap: int, scale: float = 1, shift: float = 0, units: ArrayLike = 1
    ) -> None:
        self.problem, self._scale, self._shift = problem, scale, shift
        self._low, high = np.array(problem.bounds).T
        self._width = high - self._low
        self._units = np.ones(len(problem.limits)) * units
        self._known: dict[bytes, Result] = {}
        self.bounds = [(0.0, 1.0)] * len(high)
        self.lows, self.highs = np.reshape(problem.limits, (-1, 2)).T * self._units
        self.tolerances = FEASIBILITY * self._units
        self.seed = problem.number
        self.cap, self.trials, self.solved, self.boxes = cap, 0, False, 0

    @property
    def is_over(self) -> bool:
        return self.solved or self.trials >= self.cap

    def trial(self, t: Vector) -> Result:
        if self.is_over:
            raise Over
        x = self._low + t * self._width
        result = self.problem.result(x)
        self.trials += 1
        self.solved = self.problem.is_solution(x, result.f) and self.problem.is_feasible(result)
        f, gradient, constraints, rows, residuals, jacobian = result
        if constraints is not None:
            constraints, rows = self._units * constraints, self._units[:, None] * rows * self._width
        if residuals is not None:
            root = self._scale**0.5
            residuals, jacobian = root * residuals, root * jacobian * self._width
        f, gradient = self._scale * f + self._shift, self._scale * gradient * self._width
        return Result(f, gradient, constraints, rows, residuals, jacobian)

    def once(self, t: Vector) -> Result:
        """For peers that ask for the parts of a result separately: a point is paid for once."""
        if (key := t.tobytes()) not in self._known:
            self._known[key] = self.trial(t)
        return self._known[key]

    def __call__(self, t: Vector) -> tuple[float, Vector]:
        return self.trial(t)[:2]

    def value(self, t: Vector) -> float:
        return self.trial(t).f
