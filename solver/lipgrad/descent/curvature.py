"""Curvature from the trials along a descent's path.

The matrix is built anew at each step. So a descent's state is only its trials' ids, the initial
scale is always the latest curvature, and every pair counts with the latest multipliers.
"""

from typing import NamedTuple

import numpy as np

from lipgrad.problem.values import Vector
from lipgrad.trials.forest import Ids

CORRECTION = (0.3, 3.0)  # The factors between which values may correct a secant's curvature.
DAMPING = 0.2  # What is left of the curvature along a step that shows none.
WALL = 8  # A rise like that of a higher power than this says nothing of the curvature at its foot.
RIDGE = 1e-12  # Relative to the largest curvature, the least that rounding leaves of another.


class Secants(NamedTuple):
    """A row for each pair of trials."""

    start: Ids  # The pair's places on the path.
    end: Ids
    S: Vector  # The step between them.
    Y: Vector  # The change of the gradient.
    correction: Vector  # The curvature at the better end, over the mean that Y shows.


def secants(x: Vector, f: Vector, g: Vector, start: Ids, advanced: Vector) -> Secants:
    """Each trial but the first is paired with the one at `start`, on which it `advanced` or not."""
    end = np.arange(1, len(f))
    S, Y = x[1:] - x[start], g[1:] - g[start]
    sy = (S * Y).sum(axis=1)
    # The cubic through both values and slopes has the curvature sy + θ at the later end and
    # sy − θ at the earlier one. For a rise like t^p, the factor at its foot is 6/p − 2.
    theta = 3 * ((g[1:] + g[start]) * S).sum(axis=1) - 6 * (f[1:] - f[start])
    theta[np.abs(theta) < 1e-9 * np.abs(f[1:])] = 0  # Too close to the rounding of f.
    factor = 1 + np.where(advanced, theta, -theta) / sy
    usable = S.any(axis=1) & np.isfinite(sy) & ~((sy > 0) & (abs(factor + 2) < 6 / WALL))
    factor = np.clip(np.nan_to_num(factor, nan=1), *CORRECTION)
    pairs = Secants(start, end, S, Y, factor)
    return pairs if usable.all() else Secants(*(column[usable] for column in pairs))


def quasi_newton(pairs: Secants) -> Vector | None:
    """BFGS. None if no pair shows any curvature."""
    S, Y = pairs.S, pairs.Y * pairs.correction[:, None]
    convex = np.flatnonzero((S * Y).sum(axis=1) > 0)
    if not len(convex):
        return None
    s, y = S[convex[-1]], Y[convex[-1]]
    return updated(np.eye(len(s)) * np.sqrt(y @ y / (s @ s)), S, Y)


def updated(B: Vector, S: Vector, Y: Vector) -> Vector | None:
    for s, y in zip(S, Y, strict=True):
        Bs, sy = B @ s, s @ y
        sBs = s @ Bs
        if not sBs > 0:
            continue
        if sy > POWELL * sBs:
            B = B + y[:, None] * (y / sy) - Bs[:, None] * (Bs / sBs)
        elif sy > 0 and POWELL:
            theta = (1 - POWELL) * sBs / (sBs - sy)
            y = theta * y + (1 - theta) * Bs
            B = B + y[:, None] * (y / (s @ y)) - Bs[:, None] * (Bs / sBs)
        else:
            B = B - Bs[:, None] * (Bs * ((1 - DAMPING) / sBs))
    return B if np.isfinite(B).all() else None


POWELL = 0.0


def convex(H: Vector) -> Vector | None:
    """A given Hessian with each curvature made positive."""
    if not (np.isfinite(H).all() and H.any()):
        return None
    values, axes = np.linalg.eigh(H / 2 + H.T / 2)
    B: Vector = axes * np.maximum(abs(values), RIDGE * abs(values).max()) @ axes.T
    return B
