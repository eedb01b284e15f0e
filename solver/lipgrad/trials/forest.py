"""A nearest-neighbour index that grows: a few k-d trees, which are merged as they fill."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgrad.problem.values import Vector

Ids = NDArray[np.intp]

ROUNDING = 1e-12  # More than that of any distance in the unit cube.
MERGE_RATIO = 8  # Each tree is at least this many times as large as the next.


class Forest:
    """Its methods take `x`, the points as rows by id, since that array moves as it grows."""

    def __init__(self) -> None:
        self.size = 0
        self._trees: list[tuple[Ids, Any]] = []  # Oldest first, each with the ids of its rows.
        self._answers: dict[tuple[int, int], tuple[Ids, Vector]] = {}  # By (id, k), found ahead.

    def add(self, x: Vector, ids: Ids) -> None:
        """Index more points. The first call must bring more than any k."""
        from scipy.spatial import cKDTree  # Slow to import, and small studies never need it.

        self.size += len(ids)
        while self._trees and len(self._trees[-1][0]) < MERGE_RATIO * len(ids):
            ids = np.concatenate([self._trees.pop()[0], ids])
        self._trees.append((ids, cKDTree(x[ids], leafsize=32, balanced_tree=False)))
        self._answers.clear()

    def around(self, x: Vector, vertex: int, k: int, upcoming: Iterable[int]) -> tuple[Ids, float]:
        """The k ids nearest to a vertex with all that tie, and a distance that surely holds them.

        A call to a tree costs several times what its search does, so the same call also answers
        for the vertices that are likely to be asked about next.
        """
        if not self._trees:
            return np.zeros(0, dtype=np.intp), math.inf
        if (vertex, k) not in self._answers:
            self._search(x, [vertex, *(v for v in upcoming if (v, k) not in self._answers)], k)
        ids, distances = self._answers.pop((vertex, k))
        reach = float(distances[k - 1]) + ROUNDING
        if distances[k] > reach:
            return ids[:k], reach
        ties = [ids[tree.query_ball_point(x[vertex], reach)] for ids, tree in self._trees]
        return np.concatenate(ties), reach

    def _search(self, x: Vector, vertices: list[int], k: int) -> None:
        points, (ids, tree) = x.take(vertices, axis=0), self._trees[0]
        distances, rows = tree.query(points, k + 1)
        found = ids[rows]
        for ids, tree in self._trees[1:]:
            more, rows = tree.query(points, k + 1, distance_upper_bound=distances[:, k].max())
            distances = np.concatenate([distances, more], axis=1)
            found = np.concatenate([found, ids.take(rows, mode="clip")], axis=1)
            order = np.arange(len(points))[:, None], distances.argsort()[:, : k + 1]
            distances, found = distances[order], found[order]
        for row, vertex in enumerate(vertices):
            self._answers[vertex, k] = found[row], distances[row]
