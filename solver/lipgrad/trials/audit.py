"""Noticing gradients that contradict the values, from the results of the search itself."""

import math
from dataclasses import dataclass
from operator import sub
from typing import Any

import numpy as np

from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.values import Point
from lipgrad.trials.vertices import Vertices

NEAR = 0.02  # In the unit cube. Over longer steps a correct gradient predicts little.
EVIDENCE = 8  # Comparisons needed for a warning.
RECENT = 16  # Under constraints a descent is often far from the best, so it looks this far back.
# Steps often follow a constraint, and then the least error in its gradient outweighs its change.
# So under constraints, a step counts only for values that change by this part of the most possible.
ACROSS = 0.1


@dataclass
class Tally:
    """The evidence on one output's gradient."""

    missing: int = 0
    flat: int = 0
    sloped: int = 0
    agree: int = 0
    opposite: int = 0
    wrong_size: int = 0

    def count_step(self, change: float, s0: float, s1: float) -> None:
        """Over a short step whose two end slopes do not cancel, a value changes by their mean."""
        if abs(s1 - s0) < 2 * abs(s0 + s1):
            ratio = 2 * change / (s0 + s1)
            if ratio < 0:
                self.opposite += 1
            elif 0.6 < ratio < 1.6:
                self.agree += 1
            else:
                self.wrong_size += 1

    @property
    def is_absent(self) -> bool:
        return self.missing >= EVIDENCE and not (self.sloped or self.flat)

    def fault(self, output: str) -> str | None:
        """A few misses are normal, from ripples or noise, so it takes a large majority."""
        wrong = self.opposite + self.wrong_size
        if self.flat >= max(EVIDENCE, self.sloped):
            return f"{'nearly ' * bool(self.sloped)}every gradient is zero although {output} varies"
        if wrong >= max(EVIDENCE, 3 * self.agree):
            how = "the other way" if self.opposite > self.wrong_size else "by another amount"
            return f"in {wrong} of {wrong + self.agree} short steps, {output} changed {how}"
        return None


class GradientAudit:
    """Compares each result with the best one before it, or else with a recent one nearby.

    Zero gradients are no fault on a plateau, where the values are equal too.
    """

    def __init__(self, vertices: Vertices) -> None:
        self._vertices = vertices
        self._free = [axis.index for axis in vertices.space.axes]
        self._is_constrained = bool(vertices.problem.constraints or vertices.problem.linear)
        # For f, and then for each constraint.
        self._tallies = [Tally() for _ in range(1 + len(vertices.problem.constraints))]

    def compare(self, vertex: int, other: int) -> None:
        self._count_kinds(vertex)
        recent = range(vertex - 1, max(vertex - 1 - RECENT, 0), -1) if self._is_constrained else ()
        for start in (other, *recent):
            if self._vertices.result[start] and (step := self._short_step(start, vertex)):
                self._count_step(start, vertex, step)
                return

    def _short_step(self, start: int, end: int) -> Point | None:
        x, space = self._vertices.x, self._vertices.space
        if not space.axes:
            return None
        first = space.axes[0]
        t0, t1 = (first.to_unit(x[vertex][first.index]) for vertex in (start, end))
        if abs(t1 - t0) > NEAR:  # One coordinate rules most pairs out.
            return None
        a, b = space.to_unit(x[start]), space.to_unit(x[end])
        return tuple(map(sub, b, a)) if math.dist(a, b) <= NEAR else None

    def _count_kinds(self, vertex: int) -> None:
        result, before = self._vertices.result[vertex], self._vertices.result[vertex - 1]
        assert result is not None
        earlier = self._outputs(before) if before else []
        is_excused = self._vertices.source[vertex] == "known" or self._vertices.fixed_for(vertex)
        for i, (tally, (value, size)) in enumerate(
            zip(self._tallies, self._outputs(result), strict=True)
        ):
            if math.isnan(size):
                tally.missing += not is_excused
            elif size:
                tally.sloped += 1
            elif earlier and earlier[i][1] == 0:
                tally.flat += not math.isclose(value, earlier[i][0], rel_tol=1e-6)

    def _outputs(self, result: Evaluation) -> list[tuple[float, float]]:
        """Each value with its largest derivative, which is NaN if they are missing."""
        gradient, rows = result.gradient, result.constraint_gradients
        sizes = [
            math.nan if gradient is None else max([abs(gradient[j]) for j in self._free], default=0)
        ]
        if rows is None:
            sizes += [math.nan] * len(result.constraints)
        else:
            sizes += abs(rows[:, self._free]).max(axis=1, initial=0).tolist()
        return list(zip((result.f, *result.constraints), sizes, strict=True))

    def _count_step(self, start: int, end: int, step: Point) -> None:
        (v0, s0, n0), (v1, s1, n1) = (self._along(vertex, step) for vertex in (start, end))
        constraints = self._vertices.problem.constraints
        for i, tally in enumerate(self._tallies):
            change, least = abs(v1[i] - v0[i]), 1e-6 * abs(v0[i])
            if i:
                least = max(least, constraints[i - 1].tolerance_at(v0[i]))
            steepest = max(n0[i], n1[i]) * math.hypot(*step) if self._is_constrained else 0
            if change > least and max(change, abs(s0[i] + s1[i]) / 2) >= ACROSS * steepest:
                tally.count_step(v1[i] - v0[i], s0[i], s1[i])

    def _along(self, vertex: int, step: Point) -> tuple[Point, list[float], list[float]]:
        """The values, their slopes along the step, and their gradients' norms in the unit cube."""
        x, result = self._vertices.x[vertex], self._vertices.result[vertex]
        assert result is not None
        rows = np.full((len(self._tallies), len(x)), math.nan)
        rows[0] = result.gradient or math.nan
        rows[1:] = math.nan if result.constraint_gradients is None else result.constraint_gradients
        with np.errstate(all="ignore"):
            rows = (rows * self._vertices.space.stretch(x))[:, self._free]
            slopes, norms = rows @ step, np.linalg.norm(rows, axis=1)
        return (result.f, *result.constraints), slopes.tolist(), norms.tolist()

    def warnings(self) -> list[str]:
        names = [f"constraint {name!r}" for name in self._vertices.problem.outputs.flat]
        outputs = list(zip(["f", *names], self._tallies, strict=True))
        found = []
        if absent := [output for output, tally in outputs if tally.is_absent]:
            which = "" if absent[0] == "f" else f" for {absent[0]}"
            found.append(
                f"no result has a gradient{which}, so the search is slow: try finite differences"
            )
        if faults := [fault for output, tally in outputs if (fault := tally.fault(output))]:
            found.append(
                f"the gradients contradict the values: {'; '.join(faults[:3])}; "
                "test them with `lipgrad check`"
            )
        return found

    def save(self) -> dict[str, Any]:
        own, *others = self._tallies
        rows = [list(vars(tally).values()) for tally in others]
        return vars(own) | ({"constraints": rows} if rows else {})

    def load(self, state: dict[str, Any]) -> None:
        counts = dict(state)
        rows = counts.pop("constraints", None) or [()] * (len(self._tallies) - 1)
        self._tallies = [Tally(**counts), *(Tally(*row) for row in rows)]
