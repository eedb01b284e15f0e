"""Convex quadratic programs, by DAQP's dual active-set method."""

from typing import NamedTuple

import numpy as np

from lipgrad.problem.values import Vector

_EQUALITY = 5
_UNLIMITED = 1e30  # DAQP's infinity.
PRECISION = 1e-14  # To which a solution keeps its limits. Rows should have a norm of about 1.


class Solution(NamedTuple):
    d: Vector
    # For the bounds on d and then the rows: above 0 at a high limit, and below 0 at a low one.
    multipliers: Vector


def minimum(H: Vector, g: Vector, A: Vector, low: Vector, high: Vector) -> Solution | None:
    """The least of g·d + d·H·d/2, where `low` and `high` limit d and then A·d. None if it fails."""
    import daqp

    sense = (low == high) * np.intc(_EQUALITY)
    limits = np.minimum(high, _UNLIMITED), np.maximum(low, -_UNLIMITED)
    arrays = (np.array(array, dtype=float, order="C") for array in (H, g, A, *limits))
    d, _, flag, details = daqp.solve(*arrays, sense, primal_tol=PRECISION, iter_limit=5000)
    return Solution(d, details["lam"]) if flag > 0 and np.isfinite(d).all() else None


def shortest(A: Vector, low: Vector, high: Vector) -> Vector | None:
    """The shortest d with low ≤ A·d ≤ high."""
    N = A.shape[1]
    free = np.full(N, np.inf)
    found = minimum(np.eye(N), np.zeros(N), A, np.append(-free, low), np.append(free, high))
    return found.d if found else None
