"""The vertex database (Section 2.1): every trial point once, with what is known about it."""

import math
from collections import Counter
from collections.abc import Iterable

from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.space import Space, clamp
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Point
from lipgrad.trials.order import NO_RESULT, Standing, merit, standing
from lipgrad.trials.records import Exclusion, Mark, Source, Status, VertexRecord
from lipgrad.trials.revision import Freed, exclusion, fixed_for, without_placeholders

OVERTAKEN = 4


class Vertices:
    """Columns indexed by id. Ids start at 1, so 0 stands for "no vertex" throughout the solver.

    The columns hold what the search may go by. An excluded vertex has no result there, and one
    whose derivatives are incomplete has none of them. `record` gives a result as it was told.
    """

    def __init__(self, problem: Problem, space: Space) -> None:
        self.problem, self.space = problem, space
        # In the user's terms.
        self.x: list[Point] = [()]
        self.result: list[Evaluation | None] = [None]
        self.standing: list[Standing] = [NO_RESULT]
        # In the search's terms: minimised, in the unit cube. No value yet is an infinite value.
        self.value: list[float] = [math.inf]
        self.slopes: list[Point | None] = [None]
        self.lattice: list[int | None] = [None]
        self.source: list[Source] = ["partition"]
        self.status: list[Status] = ["failed"]
        self.mark: list[Mark] = ["examined"]

        self.at_point: dict[Point, int] = {}  # The latest, where a retracted trial was repeated.
        self.at_lattice: dict[int, int] = {}
        self.best = 0
        self.counts: dict[Status, int] = {"pending": 0, "completed": 0, "failed": 0}
        self.excluded: dict[int, Exclusion] = {}
        self.excluded_counts: Counter[tuple[Exclusion, Status]] = Counter()  # Not in `counts`.
        self.freed: list[Freed] = []
        self._as_told: dict[int, Evaluation] = {}  # Where that differs from `result`.
        self._saved = 0
        self._changed: set[int] = set()

    def __len__(self) -> int:
        return len(self.x) - 1

    def add(self, x: Point, source: Source) -> int:
        """Add a pending vertex and return its id, or 0 if the point is known."""
        return 0 if x in self.at_point else self.append(x, source)

    def is_vacant(self, x: Point) -> bool:
        """Whether a point has no trial, or only retracted ones."""
        return x not in self.at_point or self.excluded.get(self.at_point[x]) == "retracted"

    def append(self, x: Point, source: Source, excluded: Exclusion | None = None) -> int:
        """Add a pending vertex at a vacant point."""
        vertex = self.at_point[x] = len(self.x)
        self.x.append(x)
        self.result.append(None)
        self.standing.append(NO_RESULT)
        self.value.append(math.inf)
        self.slopes.append(None)
        self.lattice.append(None)
        self.source.append(source)
        self.status.append("pending")
        self.mark.append("unexamined")
        if excluded:
            self.excluded[vertex] = excluded
        self._count(vertex, 1)
        return vertex

    def inside(self, unit: Iterable[float]) -> Point:
        """The user's point for one of the unit cube, moved to where the linear constraints hold."""
        x = self.space.to_user(unit)
        return self.problem.region.fold(x) if self.problem.region else x

    def place(self, vertex: int, lattice: int) -> None:
        self.lattice[vertex] = lattice
        self.at_lattice[lattice] = vertex
        self.touch(vertex)

    def complete(self, vertex: int, result: Evaluation) -> None:
        self._set_status(vertex, "completed")
        if vertex in self.excluded:
            self._as_told[vertex] = result
            return
        if self.freed and (fixed := self.fixed_for(vertex)):
            self._as_told[vertex], result = result, without_placeholders(result, fixed)
        self.result[vertex] = result
        self.standing[vertex] = standing(result, self.problem, self.space.sign)
        self.value[vertex] = clamp(self.space.sign * result.f)
        if result.gradient is not None:
            self.slopes[vertex] = self.space.slopes(self.x[vertex], result.gradient)
        if self.standing[vertex].violation:
            self.value[vertex] = merit(
                result, self.x[vertex], self.slopes[vertex], self.problem, self.space
            )
        if self.is_better(vertex, self.best):
            self.best = vertex

    def fixed_for(self, vertex: int) -> list[int]:
        return fixed_for(vertex, self.x[vertex], self.freed, self.problem)

    def fail(self, vertex: int) -> None:
        self._set_status(vertex, "failed")

    def reopen(self, vertex: int) -> None:
        self._set_status(vertex, "pending")

    def set_mark(self, vertex: int, mark: Mark) -> None:
        self.mark[vertex] = mark
        self.touch(vertex)

    def not_awaited(self, ids: Iterable[int]) -> list[int]:
        """Those that are back, or taken for lost: each worker has had several turns since."""
        status, oldest = self.status, len(self) - OVERTAKEN * (self.counts["pending"] + 2)
        return [vertex for vertex in ids if vertex < oldest or status[vertex] != "pending"]

    def is_better(self, vertex: int, other: int) -> bool:
        """Ties go to the older vertex, so that the order in which results came does not matter."""
        return (self.standing[vertex], vertex) < (self.standing[other], other)

    def _set_status(self, vertex: int, status: Status) -> None:
        self._count(vertex, -1)
        self.status[vertex] = status
        self._count(vertex, 1)
        self.touch(vertex)

    def _count(self, vertex: int, change: int) -> None:
        if vertex in self.excluded:
            self.excluded_counts[self.excluded[vertex], self.status[vertex]] += change
        else:
            self.counts[self.status[vertex]] += change

    def touch(self, vertex: int) -> None:
        if vertex <= self._saved:
            self._changed.add(vertex)

    def record(self, vertex: int) -> VertexRecord:
        return VertexRecord(
            vertex,
            self.x[vertex],
            self.source[vertex],
            self.status[vertex],
            self._as_told.get(vertex) or self.result[vertex],
            self.lattice[vertex],
            self.mark[vertex],
            self.excluded.get(vertex) == "retracted",
        )

    def take_changes(self) -> list[VertexRecord]:
        ids = [*sorted(self._changed), *range(self._saved + 1, len(self.x))]
        self.mark_saved()
        return [self.record(vertex) for vertex in ids]

    def mark_saved(self) -> None:
        self._saved = len(self)
        self._changed.clear()

    def mark_saved_as(self, other: "Vertices") -> None:
        self._saved, self._changed = other._saved, set(other._changed)

    def restore(self, record: VertexRecord) -> bool:
        """Take over a stored record, and say whether it brought a result that is new here."""
        vertex = record.id
        if vertex > len(self):
            if vertex > len(self) + 1 or not self.is_vacant(record.x):
                raise ValueError(f"the stored trials are inconsistent at trial {vertex}")
            self.append(record.x, record.source, exclusion(record, self.problem))
        if record.lattice is not None and self.lattice[vertex] is None:
            self.place(vertex, record.lattice)
        self.mark[vertex] = record.mark
        if record.result is None:
            self._set_status(vertex, record.status)
        elif self.status[vertex] != "completed":
            self.complete(vertex, record.result)
            return True
        return False
