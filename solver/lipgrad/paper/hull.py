"""Nondominated boxes (Section 2.3): the lower right convex hull of the (d, F) diagram."""

import math
from collections.abc import Iterable
from itertools import pairwise

# A box in the diagram: (d, F, box). Its lower bound for a constant K is R = F − K·d, (Ri).
Dot = tuple[float, float, int]


def nondominated(dots: Iterable[Dot]) -> list[Dot]:
    """The dots that have the least R for some K in (0, ∞). Both lists go by falling d.

    Only the first dot may have an infinite F. It is nondominated as K grows without bound.
    """
    hull: list[Dot] = []
    d1 = F1 = math.nan  # Of the hull's last dot.
    for dot in dots:
        d, F, _ = dot
        if F >= F1:
            continue
        while len(hull) > 1:
            d2, F2, _ = hull[-2]
            if (F1 - F) * (d2 - d1) <= (F2 - F1) * (d1 - d) or math.inf == F2:
                break
            del hull[-1]
            d1, F1 = d2, F2
        hull.append(dot)
        d1, F1 = d, F
    return hull


def promising(hull: list[Dot], threshold: float) -> list[int]:
    """The boxes of the hull that pass (ConditionOfImprovement), R ≤ f_min − ξ, largest first.

    Each is tested with the greatest K for which it is nondominated: the slope to the next larger
    box. The largest has no such limit, and always passes.
    """
    boxes = [hull[0][2]]
    for (d1, F1, _), (d, F, box) in pairwise(hull):
        if F - (F1 - F) / (d1 - d) * d <= threshold:
            boxes.append(box)
    return boxes
