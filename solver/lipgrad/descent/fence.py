"""A plane between the trials that failed and those that worked, for a step to keep behind."""

import numpy as np

from lipgrad.problem import quadratic
from lipgrad.problem.values import Vector

# How far the rim may be from a plane, in radii, at so many radii from the base: the rim may be
# curved, so far trials say little, and any failure may have been an accident.
ROUGHNESS = 0.01
BEND = 0.02
UNEXPLAINED = 0.4  # With more of the failures on the side that works, they are accidents.
CAUTION = 0.75  # Of the way from the middle of the margin to the side that works.


def fence(failed: Vector, worked: Vector, radius: float) -> tuple[Vector, float] | None:
    """The normal a and the distance h of the plane a·d ≤ h of widest margin, given offsets d."""
    Z = np.concatenate([failed, worked]) / radius
    side = np.append(np.ones(len(failed)), -np.ones(len(worked)))
    squares = (Z * Z).sum(axis=1)
    # The dual of a support vector machine with squared slacks. Its last feature is the offset.
    scales = np.sqrt(1 + squares)
    features = np.column_stack([Z, np.ones(len(Z))]) * (side / scales)[:, None]
    H = features @ features.T + np.diag(((ROUGHNESS + BEND * squares) / scales) ** 2)
    found = quadratic.minimum(
        H, -1 / scales, np.zeros((0, len(Z))), np.zeros(len(Z)), np.full(len(Z), np.inf)
    )
    if found is None:
        return None
    plane = found.d @ features
    norm = float(np.linalg.norm(plane[:-1]))
    if not norm > 0 or (features[: len(failed)] @ plane <= 0).mean() > UNEXPLAINED:
        return None
    return plane[:-1] / norm, max((-plane[-1] - CAUTION) / norm, 0) * radius
