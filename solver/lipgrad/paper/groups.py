"""Boxes of equal size (Section 2.3), each group kept in order of F."""

import math
import struct
from array import array
from heapq import heappop, heappush

from lipgrad.paper.hull import Dot

_pack_double = struct.Struct("<d").pack
_SIGN_BIT = 1 << 63
_BOX_BITS = 32
_BOX_MASK = (1 << _BOX_BITS) - 1


class Groups:
    """A heap per depth. A box that has left a group is dropped when it comes to the top.

    A heap entry is one int that sorts as (F, box) does, at a third of the memory of that tuple.
    A box whose vertex has no value has F = ∞, and so ranks last.
    """

    def __init__(self, d: list[float], depth: "array[int]", F: "array[float]") -> None:
        self._d, self._depth, self._F = d, depth, F
        self._heaps: list[list[int]] = [[] for _ in d]
        self._dots: list[Dot | None] = [None] * len(d)  # Each group's, if it has a value.
        self._changed: set[int] = set()  # The depths whose dots are out of date.
        self._largest = 0
        self.smallest = 0  # q₀: the greatest depth so far.

    def enter(self, box: int, depth: int, F: float) -> None:
        bits = int.from_bytes(_pack_double(F), "little")
        rank = bits if bits < _SIGN_BIT else _SIGN_BIT - bits
        heappush(self._heaps[depth], rank << _BOX_BITS | box)
        self._changed.add(depth)
        if depth > self.smallest:
            self.smallest = depth

    def leave(self, depth: int) -> None:
        """Note that a box of this depth is being split."""
        self._changed.add(depth)

    def representative(self, depth: int) -> int:
        """The box of least F in a group, the oldest on a tie; 0 if the group is empty."""
        heap = self._heaps[depth]
        while heap:
            box = heap[0] & _BOX_MASK
            if self._depth[box] == depth:
                return box
            heappop(heap)
        return 0

    def low_boxes(self, depth: int, count: int) -> list[int]:
        """Boxes with a value from the top of a group's heap, its representative first."""
        self.representative(depth)
        top = (entry & _BOX_MASK for entry in self._heaps[depth][:count])
        return [
            box
            for box in dict.fromkeys(top)
            if self._depth[box] == depth and self._F[box] < math.inf
        ]

    @property
    def largest(self) -> int:
        """q∞: the depth of the largest boxes."""
        while not self.representative(self._largest):
            self._largest += 1
        return self._largest

    def diagram(self, deepest: int) -> list[Dot]:
        """A dot for each group from the largest boxes down to depth `deepest`.

        A group in which no box has a value takes part only if it is the largest. That keeps the
        search dense beyond points that are pending or have failed.
        """
        largest, dots = self.largest, self._dots
        for depth in self._changed:
            box = self.representative(depth)
            dots[depth] = (self._d[depth], self._F[box], box) if self._F[box] < math.inf else None
        self._changed.clear()
        first = dots[largest] or (self._d[largest], math.inf, self.representative(largest))
        return [first, *filter(None, dots[largest + 1 : deepest + 1])]
