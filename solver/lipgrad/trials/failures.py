"""Where the simulator fails, as far as the latest trials show it."""

import numpy as np

from lipgrad.problem.values import Vector
from lipgrad.trials.vertices import Vertices

REMEMBERED = 1024  # So that the cost of a trial stays flat.
FREQUENT = 0.25  # The share of failed trials above which the search takes fewer risks.
JURY = 5  # Enough neighbours that failures at random seldom have the majority.


class Failures:
    def __init__(self, vertices: Vertices) -> None:
        self._vertices = vertices
        # A ring of the latest trials' places in the unit cube, filled only once a trial has failed.
        self._ids = np.zeros(REMEMBERED, dtype=np.intp)
        self._x: Vector = np.zeros((REMEMBERED, vertices.space.dimension))
        self._placed = 0

    def around(self, x: Vector, count: int) -> tuple[list[int], list[int]]:
        """Of so many trials nearest to a point, those that failed and those that worked."""
        self._catch_up()
        offsets, status = self._x - x, self._vertices.status
        failed: list[int] = []
        worked: list[int] = []
        for trial in self._ids[np.lexsort((self._ids, (offsets**2).sum(axis=1)))].tolist():
            if len(failed) + len(worked) == count:
                break
            if trial and status[trial] in ("failed", "completed"):
                (failed if status[trial] == "failed" else worked).append(trial)
        return failed, worked

    def surround(self, x: Vector) -> bool:
        """Whether most of the trials nearest to a point have failed."""
        return self._votes(x) > JURY // 2

    def threaten(self, x: Vector) -> bool:
        """Whether a point had better not be tried. While failures are frequent, one is enough."""
        return self._votes(x) > (0 if self.are_frequent else JURY // 2)

    @property
    def are_several(self) -> bool:
        return self._vertices.counts["failed"] > JURY // 2

    @property
    def are_frequent(self) -> bool:
        counts = self._vertices.counts
        return counts["failed"] > FREQUENT * (counts["failed"] + counts["completed"])

    def _votes(self, x: Vector) -> int:
        return len(self.around(x, JURY)[0]) if self.are_several else 0

    def _catch_up(self) -> None:
        vertices = self._vertices
        for trial in range(max(self._placed, len(vertices) - REMEMBERED) + 1, len(vertices) + 1):
            place, counts = trial % REMEMBERED, trial not in vertices.excluded
            self._ids[place] = trial if counts else 0
            self._x[place] = vertices.space.to_unit(vertices.x[trial]) if counts else 0
        self._placed = len(vertices)
