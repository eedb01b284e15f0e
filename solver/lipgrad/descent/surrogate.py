"""A model of higher order, for valleys that bend. Many workers give it enough samples.

It is a Gaussian process on top of the quadratic model, fitted to the values and gradients around
the base. Its kernel is a sum of powers of z·z′, where z is the offset from the base, so it is a
polynomial that keeps the base's own value and gradient.
"""

import math
from contextlib import suppress

import numpy as np

from lipgrad.descent.curvature import NEIGHBOURS, convex
from lipgrad.descent.step import Limits, newton
from lipgrad.problem.values import Vector

NUMBERS = 300  # Values and derivatives that are fitted, at most. The cost goes as the cube.
MOST_SAMPLES = 50
LEAST_SAMPLES = 5
DEGREE = 5
BEYOND = 3  # How far it is followed, in distances of its samples.
ITERATIONS = 8

# [k, p]: the coefficient of t^p in the kernel's k-th derivative.
_SERIES = [
    [math.perm(p + k, k) * (2 <= p + k <= DEGREE) for p in range(DEGREE + 1)] for k in range(4)
]


def sample_count(N: int) -> int:
    return min(NUMBERS // (N + 1), MOST_SAMPLES)


def moves(
    g: Vector,
    B: Vector,
    secants: tuple[Vector, Vector, Vector],
    limits: Limits,
    least: float,
    most: float,
) -> list[Vector]:
    """To the minima of two models, each followed for between `least` and `most`.

    One keeps to the nearest samples. The other takes f to be a polynomial far and wide, which
    gains much where that is so, and misleads where it is not.
    """
    found, count = [], min(sample_count(len(g)), len(secants[0]))
    if count < LEAST_SAMPLES:
        return []
    for size, quantile, span in (min(count, NEIGHBOURS * (len(g) + 1)), 0.5, 2), (count, 0.9, 4):
        S, Y, rise = (column[:size] for column in secants)
        reach = float(np.quantile(np.linalg.norm(S, axis=1), quantile))
        with suppress(np.linalg.LinAlgError):
            model = Surrogate(g, B, S, Y, rise, span * reach)
            found.append(model.minimum(limits, min(max(BEYOND * reach, least), most)))
    return [move for move in found if move.any()]


class Surrogate:
    def __init__(
        self, g: Vector, B: Vector, S: Vector, Y: Vector, rise: Vector, unit: float
    ) -> None:
        """At the distance `unit`, each power is expected to matter as much as the last."""
        self._g, self._B, self._unit = g, B, unit
        self._Z = Z = S / unit
        missed = np.column_stack([rise - (S @ B * S).sum(axis=1) / 2, (Y - S @ B) * self._unit])
        K, N = Z.shape
        k0, k1, k2, _ = _kernel(Z @ Z.T)
        C = np.empty((K, N + 1, K, N + 1))
        C[:, 0, :, 0] = k0
        C[:, 0, :, 1:] = k1[:, :, None] * Z[:, None]
        C[:, 1:, :, 0] = k1[:, None] * Z.T
        C[:, 1:, :, 1:] = np.einsum("ij,ja,ib->iajb", k2, Z, Z)
        for axis in range(1, N + 1):
            C[:, axis, :, axis] += k1
        C = C.reshape(missed.size, -1)
        # What the next power would add is noise, so far samples count for little.
        squares = (Z * Z).sum(axis=1)[:, None]
        noise = np.column_stack([squares, np.full((K, N), DEGREE + 1)]) * squares**DEGREE
        sizes = np.sqrt(C.diagonal() + noise.ravel())
        C = C / sizes / sizes[:, None]
        np.fill_diagonal(C, 1 + 1e-11)
        weights = (np.linalg.solve(C, missed.ravel() / sizes) / sizes).reshape(K, N + 1)
        self._a, self._b = weights[:, 0], weights[:, 1:]

    def at(self, d: Vector) -> tuple[float, Vector, Vector]:
        """The change of f along a move, and the gradient and Hessian there."""
        Z, a, b, z = self._Z, self._a, self._b, d / self._unit
        (k0, k1, k2, k3), bz = _kernel(Z @ z), b @ z
        cross = (Z.T * k2) @ b
        return (
            float(d @ (self._g + self._B @ d / 2) + a @ k0 + bz @ k1),
            self._g + self._B @ d + ((a * k1 + bz * k2) @ Z + k1 @ b) / self._unit,
            self._B + ((Z.T * (a * k2 + bz * k3)) @ Z + cross + cross.T) / self._unit**2,
        )

    def minimum(self, limits: Limits, radius: float) -> Vector:
        """Newton's method from the base, until it leaves the radius."""
        d = np.zeros(len(self._g))
        value, g, H = self.at(d)
        for _ in range(ITERATIONS):
            B = convex(H)
            if B is None or not (found := newton(B, g, limits.seen_from(d))):
                break
            step = found.d * min(1, radius / (np.linalg.norm(found.d) or 1))
            for _ in range(5):
                if (there := self.at(d + step))[0] < value:
                    break
                step = step / 3
            else:
                break
            d, (value, g, H) = d + step, there
            if d @ d > 0.9 * radius**2 or step @ step < 1e-8 * (d @ d):
                break
        return d


def _kernel(t: Vector) -> Vector:
    """The sum of t^p from p = 2 to the degree, and its first three derivatives."""
    powers = np.cumprod([np.ones_like(t), *[t] * DEGREE], axis=0)
    return np.tensordot(_SERIES, powers, 1)
