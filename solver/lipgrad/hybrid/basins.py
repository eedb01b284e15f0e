"""The local minima found so far, and the tests that keep descents out of known basins."""

import math
from bisect import bisect_left, insort

import numpy as np

from lipgrad.problem.values import Vector
from lipgrad.trials.forest import Ids
from lipgrad.trials.records import Mark
from lipgrad.trials.samples import Samples, Segments
from lipgrad.trials.vertices import Vertices

CONSULTED = 256  # Only this many of the lowest minima are compared with new points.
NEAREST_MINIMA = 3
QUADRATIC_FIT = 0.1
SAME_POINT = 1e-3  # In the unit cube.


class Basins:
    """The vertices marked "basin" or "minimum", in order of value."""

    def __init__(self, vertices: Vertices, samples: Samples) -> None:
        self._vertices, self._samples = vertices, samples
        self._ranked: list[tuple[float, int]] = []
        self._consulted: Ids | None = None

    def lowest(self, count: int | None = None) -> list[int]:
        return [vertex for _, vertex in self._ranked[:count]]

    def take_mark(self, vertex: int) -> None:
        """Bring the ranking into line with a vertex's mark."""
        entry = (self._vertices.value[vertex], vertex)
        place = bisect_left(self._ranked, entry)
        listed = self._ranked[place : place + 1] == [entry]
        if listed != (self._vertices.mark[vertex] in ("basin", "minimum")):
            self._consulted = None
            if listed:
                del self._ranked[place]
            else:
                insort(self._ranked, entry)

    def mark(self, vertex: int, mark: Mark) -> None:
        self._vertices.set_mark(vertex, mark)
        self.take_mark(vertex)

    def add(self, vertex: int, mark: Mark) -> int:
        """Record where a descent ended. Of two ends at one place, the lower stands: return that."""
        place = bisect_left(self._ranked, (self._vertices.value[vertex], vertex))
        level = [other for _, other in self._ranked[max(place - 1, 0) : place + 2]]
        for twin in dict.fromkeys(self._nearest(vertex).tolist() + level):
            if twin != vertex and self._are_one(vertex, twin):
                if self._vertices.mark[twin] == "minimum":
                    mark = "minimum"
                if self._vertices.is_better(twin, vertex):
                    vertex, twin = twin, vertex
                self.mark(twin, "examined")
        self.mark(vertex, mark)
        return vertex

    def _are_one(self, vertex: int, other: int) -> bool:
        """They are as well if only parameters that a fit does not determine lie between them."""
        samples = self._samples
        s, H = samples.x[other] - samples.x[vertex], samples.hessian(vertex)
        if np.abs(s).max() < SAME_POINT:
            return True
        is_level = math.isclose(samples.f[vertex], samples.f[other], rel_tol=SAME_POINT**2)
        return H is not None and is_level and bool(abs(s @ H @ s) < SAME_POINT**3 * abs(H).max())

    def explains(self, vertex: int, reach: float = 1) -> bool:
        """Whether a vertex lies on a quadratic bowl around a lower minimum nearby.

        On a quadratic, the rise along a segment is the mean of the slopes at its ends.
        """
        minima = self._nearest(vertex)
        if reach < 1:
            x = self._samples.x
            minima = minima[np.abs(x[minima] - x[vertex]).max(axis=1) <= reach]
        _, _, *columns = self._samples.segments(vertex, minima)
        return any(
            rise > 0 and abs(rise - (here + there) / 2) <= QUADRATIC_FIT * here
            for rise, here, there in zip(*columns, strict=True)
        )

    def is_near(self, x: Vector, distance: float) -> bool:
        return self._samples.are_near(x, distance, self._lowest_ids())

    def _nearest(self, vertex: int) -> Ids:
        return self._samples.nearest_among(self._lowest_ids(), vertex, NEAREST_MINIMA)

    def _lowest_ids(self) -> Ids:
        if self._consulted is None:
            self._consulted = np.array(self.lowest(CONSULTED), dtype=np.intp)
        return self._consulted


def drains(to: Segments, count: int) -> bool:
    """Whether f plausibly falls all the way from a vertex to one of its `count` nearest samples.

    It does if that sample is lower, and the slopes at both ends fit a convex function.
    """
    nearest = zip(to.rise[:count], to.here, to.there, strict=False)
    return any(rise > 0 and there <= rise <= here for rise, here, there in nearest)
