"""The base-3 lattice that holds every vertex of the partition, so that look-ups are exact."""

import math
from typing import NamedTuple

from lipgrad.problem.space import Space
from lipgrad.problem.values import Point

# 3³³ < 2⁵³: one more level would be finer than a double.
LEVELS = 33
EXTENT: int = 3**LEVELS
_BITS = 53
_MASK = (1 << _BITS) - 1


class Cut(NamedTuple):
    """How the boxes of one depth are split."""

    axis: int
    stride: int  # Two thirds of the side, in packed coordinates: from a to u in (partition:u).


class Lattice:
    """Sizes and cuts by depth. A lattice point is its integer coordinates packed into one int.

    The first of the longest sides (side_i) of a box of depth s is axis s mod N. An axis drops out
    of that rotation when cutting it again would give points that are equal as doubles, and from
    then on counts as having no width.
    """

    def __init__(self, space: Space) -> None:
        levels = [
            sum(3.0**-level >= axis.resolution for level in range(1, LEVELS + 1))
            for axis in space.axes
        ]
        # Vertices have even coordinates, and a full partition reaches each of them.
        self.size: int = math.prod((3**level + 1) // 2 for level in levels)
        self.cuts: list[Cut] = []
        sides = [1.0] * space.dimension
        live = [1.0 if level else 0.0 for level in levels]
        offsets = [EXTENT << _BITS * axis for axis in range(space.dimension)]
        self.sides: list[Point] = [tuple(sides)]
        self.offsets = [tuple(offsets)]  # The sides again, in packed coordinates.
        self.d = [0.5 * sum(live)]  # Half the squared diagonal: the abscissa of the diagram.
        for level in range(1, LEVELS + 1):
            for axis in (j for j, last in enumerate(levels) if level <= last):
                offsets[axis] //= 3
                self.offsets.append(tuple(offsets))
                self.cuts.append(Cut(axis, 2 * offsets[axis]))
                sides[axis] = 3.0**-level
                live[axis] = sides[axis] ** 2 if level < levels[axis] else 0.0
                self.sides.append(tuple(sides))
                self.d.append(0.5 * sum(live))
        self.max_depth = len(self.cuts)
        self._space = space

    def far_corner(self, point: int, orientation: int, depth: int) -> Point:
        """The end b of a box's diagonal, in the user's units. Boxes that touch agree on it."""
        for axis, offset in enumerate(self.offsets[depth]):
            point += -offset if orientation >> axis & 1 else offset
        return self.corner(point)

    def corner(self, point: int) -> Point:
        """A lattice point in the user's units."""
        return self._space.to_user([k / EXTENT for k in unpack(point, self._space.dimension)])


def coordinate(point: int, axis: int) -> float:
    """One unit-cube coordinate of a packed lattice point."""
    return (point >> _BITS * axis & _MASK) / EXTENT


def unpack(point: int, dimension: int) -> list[int]:
    return [point >> _BITS * axis & _MASK for axis in range(dimension)]


def pack(coordinates: list[int]) -> int:
    point = 0
    for k in reversed(coordinates):
        point = point << _BITS | k
    return point
