"""The results that have a gradient, as arrays in the unit cube, with a nearest-neighbour index."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lipgrad.values import Vector
from lipgrad.vertices import Vertices

Ids = NDArray[np.intp]

UNINDEXED = 4096  # This many of the newest samples are scanned instead of put in a tree.
ROUNDING = 1e-12  # More than that of any distance in the unit cube.
MERGE_RATIO = 8  # Each tree is at least this many times as large as the next.


class Segments(NamedTuple):
    """From each of some other samples to one vertex. Lists beat arrays at this size."""

    others: Ids
    steps: Vector
    rise: list[float]
    here: list[float]  # The slope along the segment, at the vertex.
    there: list[float]  # The same at the other end.


class Samples:
    """Rows are indexed by vertex id."""

    def __init__(self, vertices: Vertices) -> None:
        self._vertices = vertices
        N = vertices.space.dimension
        self.x: Vector = np.zeros((64, N))
        self.g: Vector = np.zeros((64, N))
        self.f: Vector = np.zeros(64)
        self.best = 0
        self._order: Ids = np.zeros(64, dtype=np.intp)  # Ids in order of arrival.
        self._count = 0
        self._trees: list[tuple[int, Any]] = []  # (start in `_order`, k-d tree), oldest first.
        self._indexed = 0
        # The unindexed samples as columns (x, ‖x‖²), so that one product gives all their distances.
        self._newest: Vector = np.zeros((N + 1, 64))

    def add(self, vertex: int) -> None:
        vertices = self._vertices
        if vertex >= len(self.f):
            spare = vertex // 2 + 1 + vertex - len(self.f)
            self.x, self.g = (np.pad(rows, ((0, spare), (0, 0))) for rows in (self.x, self.g))
            self.f, self._order = np.pad(self.f, (0, spare)), np.pad(self._order, (0, spare))
        self.x[vertex] = x = vertices.space.to_unit(vertices.x[vertex])
        self.g[vertex] = vertices.slopes[vertex]
        self.f[vertex] = vertices.value[vertex]
        self._order[self._count] = vertex
        column = self._count - self._indexed
        if column == self._newest.shape[1]:
            self._newest = np.pad(self._newest, ((0, 0), (0, column)))
        self._newest[:, column] = (*x, math.hypot(*x) ** 2)
        self._count += 1
        if vertices.is_better(vertex, self.best):
            self.best = vertex

    def nearest(self, vertex: int, k: int) -> Ids:
        """The k samples nearest to a vertex, itself among them.

        The answer does not depend on how the samples are spread over trees, which differs after
        a restart: each tree is asked for all its ties, and ties then go by id.
        """
        if self._count - self._indexed > UNINDEXED:
            self._index()
        x, reach, found = self.x[vertex], math.inf, []
        for start, tree in self._trees:
            rows, reach = _query(tree, x, k, reach)
            found.append(self._order[start + rows])
        # ‖y − x‖² − ‖x‖², good enough to rule out all but a few.
        squares = np.array([*(-2 * x).tolist(), 1]) @ self._newest[:, : self._count - self._indexed]
        limit = reach**2 - x @ x
        if reach == math.inf and len(squares) > k:
            limit = np.partition(squares, k)[k]
        found.append(self._order[self._indexed + (squares <= limit + ROUNDING).nonzero()[0]])
        return self.nearest_among(np.concatenate(found), vertex, k)

    def nearest_among(self, ids: Ids, vertex: int, k: int) -> Ids:
        offsets = self.x.take(ids, axis=0) - self.x[vertex]
        distances = np.einsum("ij,ij->i", offsets, offsets)
        if len(ids) > 8 * k:
            close = np.flatnonzero(distances <= np.partition(distances, k)[k])
            ids, distances = ids[close], distances[close]
        return ids[np.lexsort((ids, distances))[:k]]

    def segments(self, vertex: int, others: Ids) -> Segments:
        steps = self.x[vertex] - self.x.take(others, axis=0)
        rise, here = self.f[vertex] - self.f.take(others), steps.dot(self.g[vertex])
        there = np.einsum("ij,ij->i", steps, self.g.take(others, axis=0))
        return Segments(others, steps, rise.tolist(), here.tolist(), there.tolist())

    def _index(self) -> None:
        from scipy.spatial import cKDTree  # Slow to import, and small studies never need it.

        start = self._indexed
        while self._trees and self._trees[-1][1].n < MERGE_RATIO * (self._count - start):
            start, _ = self._trees.pop()
        points = self.x[self._order[start : self._count]]
        self._trees.append((start, cKDTree(points, leafsize=32, balanced_tree=False)))
        self._indexed = self._count


def _query(tree: Any, x: Vector, k: int, reach: float) -> tuple[Ids, float]:
    """A tree's rows that may be among the k nearest, and a distance that surely holds k."""
    distances, rows = tree.query(x, k + 1, distance_upper_bound=reach)
    reach = min(reach, float(distances[k - 1]) + ROUNDING)
    if distances[k] <= reach:
        return np.array(tree.query_ball_point(x, reach), dtype=np.intp), reach
    return rows[rows < tree.n], reach
