"""Deterministic low-discrepancy points. The n-th follows from n, so a count is all their state."""

import math
from functools import cache

import numpy as np

from lipgrad.problem.values import Vector

GOLDEN = (math.sqrt(5) - 1) / 2


@cache
def _strides(N: int) -> Vector:
    root = 2.0  # Of r^(N+1) = r + 1: the golden ratio of N dimensions.
    for _ in range(64):
        root = (1 + root) ** (1 / (N + 1))
    return np.array([root**-j for j in range(1, N + 1)])


def scout(n: int, N: int) -> Vector:
    """A Kronecker sequence that starts at the centre of the unit cube."""
    return (0.5 + n * _strides(N)) % 1


def probe(n: int, centre: Vector) -> Vector:
    """`centre` with one coordinate moved: the axes in turn, each covered ever more finely."""
    sweep, axis = divmod(n, len(centre))
    x = centre.copy()
    x[axis] = (x[axis] + (sweep + 1) * GOLDEN) % 1
    return x
