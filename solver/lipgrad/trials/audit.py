"""Noticing gradients that contradict the values, from the results of the search itself."""

import math
from operator import mul, sub
from typing import Any

from lipgrad.trials.vertices import Vertices

NEAR = 0.02  # In the unit cube. Over longer steps a correct gradient predicts little.
EVIDENCE = 8  # Comparisons needed for a warning.


class GradientAudit:
    """Compares each result with the best one before it.

    Over a short step whose two end slopes do not cancel, f changes by their mean. A few misses are
    normal, from ripples or noise, so it takes a large majority to raise a warning.
    """

    def __init__(self, vertices: Vertices) -> None:
        self._vertices = vertices
        self._tally = dict.fromkeys(
            ("missing", "flat", "sloped", "agree", "opposite", "wrong_size"), 0
        )

    def compare(self, vertex: int, other: int) -> None:
        vertices = self._vertices
        g1, g0 = vertices.slopes[vertex], vertices.slopes[other]
        self._count_kind(vertex)
        change = vertices.value[vertex] - vertices.value[other]
        if not g1 or not g0 or abs(change) <= 1e-6 * abs(vertices.value[other]):
            return
        first = vertices.space.axes[0]
        ends = [first.to_unit(vertices.x[end][first.index]) for end in (other, vertex)]
        if abs(ends[1] - ends[0]) > NEAR:  # One coordinate rules most pairs out.
            return
        a, b = vertices.space.to_unit(vertices.x[other]), vertices.space.to_unit(vertices.x[vertex])
        if math.dist(a, b) > NEAR:
            return
        step = list(map(sub, b, a))
        s0, s1 = sum(map(mul, g0, step)), sum(map(mul, g1, step))
        if abs(s1 - s0) < 2 * abs(s0 + s1):
            ratio = 2 * change / (s0 + s1)
            self._tally[
                "opposite" if ratio < 0 else "agree" if 0.6 < ratio < 1.6 else "wrong_size"
            ] += 1

    def _count_kind(self, vertex: int) -> None:
        """Zero gradients are no fault on a plateau, where the values are equal too."""
        slopes, value = self._vertices.slopes, self._vertices.value
        own, before = slopes[vertex], slopes[vertex - 1]
        if own is None:
            self._tally["missing"] += self._vertices.source[vertex] != "known"
        elif any(own):
            self._tally["sloped"] += 1
        elif before and not any(before):
            self._tally["flat"] += not math.isclose(value[vertex], value[vertex - 1], rel_tol=1e-6)

    def warnings(self) -> list[str]:
        tally = self._tally
        wrong = tally["opposite"] + tally["wrong_size"]
        if tally["missing"] >= EVIDENCE and not (tally["sloped"] or tally["flat"]):
            return ["no result has a gradient, so the search is slow: try finite differences"]
        if tally["flat"] >= max(EVIDENCE, tally["sloped"]):
            fault = (
                f"{'nearly ' if tally['sloped'] else ''}every gradient is zero although f varies"
            )
        elif wrong >= max(EVIDENCE, 3 * tally["agree"]):
            how = (
                "the other way" if tally["opposite"] > tally["wrong_size"] else "by another amount"
            )
            fault = f"in {wrong} of {wrong + tally['agree']} short steps, f changed {how}"
        else:
            return []
        return [f"the gradients contradict the values: {fault}; test them with `lipgrad check`"]

    def save(self) -> dict[str, Any]:
        return dict(self._tally)

    def load(self, state: dict[str, Any]) -> None:
        self._tally = dict(state)
