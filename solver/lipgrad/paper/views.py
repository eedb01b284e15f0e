"""Views of a partition for people, at a cost that does not grow with its size."""

from collections import deque
from typing import NamedTuple

from lipgrad.paper.hull import nondominated
from lipgrad.paper.lattice import EXTENT, coordinate
from lipgrad.paper.partition import Partition
from lipgrad.problem.values import Point

DOTS_PER_GROUP = 12


class Cell(NamedTuple):
    a: Point  # The ends of its diagonal, in the user's units.
    b: Point
    is_divided: bool  # It stands for smaller boxes that were left out.


class DiagramDot(NamedTuple):
    d: float
    F: float
    on_hull: bool


def cut(partition: Partition, through: Point, across: list[int], most: int) -> list[Cell]:
    """The boxes that meet the plane through a point along two parameters; about `most` of them.

    It retraces the splits from the first box, larger boxes first. Those that hold the point
    itself are always followed to the end.
    """
    lattice, space = partition.lattice, partition.vertices.space
    target = [min(max(t, 0.5 / EXTENT), 1 - 0.5 / EXTENT) for t in space.to_unit(through)]
    cells: list[Cell] = []
    waiting = deque([(0, 0, 0, True)] if len(partition) else [])
    while waiting:
        point, orientation, depth, holds_target = waiting.popleft()
        vertex = partition.vertices.at_lattice[point]
        is_divided = not any(
            partition.depth[box] == depth and partition.orientation[box] == orientation
            for box in partition.boxes_at(vertex)
        )
        if not is_divided or (len(cells) + len(waiting) >= most and not holds_target):
            far = lattice.far_corner(point, orientation, depth)
            cells.append(Cell(lattice.corner(point), far, is_divided))
            continue
        axis, stride = lattice.cuts[depth]
        flip, sign = 1 << axis, -1 if orientation >> axis & 1 else 1
        u = point + sign * stride
        along = sign * (target[axis] - coordinate(point, axis)) / lattice.sides[depth + 1][axis]
        thirds = [(point, orientation), (u, orientation ^ flip), (u, orientation)]
        for n, third in enumerate(thirds):
            inside = n == min(max(int(along), 0), 2)
            if inside or space.axes[axis].index in across:
                waiting.append((*third, depth + 1, holds_target and inside))
    return cells


def diagram(partition: Partition) -> list[DiagramDot]:
    """The paper's (d, F) diagram: some of the lowest boxes of each group, and the hull."""
    groups, lattice = partition.groups, partition.lattice
    if not len(partition):
        return []
    deepest = min(groups.smallest, lattice.max_depth - 1)
    hull = {box for _, _, box in nondominated(groups.diagram(deepest))}
    return [
        DiagramDot(lattice.d[depth], partition.F[box], box in hull)
        for depth in range(groups.largest, deepest + 1)
        for box in groups.low_boxes(depth, DOTS_PER_GROUP)
    ]
