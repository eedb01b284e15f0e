"""The results that have a gradient, as arrays in the unit cube, with a nearest-neighbour index."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lipgrad.problem.constraints import limits_of
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.space import clamp
from lipgrad.problem.values import Point, Vector
from lipgrad.trials.failures import Failures
from lipgrad.trials.forest import ROUNDING, Forest, Ids
from lipgrad.trials.order import outputs
from lipgrad.trials.vertices import Vertices

UNINDEXED = 4096  # This many of the newest samples are scanned instead of put in a tree.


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
        self.failures = Failures(vertices)
        problem = vertices.problem
        self.is_constrained = bool(problem.constraints)
        self.limits: Vector = limits_of(problem.constraints)
        self._free = [axis.index for axis in vertices.space.axes]
        self._linear = np.array([row.coefficients for row in problem.linear])
        self._linear_limits = limits_of(problem.linear)
        self.outputs = lru_cache(512)(self._outputs)
        self.hessian = lru_cache(256)(self._hessian)
        self._order: Ids = np.zeros(64, dtype=np.intp)  # Ids in order of arrival.
        self._count = 0
        self._forest = Forest()  # Of the first in that order.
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
        self.f[vertex] = clamp(vertices.standing[vertex].value)
        self._order[self._count] = vertex
        column = self._count - self._forest.size
        if column == self._newest.shape[1]:
            self._newest = np.pad(self._newest, ((0, 0), (0, column)))
        self._newest[:, column] = (*x, math.hypot(*x) ** 2)
        self._count += 1
        if vertices.is_better(vertex, self.best):
            self.best = vertex

    def has(self, vertex: int) -> bool:
        return self._vertices.slopes[vertex] is not None

    def has_failed(self, vertex: int) -> bool:
        return self._vertices.status[vertex] == "failed"

    def place(self, vertex: int) -> Point:
        """Where any trial lies, with a result or not."""
        return self._vertices.space.to_unit(self._vertices.x[vertex])

    def is_feasible(self, vertex: int) -> bool:
        return not self._vertices.standing[vertex].violation

    def _result(self, vertex: int) -> Evaluation:
        result = self._vertices.result[vertex]
        assert result is not None
        return result

    def is_fit(self, vertex: int) -> bool:
        return self._result(vertex).residual_count is not None

    def _outputs(self, vertex: int) -> tuple[Vector, Vector]:
        return outputs(self._result(vertex), self._vertices.x[vertex], self._vertices.space)

    def excess(self, vertex: int) -> Vector:
        c = self.outputs(vertex)[0]
        excess: Vector = np.maximum(np.maximum(self.limits[0] - c, c - self.limits[1]), 0)
        return excess

    def _hessian(self, vertex: int) -> Vector | None:
        result, x, space = self._result(vertex), self._vertices.x[vertex], self._vertices.space
        if result.hessian is None:
            return None
        stretch = space.stretch(x)
        return (
            space.sign
            * (result.hessian * stretch * stretch[:, None])[np.ix_(self._free, self._free)]
        )

    def linear(self, vertex: int) -> tuple[Vector, Vector, Vector] | None:
        """The linear constraints as limits on a move from a sample: rows of norm 1, low, high."""
        if not len(self._linear):
            return None
        x = self._vertices.x[vertex]
        A = (self._linear * self._vertices.space.stretch(x))[:, self._free]
        norms = np.linalg.norm(A, axis=1)
        low, high = (self._linear_limits - self._linear @ x) / norms
        keep = norms > 0
        return (
            (A / norms[:, None])[keep],
            np.minimum(low, 0)[keep] - 1e-13,
            np.maximum(high, 0)[keep] + 1e-13,
        )

    def nearest(self, vertex: int, k: int, upcoming: Iterable[int] = ()) -> Ids:
        """The k samples nearest to a vertex, itself among them. `upcoming` only makes it faster.

        The answer does not depend on how the samples are spread over trees, which differs after
        a restart: the trees give all their ties, and ties then go by id.
        """
        forest = self._forest
        if self._count - forest.size > UNINDEXED:
            forest.add(self.x, self._order[forest.size : self._count])
        x = self.x[vertex]
        indexed, reach = forest.around(self.x, vertex, k, upcoming)
        # ‖y − x‖² − ‖x‖², good enough to rule out all but a few.
        squares = np.array([*(-2 * x).tolist(), 1]) @ self._newest[:, : self._count - forest.size]
        limit = reach**2 - x @ x
        if reach == math.inf and len(squares) > k:
            limit = np.partition(squares, k)[k]
        scanned = self._order[forest.size + (squares <= limit + ROUNDING).nonzero()[0]]
        return self.nearest_among(np.concatenate([indexed, scanned]), vertex, k)

    def are_near(self, x: Vector, distance: float, among: Ids | None = None) -> bool:
        """Whether any is so near a point. It scans them all, unless `among` names some."""
        offsets = self.x[self._order[: self._count] if among is None else among] - x
        return bool((np.einsum("ij,ij->i", offsets, offsets) <= distance**2).any())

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
