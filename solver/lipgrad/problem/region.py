"""The part of the box that the linear constraints leave, and moving points into it."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from lipgrad.problem import polytope, quadratic
from lipgrad.problem.constraints import Linear, limits_of
from lipgrad.problem.parameters import Parameter
from lipgrad.problem.space import Space
from lipgrad.problem.values import Mask, Point, Vector

# These are relative to the sum of the magnitudes of a row's terms.
ROUNDING = 1e-12  # What an equality may be off by.
MARGIN = 1e-13  # What a moved point keeps from an inequality, so that it holds in any order of sum.


class Region:
    """A polytope. It works in the user's units, since a log scale would bend its faces.

    Its rows are the bounds, and then the constraints. `directions` spans the moves that keep
    every equality, as rows that are orthonormal once divided by the parameters' ranges.
    """

    def __init__(self, parameters: Sequence[Parameter], linear: Sequence[Linear]) -> None:
        self._space, self._N = Space(parameters), len(parameters)
        self._box = np.array([(p.low, p.high) for p in parameters]).T
        self._A = np.vstack([np.eye(self._N), [row.coefficients for row in linear]])
        self._low, self._high = np.hstack([self._box, limits_of(linear)])
        centre, self._is_equality, self.directions = self._survey()
        # A parameter that the constraints press against a bound stays exactly on it.
        bound = np.where(centre - self._box[0] < self._box[1] - centre, *self._box)
        self._box = np.where(self._is_equality[: self._N], bound, self._box)
        self.centre: Point = self._clipped(centre)
        self.centre = self.project(self.centre)
        if not self.contains(self.centre):
            raise ValueError("linear: what the constraints leave of the box is lost in rounding")

    def contains(self, x: Point) -> bool:
        return not self.broken(x)

    def broken(self, x: Point, tolerance: float = 0) -> list[int]:
        """The constraints that a point of the box breaks."""
        own = slice(self._N, None)
        terms = self._A[own] * x
        values = terms.sum(axis=1)
        slack = abs(terms).sum(axis=1) * np.maximum(ROUNDING * self._is_equality[own], tolerance)
        holds = (values >= self._low[own] - slack) & (values <= self._high[own] + slack)
        return list(np.flatnonzero(~holds).tolist())

    def project(self, x: Point) -> Point:
        """The point of the region that is nearest to one of the box, in the unit cube's lengths."""
        x = self._clipped(np.array(x))
        for _ in range(2):  # The second pass mends the rounding of the first.
            if self.contains(x):
                return x
            x = self._clipped(x + self._correction(x))
        pulls = [0, *10.0 ** np.arange(-14, 0)]
        nearer = (self._clipped(x + pull * np.subtract(self.centre, x)) for pull in pulls)
        return next(filter(self.contains, nearer), self.centre)

    def fold(self, x: Point, attempt: int = 0) -> Point:
        """A point inside for one outside: the further out it lies, the deeper in it goes.

        Projecting alone would put all exploring trials on the faces, and many on one corner.
        Each further `attempt` gives another point, ever further from the first.
        """
        space = self._space
        if not len(self.directions):
            return self.centre
        if attempt:
            t = np.array(space.to_unit(x))
            scatter = (t + attempt * np.log(np.arange(2.5, len(t) + 2))) % 1
            x = space.to_user((t + min(attempt / 16, 1) * (scatter - t)).tolist())
        if self.contains(x):
            return x
        t, face, centre = (np.array(space.to_unit(p)) for p in (x, self.project(x), self.centre))
        distance = 2 * math.sqrt(np.mean((t - face) ** 2))
        inside = face + distance / (1 + distance) * (centre - face)
        return self.project(space.to_user(inside.tolist()))

    def _clipped(self, x: Vector) -> Point:
        return tuple(np.clip(x, *self._box).tolist())

    def _correction(self, x: Point) -> Vector:
        """The shortest move into the region; one to its centre if that is not found."""
        stretch = self._space.stretch(x)
        norms = np.linalg.norm(self._A * stretch, axis=1)
        level, rows = self._is_equality & (norms > 0), ~self._is_equality & (norms > 0)
        norms[norms == 0] = 1
        A, values = self._A * stretch / norms[:, None], self._A @ x
        # Equalities may repeat each other, which an active-set method does not bear. So one move
        # restores them, and the rest is sought among the moves that keep them.
        off = (self._A @ self.centre - values) / norms
        move = np.linalg.lstsq(A[level], off[level], rcond=None)[0]
        if len(self.directions):
            Z = np.linalg.qr((self.directions / np.where(stretch, stretch, 1)).T)[0]
            margins = MARGIN * (abs(self._A) @ np.abs(x) + norms)
            margins[: self._N] = 0
            low = (self._low + margins - values) / norms - A @ move
            high = (self._high - margins - values) / norms - A @ move
            further = quadratic.shortest(A[rows] @ Z, low[rows], high[rows])
            if further is None:
                return np.subtract(self.centre, x)
            move = move + Z @ further
        correction: Vector = stretch * move
        return correction

    def _survey(self) -> tuple[Vector, Mask, Vector]:
        """A central point, which rows are equalities, and the directions that those leave."""
        corner, free = self._box[0], self._box[0] < self._box[1]
        with np.errstate(all="ignore"):
            width = self._box[1] - corner
            A, at_corner = (self._A * width)[:, free], self._A @ corner
            norms = np.tile(np.linalg.norm(A, axis=1), 2)
        if not np.isfinite([*norms, *at_corner]).all():
            raise ValueError("linear: the coefficients times the parameters' ranges overflow")
        # Both sides of each row, as G·u ≤ h in the unit cube of the free parameters.
        G, h = np.vstack([A, -A]), np.concatenate([self._high - at_corner, at_corner - self._low])
        is_tight, varies = norms == 0, np.isfinite(h) & (norms > 0)
        rounding = np.tile(ROUNDING * (abs(self._A) @ abs(corner)), 2)
        found = polytope.shape(G[varies] / norms[varies, None], h[varies] / norms[varies])
        if found is None or (h < -rounding)[is_tight].any():
            raise ValueError("linear: no point within the bounds meets all of these constraints")
        is_tight[varies] = found.tight
        centre, directions = corner.copy(), np.zeros((len(found.directions), self._N))
        centre[free] += found.centre * width[free]
        directions[:, free] = found.directions * width[free]
        return centre, np.logical_or(*is_tight.reshape(2, -1)), directions


@lru_cache(maxsize=32)
def region_of(parameters: tuple[Parameter, ...], linear: tuple[Linear, ...]) -> Region:
    return Region(parameters, linear)
