"""The simulator under test: its runs, the moves that it may make, and how exact its numbers are."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from lipgrad.calling.differences import free_moves
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.space import Space
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Vector
from lipgrad_client.errors import EvaluationFailed, LipgradError, Unsuited
from lipgrad_client.gradient_check.comparison import Comparison, of_constraint


class RunFailed(LipgradError):
    """At this point; another may do."""


class Run(NamedTuple):
    """`values` has f and then the constraints, and `rows` the gradient of each."""

    x: Vector
    values: Vector
    rows: Vector


class Subject:
    """Under a linear equality, a parameter *leads* a move in which those that must follow it do."""

    def __init__(self, simulate: Callable[[Vector], Evaluation], problem: Problem) -> None:
        self.problem, self.runs, self._simulate = problem, 0, simulate
        ranges = np.array([p.high - p.low or 1 for p in problem.parameters])
        self.leads, self.moves = free_moves(problem, ranges)
        self._space = Space(problem.parameters)

    def widths(self, x: Vector) -> Vector:
        return abs(self._space.stretch(tuple(x))[self.leads])

    def values(self, x: Vector) -> Vector:
        result = self._result(x)
        return np.array([result.f, *result.constraints])

    def run(self, x: Vector) -> Run:
        result = self._result(x)
        rows = np.full((1 + len(result.constraints), len(x)), np.nan)
        rows[0] = result.gradient or np.nan
        rows[1:] = np.nan if result.constraint_gradients is None else result.constraint_gradients
        for name, row in zip([None, *self.problem.outputs.flat], rows, strict=True):
            if np.isnan(row).any():
                raise RunFailed(
                    f"the simulator returned no finite gradient{of_constraint(name)} "
                    f"at {x.tolist()}"
                )
        return Run(x, np.array([result.f, *result.constraints]), rows)

    def slopes(self, run: Run) -> Vector:
        """What a run reports for each output and move."""
        return run.rows @ self.moves.T

    def comparisons(
        self, bases: Sequence[Run], measured: Sequence[Vector], allowed: Sequence[Vector]
    ) -> list[Comparison]:
        """From an array like `slopes` for each point."""
        flat, names = self.problem.inputs.flat, []
        for lead, move in zip(self.leads, self.moves, strict=True):
            followers = ", ".join(flat[j] for j in np.flatnonzero(move) if j != lead)
            names.append(f"{flat[lead]} (with {followers})" if followers else flat[lead])
        x = np.array([base.x[self.leads] for base in bases])
        widths = np.array([self.widths(base.x) for base in bases])
        arrays = np.array([[self.slopes(base) for base in bases], measured, allowed])
        return [
            Comparison(output, names, x, widths, *arrays[:, :, k])
            for k, output in enumerate([None, *self.problem.outputs.flat])
        ]

    def _result(self, x: Vector) -> Evaluation:
        self.runs += 1
        try:
            result = self._simulate(x.copy())
        except Unsuited:
            raise
        except EvaluationFailed as error:
            fault: str | None = str(error).partition("\n")[0]
        else:
            if not (fault := result.fault(self.problem)):
                return result
        raise RunFailed(f"at {x.tolist()}: {fault}; --at chooses another point")


def grain(numbers: Vector, fewest: int) -> float:
    """The spacing of the numbers that these were rounded to, at the size of the largest.

    Numbers with fewer digits than `fewest` are taken to be round by themselves.
    """
    if not (largest := abs(numbers).max(initial=0)):
        return 0.0
    printed = [Decimal(repr(number)).normalize() for number in numbers.ravel().tolist()]
    digits = max(fewest, *(len(number.as_tuple().digits) for number in printed))
    with np.errstate(over="ignore"):
        is_single = (numbers.astype(np.float32) == numbers).all()
    binary = np.spacing(np.float32(largest) if is_single else largest)
    return max(10.0 ** (Decimal(largest).adjusted() + 1 - digits), float(binary))
