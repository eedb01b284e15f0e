"""What an answer rests on: the limits that hold it, and those that it breaks."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.space import Space
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Point, Vector

NEAR = 1e-5  # A limit that is this close, in the unit cube, is active.
DEPENDENT = 1e-7  # Unit normals that cancel to within this can stand in for each other.

Kind = Literal["bound", "constraint", "linear"]
Side = Literal["low", "high"]


@dataclass(frozen=True)
class Active:
    """A limit that a point lies on.

    `multiplier` is how much f would improve per unit that this limit alone is relaxed, in the
    user's units and to first order. An equality has the `side` on which relaxing it pays. It is
    None where a derivative is missing.
    """

    kind: Kind
    name: str
    side: Side
    limit: float
    multiplier: float | None


@dataclass(frozen=True)
class Violation:
    name: str
    value: float
    side: Side
    limit: float

    def __str__(self) -> str:
        beyond = "below" if self.side == "low" else "above"
        return f"{self.name} = {self.value:.7g} is {beyond} {self.limit:.7g}"


def violated(problem: Problem, result: Evaluation) -> list[Violation]:
    """The constraints that a result breaks, the one that is furthest off first."""
    amounts = problem.violations(result.constraints)
    found = []
    for i in sorted(np.flatnonzero(amounts).tolist(), key=lambda i: -amounts[i]):
        c, value = problem.constraints[i], result.constraints[i]
        side: Side = "low" if c.low is not None and value < c.low else "high"
        found.append(Violation(c.name, value, side, getattr(c, side)))
    return found


def active(
    problem: Problem, sign: float, x: Point, result: Evaluation, *, jointly: bool = False
) -> list[Active]:
    """The limits that a feasible result lies on. `sign` is −1 if f is maximised.

    Where limits can stand in for each other, relaxing one may buy nothing. `jointly` gives
    multipliers that balance the gradient together, even there.
    """
    if not problem.is_feasible(result.constraints):
        return []
    stretch = Space(problem.parameters).stretch(x)
    with np.errstate(all="ignore"):
        limits, normals = _touched(problem, x, result, stretch)
        multipliers: list[float | None] = [None] * len(limits)
        if limits and result.gradient is not None:
            fall = -sign * stretch * result.gradient
            full_rank = 0 if jointly else len({limit[:2] for limit in limits})
            multipliers = _multipliers(np.array(normals), fall, full_rank) or multipliers
    found: dict[tuple[Kind, str], Active] = {}
    for limit, multiplier in zip(limits, multipliers, strict=True):
        other = found.get(limit[:2])  # The other side of an equality.
        if other is None or (multiplier or 0) > (other.multiplier or 0):
            found[limit[:2]] = Active(*limit, multiplier)
    return list(found.values())


def _touched(
    problem: Problem, x: Point, result: Evaluation, stretch: Vector
) -> tuple[list[tuple[Kind, str, Side, float]], list[Vector]]:
    """Each with its outward normal: the gradient, in the unit cube, of what it limits."""
    limits: list[tuple[Kind, str, Side, float]] = []
    normals = []

    def test(
        kind: Kind, name: str, row: object, value: float, slopes: Vector, tolerance: float = 0
    ) -> None:
        reach = max(NEAR * np.nan_to_num(np.linalg.norm(slopes)), tolerance)
        sides: tuple[tuple[Side, int], ...] = (("low", -1), ("high", 1))
        for side, outward in sides:
            if (limit := getattr(row, side)) is not None and abs(value - limit) <= reach:
                limits.append((kind, name, side, limit))
                normals.append(outward * slopes)

    for p, value, slopes in zip(problem.parameters, x, np.diag(stretch), strict=True):
        if p.low < p.high:
            test("bound", p.name, p, value, slopes)
    rows = result.constraint_gradients
    for i, (c, value) in enumerate(zip(problem.constraints, result.constraints, strict=True)):
        slopes = stretch * (math.nan if rows is None else rows[i])
        test("constraint", c.name, c, value, slopes, c.tolerance_at(value))
    for i, row in enumerate(problem.linear):
        value = float(np.dot(row.coefficients, x))
        test("linear", f"linear[{i}]", row, value, stretch * row.coefficients)
    return limits, normals


def _multipliers(normals: Vector, fall: Vector, full_rank: int) -> list[float | None]:
    """The λ ≥ 0 with which the normals come closest to −∇f; empty if that cannot be known.

    Below `full_rank` there are many such λ, and each entry is the least that it can be.
    """
    lengths, size = np.linalg.norm(normals, axis=1), float(np.abs(fall).max())
    if not (np.isfinite(lengths).all() and math.isfinite(size)):
        return []
    lengths[lengths == 0] = 1
    units = normals / lengths[:, None]
    if np.array_equal(units @ units.T, np.eye(len(units))):  # Bounds alone need no SciPy.
        weights = np.maximum(units @ fall, 0)
    else:
        from scipy.optimize import nnls

        weights = nnls(units.T, fall / (size or 1), maxiter=100 * len(units))[0]
        if np.linalg.matrix_rank(units, tol=DEPENDENT) < full_rank:
            weights = _least(units, weights)
        weights *= size
    return [m if math.isfinite(m) else None for m in (weights / lengths).tolist()]


def _least(units: Vector, weights: Vector) -> Vector:
    """Each weight, when the others take over as much of it as they can."""
    from scipy.optimize import linprog

    least, balance = weights.copy(), weights @ units
    for i, own in enumerate(np.eye(len(units))):
        if least[i] and (found := linprog(own, A_eq=units.T, b_eq=balance)).success:
            least = np.minimum(least, np.asarray(found.x))
            least[least < DEPENDENT] = 0
    return least
