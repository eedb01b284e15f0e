"""The proven bound on the optimum, from Theorem 1 and a Lipschitz constant K of the gradient."""

import math
from dataclasses import dataclass
from heapq import heappush, heapreplace

import numpy as np

from lipgrad.paper.partition import Partition
from lipgrad.problem.values import Vector

WINDOW = 256  # K is tested on each pair of trials whose ids are at most this far apart.
ROUNDING = 1e-12  # The relative error that values and gradients are allowed.


@dataclass(frozen=True)
class Bound:
    """No point of the box is better than `value`, which is `gap` away from the best result.

    Both are None while nothing is proven: while some box has no gradient to bound it by, or if
    the results contradict the constant. They need one of at least `observed_lipschitz`.
    There is no gap either while no result is feasible.
    """

    value: float | None
    gap: float | None
    observed_lipschitz: float
    contradicted: bool

    def within(self, gap: float) -> bool:
        return self.gap is not None and self.gap <= gap


class Certificate:
    """Works in the user's units, where K is stated. It follows from the results alone."""

    def __init__(self, partition: Partition, K: float) -> None:
        self.K = K
        self._partition, self._vertices = partition, partition.vertices
        self._sign = partition.vertices.space.sign
        self._free = [axis.index for axis in partition.vertices.space.axes]
        self._observed = 0.0
        # Between closer points, differences are mostly the simulator's rounding.
        widths = [axis.high - axis.low for axis in partition.vertices.space.axes]
        self._nearest = 1e-5 * min(widths, default=0.0)
        # A row per vertex: f, then x and the gradient on the free axes. NaN without a gradient.
        self._rows = np.empty((0, 1 + 2 * len(self._free)))
        # (bound, box). A box's bound only rises, so a stale entry is mended when it is on top.
        self._heap: list[tuple[float, int]] = []
        for vertex in range(1, len(self._vertices) + 1):
            self.take_result(vertex)

    def bound(self) -> Bound:
        violation, best = self._vertices.standing[self._vertices.best]
        lowest = self._lowest()
        # The best point lies in some box, so a valid K cannot put every box above it.
        contradicted = self._observed > self.K or lowest > best
        if contradicted or not math.isfinite(best - lowest):
            return Bound(None, None, self._observed, contradicted)
        return Bound(
            self._sign * lowest, None if violation else best - lowest, self._observed, False
        )

    def _lowest(self) -> float:
        heap = self._heap
        for box in range(len(heap) + 1, len(self._partition) + 1):
            heappush(heap, (self._box_bound(box), box))
        while heap:
            stored, box = heap[0]
            current = self._box_bound(box)
            if current <= stored:
                return current
            heapreplace(heap, (current, box))
        return -math.inf

    def _box_bound(self, box: int) -> float:
        """The minimum over a box of the minorant Q of (Qmin2), which is at least the paper's R.

        Q holds everywhere, so the parent's vertex bounds a box whose own trial is still out.
        """
        partition, vertices = self._partition, self._vertices
        a, b = partition.diagonal(box)
        bound = -math.inf
        for vertex in (partition.vertex[box], partition.vertex[partition.parent[box]]):
            x, result = vertices.x[vertex], vertices.result[vertex]
            if result is None or (gradient := result.gradient) is None:
                continue
            Q = self._sign * result.f
            Q -= ROUNDING * abs(Q)
            for j in self._free:  # Q is concave and separable: each term is least at an end.
                g, s, t = self._sign * gradient[j], a[j] - x[j], b[j] - x[j]
                term = min(s * (g - 0.5 * self.K * s), t * (g - 0.5 * self.K * t))
                Q += term - ROUNDING * abs(term)
            if math.isfinite(Q):
                bound = max(bound, Q)
        return bound

    def take_result(self, vertex: int) -> None:
        """Test K on a result, by (LGOP_K) and by |f(y) − f(x) − ∇f(x)·(y − x)| ≤ K‖y − x‖²/2."""
        x, result = self._vertices.x[vertex], self._vertices.result[vertex]
        if result is None or (gradient := result.gradient) is None:
            return
        if vertex >= len(self._rows):
            spare = np.full((vertex + WINDOW, self._rows.shape[1]), np.nan)
            self._rows = np.vstack([self._rows, spare])
        N = len(self._free)
        others = self._rows[max(vertex - WINDOW, 0) : vertex + WINDOW + 1]
        row = self._rows[vertex]
        row[:] = [result.f, *(v[j] for v in (x, gradient) for j in self._free)]
        with np.errstate(all="ignore"):
            change, size = others - row, np.abs(others) + np.abs(row)
            step, turn = change[:, 1 : 1 + N], change[:, 1 + N :]
            length = _norms(step)
            by_gradients = (_norms(turn) - ROUNDING * _norms(size[:, 1 + N :])) / length
            # Summing the test from both ends makes it the same whichever result came first.
            mean_slope = ((others[:, 1 + N :] + row[1 + N :]) * step).sum(axis=1) / 2
            miss = np.abs(change[:, 0] - mean_slope) - ROUNDING * (size[:, 0] + np.abs(mean_slope))
            needed = np.maximum(by_gradients, 2 * miss / length**2)[length > self._nearest]
        self._observed = float(needed[np.isfinite(needed)].max(initial=self._observed))


def _norms(rows: Vector) -> Vector:
    norms: Vector = np.sqrt((rows * rows).sum(axis=1))
    return norms
