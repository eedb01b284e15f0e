"""The vertex database (Section 2.1): every trial point once, with what is known about it."""

import math

from lipgrad.problem.space import Point, Space, clamp
from lipgrad.trials.records import Mark, Source, Status, VertexRecord


class Vertices:
    """Columns indexed by id. Ids start at 1, so 0 stands for "no vertex" throughout the solver."""

    def __init__(self, space: Space) -> None:
        self.space = space
        # In the user's terms.
        self.x: list[Point] = [()]
        self.f: list[float] = [math.inf * space.sign]
        self.gradient: list[Point | None] = [None]
        # In the search's terms: minimised, in the unit cube. No value yet is an infinite value.
        self.value: list[float] = [math.inf]
        self.slopes: list[Point | None] = [None]
        self.lattice: list[int | None] = [None]
        self.source: list[Source] = ["partition"]
        self.status: list[Status] = ["failed"]
        self.mark: list[Mark] = ["examined"]

        self.at_point: dict[Point, int] = {}
        self.at_lattice: dict[int, int] = {}
        self.best = 0
        self.counts: dict[Status, int] = {"pending": 0, "completed": 0, "failed": 0}
        self._saved = 0
        self._changed: set[int] = set()

    def __len__(self) -> int:
        return len(self.x) - 1

    def add(self, x: Point, source: Source) -> int:
        """Add a pending vertex and return its id, or 0 if the point is known."""
        if x in self.at_point:
            return 0
        vertex = self.at_point[x] = len(self.x)
        self.x.append(x)
        self.f.append(self.f[0])
        self.gradient.append(None)
        self.value.append(math.inf)
        self.slopes.append(None)
        self.lattice.append(None)
        self.source.append(source)
        self.status.append("pending")
        self.mark.append("unexamined")
        self.counts["pending"] += 1
        return vertex

    def place(self, vertex: int, lattice: int) -> None:
        self.lattice[vertex] = lattice
        self.at_lattice[lattice] = vertex
        self.touch(vertex)

    def complete(self, vertex: int, f: float, gradient: Point | None) -> None:
        self.f[vertex] = f
        self.gradient[vertex] = gradient
        self.value[vertex] = clamp(self.space.sign * f)
        if gradient is not None:
            self.slopes[vertex] = self.space.slopes(self.x[vertex], gradient)
        self._set_status(vertex, "completed")
        if self.is_better(vertex, self.best):
            self.best = vertex

    def fail(self, vertex: int) -> None:
        self._set_status(vertex, "failed")

    def reopen(self, vertex: int) -> None:
        self._set_status(vertex, "pending")

    def set_mark(self, vertex: int, mark: Mark) -> None:
        self.mark[vertex] = mark
        self.touch(vertex)

    def is_better(self, vertex: int, other: int) -> bool:
        """Ties go to the older vertex, so that the order in which results came does not matter."""
        sign = self.space.sign
        return (sign * self.f[vertex], vertex) < (sign * self.f[other], other)

    def _set_status(self, vertex: int, status: Status) -> None:
        self.counts[self.status[vertex]] -= 1
        self.counts[status] += 1
        self.status[vertex] = status
        self.touch(vertex)

    def touch(self, vertex: int) -> None:
        if vertex <= self._saved:
            self._changed.add(vertex)

    def record(self, vertex: int) -> VertexRecord:
        status = self.status[vertex]
        return VertexRecord(
            vertex,
            self.x[vertex],
            self.source[vertex],
            status,
            self.f[vertex] if status == "completed" else None,
            self.gradient[vertex],
            self.lattice[vertex],
            self.mark[vertex],
        )

    def take_changes(self) -> list[VertexRecord]:
        ids = [*sorted(self._changed), *range(self._saved + 1, len(self.x))]
        self.mark_saved()
        return [self.record(vertex) for vertex in ids]

    def mark_saved(self) -> None:
        self._saved = len(self)
        self._changed.clear()

    def restore(self, record: VertexRecord) -> bool:
        """Take over a stored record, and say whether it brought a result that is new here."""
        vertex = record.id
        if vertex > len(self) and self.add(record.x, record.source) != vertex:
            raise ValueError(f"the stored trials are inconsistent at trial {vertex}")
        if record.lattice is not None:
            self.place(vertex, record.lattice)
        self.mark[vertex] = record.mark
        if record.f is None:
            self._set_status(vertex, record.status)
        elif self.status[vertex] != "completed":
            self.complete(vertex, record.f, record.gradient)
            return True
        return False
