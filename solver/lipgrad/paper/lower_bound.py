"""Lower bounding (Section 2.2)."""

from lipgrad.problem.values import Point


def linear_drop(slopes: Point | None, orientation: int, sides: Point) -> float:
    """How far the linear model falls over a box: F − f(a) = Σⱼ min(0, ∂ⱼf(a)·(bⱼ − aⱼ)), (Fi2).

    It is zero exactly when (ExtremumCond) holds. A value without a gradient counts as F = f.
    """
    drop = 0.0
    if slopes is not None:
        for slope, side in zip(slopes, sides, strict=False):
            change = -slope * side if orientation & 1 else slope * side
            if change < 0:
                drop += change
            orientation >>= 1
    return drop
