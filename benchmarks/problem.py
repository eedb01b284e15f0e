"""What every benchmark problem offers."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Box = list[tuple[float, float]]

FEASIBILITY = 1e-4  # How far a constraint may miss its limits, in its own units.


class Result(NamedTuple):
    """All that one trial gives. The fields are named as `Solver.tell` names them."""

    f: float
    gradient: Vector
    constraints: Vector | None = None
    constraint_gradients: Vector | None = None
    residuals: Vector | None = None
    jacobian: Vector | None = None


class Problem(ABC):
    limits: Sequence[tuple[float, float]] = ()  # Low and high, for each constraint.
    is_fit = False  # Whether its results have residuals.

    def __init__(self, family: str, number: int, bounds: Box, cap: int):
        self.family, self.number, self.bounds, self.cap = family, number, bounds, cap

    @abstractmethod
    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        """The value and the gradient."""

    def result(self, x: Vector) -> Result:
        """One trial."""
        return Result(*self.evaluate(x))

    @abstractmethod
    def is_solution(self, x: Vector, f: float) -> bool:
        """Whether this trial solves the problem, given that it is feasible."""

    def is_feasible(self, result: Result) -> bool:
        return result.constraints is None or all(
            low - FEASIBILITY <= value <= high + FEASIBILITY
            for value, (low, high) in zip(result.constraints.tolist(), self.limits, strict=True)
        )


class Formula(Problem):
    """An analytic function with a known minimum, solved to 1e-6 within 5000 trials."""

    def __init__(
        self,
        family: str,
        number: int,
        bounds: Box,
        formula: Callable[[Vector], Vector],
        minimum: float,
    ) -> None:
        super().__init__(family, number, bounds, cap=5000)
        self._formula, self.minimum = formula, minimum

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        f, gradient = complex_step(self._formula, x)
        return float(f), gradient

    def is_solution(self, x: Vector, f: float) -> bool:
        return f - self.minimum <= 1e-6 * max(1, abs(self.minimum))


def complex_step(formula: Callable[[Vector], Vector], x: Vector) -> tuple[Vector, Vector]:
    """The outputs at x and their gradients, exact to rounding.

    The formula takes points as columns, and its last axis runs over those points.
    """
    values = formula(x[:, None] + 1e-30j * np.eye(len(x)))
    return values[..., 0].real, values.imag * 1e30


def generator(family: str, number: int) -> np.random.Generator:
    """The random numbers from which one instance of a problem is drawn."""
    return np.random.default_rng([zlib.crc32(family.encode()), number])
