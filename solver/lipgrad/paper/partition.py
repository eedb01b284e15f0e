"""The one-point-based partitioning strategy (Section 2.1)."""

import math
from array import array
from collections.abc import Iterator

from lipgrad.paper.groups import Groups
from lipgrad.paper.lattice import Lattice, coordinate
from lipgrad.paper.lower_bound import linear_drop
from lipgrad.problem.values import Point
from lipgrad.trials.records import BoxRecord
from lipgrad.trials.vertices import Vertices

ATTEMPTS = 32  # At finding a point inside the linear constraints that no other vertex has.


class Partition:
    """Boxes that tile the unit cube, as columns indexed by id. Ids start at 1; 0 is "no box".

    A box is its trial vertex a, an orientation bit per axis and a depth, which together give the
    other end b of its diagonal.
    """

    def __init__(self, vertices: Vertices) -> None:
        self.vertices = vertices
        self.lattice = Lattice(vertices.space)
        self.parent = array("I", [0])
        self.vertex = array("I", [0])
        self.orientation = [0]
        self.depth = array("I", [0])
        self.F = array("d", [math.inf])
        self.groups = Groups(self.lattice.d, self.depth, self.F)
        self.record_vertex = 0  # x_min: the best of the vertices that have boxes.
        # The boxes at each vertex, as a linked list.
        self._newest_at: dict[int, int] = {}
        self._older = array("I", [0])
        self._saved = 0
        self._region = vertices.problem.region
        self._is_crowded = False  # The linear constraints leave no further point.

    def __len__(self) -> int:
        return len(self.vertex) - 1

    @property
    def exhausted(self) -> bool:
        return self._is_crowded or len(self.vertices.at_lattice) == self.lattice.size

    def begin(self) -> int:
        """Step 0: one box, tried at its corner. Returns that vertex, or 0 if it was known."""
        space = self.vertices.space
        vertex, new = self._new_vertex(0, space.to_user([0.0] * space.dimension))
        self._add(0, vertex, 0, 0)
        return new

    def split(self, box: int) -> int:
        """Trisect a box. Returns the vertex u of (partition:u), or 0 if it was known.

        The box keeps the third at its own vertex. The other two thirds meet at u and face away
        from each other. No function value is needed, so a split never waits for a worker.
        """
        a, orientation, depth = self.vertex[box], self.orientation[box], self.depth[box]
        axis, stride = self.lattice.cuts[depth]
        flip = 1 << axis
        point = (self.vertices.lattice[a] or 0) + (-stride if orientation & flip else stride)
        u, new = self.vertices.at_lattice.get(point), 0
        if u is None:
            moved = self.vertices.space.axes[axis]
            x = list(self._corner(a))
            x[moved.index] = moved.to_user(coordinate(point, axis))
            u, new = self._new_vertex(point, tuple(x))
            if not u:
                self._is_crowded = True
                return 0
        self._shrink(box, depth + 1)
        self._add(box, u, orientation, depth + 1)
        self._add(box, u, orientation ^ flip, depth + 1)
        return new

    def _new_vertex(self, point: int, x: Point) -> tuple[int, int]:
        """The vertex for a lattice point, and the same again if it is new; 0 if there is none."""
        if self._region:
            # Its trial goes to a point inside, and its boxes stay where they are.
            at_point, lattice = self.vertices.at_point, self.vertices.lattice
            moved = (self._region.fold(x, attempt) for attempt in range(ATTEMPTS))
            if not (x := next((y for y in moved if lattice[at_point.get(y, 0)] is None), ())):
                return 0, 0
        # Another source of trials may have been at this lattice point already.
        new = self.vertices.add(x, "partition")
        vertex = new or self.vertices.at_point[x]
        self.vertices.place(vertex, point)
        self.take_result(vertex)
        return vertex, new

    def _add(self, parent: int, vertex: int, orientation: int, depth: int) -> None:
        box = len(self.vertex)
        self.parent.append(parent)
        self.vertex.append(vertex)
        self.orientation.append(orientation)
        self.depth.append(depth)
        self.F.append(math.inf)
        self._older.append(self._newest_at.get(vertex, 0))
        self._newest_at[vertex] = box
        self._rank(box)

    def _shrink(self, box: int, depth: int) -> None:
        self.groups.leave(self.depth[box])
        self.depth[box] = depth
        self._rank(box)

    def _rank(self, box: int) -> None:
        vertices, vertex, depth = self.vertices, self.vertex[box], self.depth[box]
        drop = linear_drop(
            vertices.slopes[vertex], self.orientation[box], self.lattice.sides[depth]
        )
        F = self.F[box] = vertices.value[vertex] + drop
        self.groups.enter(box, depth, F)

    def drop(self, box: int) -> float:
        slopes = self.vertices.slopes[self.vertex[box]]
        return linear_drop(slopes, self.orientation[box], self.lattice.sides[self.depth[box]])

    def take_result(self, vertex: int) -> None:
        """Rank the boxes at a vertex by the result that it now has."""
        if self.vertices.lattice[vertex] is None:
            return
        for box in self.boxes_at(vertex):
            self._rank(box)
        if self.vertices.is_better(vertex, self.record_vertex):
            self.record_vertex = vertex

    def boxes_at(self, vertex: int) -> Iterator[int]:
        box = self._newest_at.get(vertex, 0)
        while box:
            yield box
            box = self._older[box]

    def record_box(self) -> int:
        """D_min: the box of least F at the record vertex, the oldest on a tie; 0 if none."""
        record, least = 0, math.inf
        for box in self.boxes_at(self.record_vertex):
            if self.F[box] <= least:
                record, least = box, self.F[box]
        return record

    def diagonal(self, box: int) -> tuple[Point, Point]:
        """The ends a and b of a box, in the user's units."""
        a = self.vertex[box]
        point = self.vertices.lattice[a] or 0
        b = self.lattice.far_corner(point, self.orientation[box], self.depth[box])
        return self._corner(a), b

    def _corner(self, vertex: int) -> Point:
        if self._region:
            return self.lattice.corner(self.vertices.lattice[vertex] or 0)
        return self.vertices.x[vertex]

    def take_changes(self) -> list[BoxRecord]:
        # An older box changes only by a split, which makes it the parent of a new one.
        split = {box for box in self.parent[self._saved + 1 :] if 0 < box <= self._saved}
        ids = [*sorted(split), *range(self._saved + 1, len(self.vertex))]
        self.mark_saved()
        return list(map(self.record, ids))

    def record(self, box: int) -> BoxRecord:
        return BoxRecord(
            box, self.parent[box], self.vertex[box], self.orientation[box], self.depth[box]
        )

    def mark_saved(self) -> None:
        self._saved = len(self)

    def mark_saved_as(self, other: "Partition | None") -> None:
        self._saved = 0 if other is None else other._saved

    def restore(self, record: BoxRecord) -> None:
        box, parent, vertex, orientation, depth = record
        if vertex in self.vertices.excluded:  # A repeat of it may have taken its place.
            vertex = self.vertices.at_lattice[self.vertices.lattice[vertex] or 0]
        if box == len(self.vertex):
            self._add(parent, vertex, orientation, depth)
        elif box > len(self.vertex):
            raise ValueError(f"the stored partition is inconsistent at box {box}")
        elif depth != self.depth[box]:
            self._shrink(box, depth)
