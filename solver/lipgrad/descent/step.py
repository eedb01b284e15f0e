"""The best move on a quadratic model, within the box, linear limits and a trust radius."""

import math
from typing import NamedTuple

import numpy as np

from lipgrad.descent.curvature import RIDGE
from lipgrad.problem import quadratic
from lipgrad.problem.quadratic import Solution
from lipgrad.problem.values import Vector

NORMAL_SHARE = 0.8  # Of the radius, what may go towards feasibility. The rest goes downhill.
ELASTIC = 1e-2  # What a move costs, against missing limits that cannot all be kept.


class Limits(NamedTuple):
    """low ≤ d ≤ high for the box, and then low ≤ A·d ≤ high for rows of norm 1."""

    A: Vector
    low: Vector
    high: Vector

    def values(self, d: Vector) -> Vector:
        return np.concatenate([d, self.A @ d])

    def excess(self, d: Vector) -> Vector:
        values = self.values(d)
        return np.maximum(np.maximum(self.low - values, values - self.high), 0)

    def seen_from(self, d: Vector) -> "Limits":
        values = self.values(d)
        return Limits(self.A, self.low - values, self.high - values)

    def widened(self, d: Vector) -> "Limits":
        """Just enough for a move to keep them. An equality moves as a whole."""
        values, level = self.values(d), self.low == self.high
        low, high = np.minimum(self.low, values - 1e-13), np.maximum(self.high, values + 1e-13)
        low, high = (
            np.where(values < self.low, low, self.low),
            np.where(values > self.high, high, self.high),
        )
        return Limits(
            self.A, np.where(level, values - 1e-13, low), np.where(level, values + 1e-13, high)
        )


def restoration(limits: Limits) -> tuple[Vector, bool]:
    """The shortest move that keeps the limits, or else one that comes close; and which it is."""
    N = limits.A.shape[1]
    broken = np.flatnonzero(limits.excess(np.zeros(N))[N:])
    if not len(broken):
        return np.zeros(N), True
    if found := quadratic.minimum(np.eye(N), np.zeros(N), *limits):
        return found.d, True
    # Least squares, with a slack variable for each row that is broken now.
    A = np.hstack([limits.A, np.eye(len(limits.A))[:, broken]])
    low, high = (
        np.insert(end, N, np.full(len(broken), far))
        for end, far in ((limits.low, -np.inf), (limits.high, np.inf))
    )
    weights = np.diag(np.append(np.full(N, ELASTIC), np.ones(len(broken))))
    found = quadratic.minimum(weights, np.zeros(len(weights)), A, low, high)
    return (found.d[:N] if found else np.zeros(N)), False


def newton(B: Vector, g: Vector, limits: Limits, damping: float = 0) -> Solution | None:
    """The minimum of g·d + d·(B + damping)·d/2, with more damping if rounding calls for it."""
    size = max(B.max(), damping)
    for ridge in (RIDGE / 100, 1e-10, 1e-7, 1e-4) if 0 < size < math.inf else ():
        H = B / size
        H.flat[:: len(g) + 1] += damping / size + ridge
        if found := quadratic.minimum(H, g / size, *limits):
            return Solution(found.d, found.multipliers * size)
    return None


def trusted(B: Vector, g: Vector, limits: Limits, normal: Vector, radius: float) -> Solution | None:
    """The model's minimum within the radius, given the shortest move that keeps the limits."""
    length = math.sqrt(normal @ normal)
    if length > NORMAL_SHARE * radius:
        normal = normal * (NORMAL_SHARE * radius / length)
        limits = limits.widened(normal)
    room = math.sqrt(radius**2 - normal @ normal)
    # The length beyond the normal move falls with the damping, and at most as its inverse.
    damping = float(np.linalg.norm(g + B @ normal)) / room or 1.0
    found, too_little = None, 0.0
    for count in range(1, 17):
        if not (attempt := newton(B, g, limits, damping)):
            break
        used = math.sqrt(max(float(attempt.d @ attempt.d - normal @ normal), 0)) / room
        if used < 1.1:
            found, enough = attempt, damping
            if used > 0.9 or damping < 1e-9 * np.abs(g).max():
                break
        else:
            too_little = damping
        if not found:
            damping *= 2 * used
        elif too_little:
            damping = math.sqrt(too_little * enough)
        else:
            damping *= max(used if count == 1 else used**2, 0.01) / count
    return found
