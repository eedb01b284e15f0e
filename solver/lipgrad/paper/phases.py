"""The algorithm (Section 3): exploration and record improvement, without barriers.

An iteration selects boxes, and each `propose` splits them until one yields a new point. The next
iteration is chosen only when a point is wanted and none is left, from what is known by then. One
worker therefore gets exactly the paper's sequence, and many workers never wait for each other.
"""

import math
from typing import Any, Literal

from lipgrad.paper.hull import nondominated, promising
from lipgrad.paper.partition import Partition

EPSILON = 1e-4  # ξ = ε·|f_min|, (DirEpsilon)
IMPROVEMENT = 0.01  # (ConditionOfLocalImprovement)
KNOWN_AT_ONCE = 100

Step = Literal["0", "1.1", "1.4", "2.1"]


class Phases:
    def __init__(self, partition: Partition) -> None:
        self._partition = partition
        self._N = partition.vertices.space.dimension
        self._step: Step = "0"  # The step that selected the current boxes.
        self._k = 0  # k_g in Step 1, k_l in Step 2.
        self._previous_record = 0  # The vertex that has f_min^prec.
        self._selected: list[int] = []  # Largest first, and split from the end.

    @property
    def name(self) -> str:
        return "record improvement" if self._step == "2.1" else "exploration"

    def propose(self) -> int:
        """The next new vertex; 0 if no distinct point is left, or to be called again.

        A partition that starts over in an earlier box may meet thousands of known points in a row.
        """
        partition, placed = self._partition, self._partition.vertices.at_lattice
        most = len(placed) + KNOWN_AT_ONCE
        vertex = 0 if len(partition) else partition.begin()
        while not vertex and not partition.exhausted and len(placed) < most:
            if not self._selected:
                self._next_iteration()
            vertex = partition.split(self._selected.pop())
        return vertex

    def _next_iteration(self) -> None:
        match self._step:
            case "1.1" if self._record_improved():  # Step 1.2
                self._improve_record(k=1)
            case "1.1" if self._k < self._N:  # Step 1.3
                self._explore("1.1", self._k + 1)
            case "1.1":
                self._explore("1.4", self._k + 1)
            case "1.4" if self._p() < self._partition.groups.smallest:  # Step 1.5
                self._improve_record(k=1)
            case "2.1" if self._k < self._N:  # Step 2.2, whose branches the paper prints swapped
                self._improve_record(self._k + 1)
            case _:
                self._begin_exploration()

    def _begin_exploration(self) -> None:
        """Step 1."""
        self._previous_record = self._partition.record_vertex
        self._explore("1.1", k=1)

    def _explore(self, step: Step, k: int) -> None:
        """Steps 1.1 and 1.4: select the nondominated boxes among the large ones."""
        partition = self._partition
        deepest = p = self._p()
        if step == "1.1":
            deepest = math.ceil((partition.groups.largest + p) / 2)
        hull = nondominated(partition.groups.diagram(min(deepest, partition.lattice.max_depth - 1)))
        f_min = partition.vertices.value[partition.vertices.best]
        self._step, self._k = step, k
        self._selected = promising(hull, f_min - EPSILON * abs(f_min))

    def _improve_record(self, k: int) -> None:
        """Step 2.1: select the record box, unless (ExtremumCond) ends the phase."""
        partition = self._partition
        box = partition.record_box()
        if box and partition.drop(box) < 0 and partition.depth[box] < partition.lattice.max_depth:
            self._step, self._k, self._selected = "2.1", k, [box]
        else:
            self._begin_exploration()

    def _p(self) -> int:
        """The group of the record box; that of the largest boxes before the first result."""
        box = self._partition.record_box()
        return self._partition.depth[box] if box else self._partition.groups.largest

    def _record_improved(self) -> bool:
        """(ConditionOfLocalImprovement). A first result improves on none."""
        record, previous = self._partition.record_vertex, self._previous_record
        if record == previous or not previous:
            return record != previous
        value = self._partition.vertices.value
        return value[record] <= value[previous] - IMPROVEMENT * abs(value[previous])

    def save(self) -> dict[str, Any]:
        return {
            "step": self._step,
            "k": self._k,
            "previous_record": self._previous_record,
            "selected": list(self._selected),
        }

    def load(self, state: dict[str, Any]) -> None:
        self._step, self._k = state["step"], state["k"]
        self._previous_record, self._selected = state["previous_record"], list(state["selected"])
