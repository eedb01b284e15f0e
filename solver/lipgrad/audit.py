"""Noticing gradients that contradict the values, from the results of the search itself."""

import math
from operator import mul, sub
from typing import Any

from lipgrad.vertices import Vertices

NEAR = 0.02  # In the unit cube. Over longer steps a correct gradient predicts little.
EVIDENCE = 8  # Comparisons needed for a warning.


class GradientAudit:
    """Compares each result with the best one before it.

    Over a short step whose two end slopes do not cancel, f changes by their mean. A few misses are
    normal, from ripples or noise, so it takes a large majority to raise a warning.
    """

    def __init__(self, vertices: Vertices) -> None:
        self._vertices = vertices
        self._tally = {"flat": 0, "sloped": 0, "agree": 0, "opposite": 0, "wrong_size": 0}

    def compare(self, vertex: int, other: int) -> None:
        vertices = self._vertices
        g1, g0 = vertices.slopes[vertex], vertices.slopes[other]
        change = vertices.value[vertex] - vertices.value[other]
        if not g1 or not g0 or abs(change) <= 1e-6 * abs(vertices.value[other]):
            return
        self._tally["sloped" if any(g1) or any(g0) else "flat"] += 1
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

    def warnings(self) -> list[str]:
        tally = self._tally
        wrong = tally["opposite"] + tally["wrong_size"]
        if tally["flat"] >= EVIDENCE and not tally["sloped"]:
            fault = "every gradient is zero although f varies"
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
