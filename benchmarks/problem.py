"""What every benchmark problem offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]


class Problem(ABC):
    def __init__(self, family: str, number: int, bounds: list[tuple[float, float]], cap: int):
        self.family, self.number, self.bounds, self.cap = family, number, bounds, cap

    @abstractmethod
    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        """One trial: the value and the gradient."""

    @abstractmethod
    def is_solution(self, x: Vector, f: float) -> bool:
        """Whether this trial solves the problem."""


class Formula(Problem):
    """An analytic function with a known minimum, solved to 1e-6 within 5000 trials.

    The formula takes points as columns. Its gradient comes from complex steps, which are exact
    to rounding.
    """

    def __init__(
        self,
        family: str,
        number: int,
        bounds: list[tuple[float, float]],
        formula: Callable[[Vector], Vector],
        minimum: float,
    ) -> None:
        super().__init__(family, number, bounds, cap=5000)
        self._formula, self.minimum = formula, minimum
        self._steps = 1e-30j * np.eye(len(bounds))

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        values = self._formula(x[:, None] + self._steps)
        return float(values[0].real), values.imag * 1e30

    def is_solution(self, x: Vector, f: float) -> bool:
        return f - self.minimum <= 1e-6 * max(1, abs(self.minimum))
