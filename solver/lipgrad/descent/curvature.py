"""Curvature from the trials along a descent's path.

The matrix is built anew at each step. So a descent's state is only its trials' ids, the initial
scale is always the latest curvature, and every pair counts with the latest multipliers.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lipgrad.problem.values import Vector
from lipgrad.trials.forest import Ids

CORRECTION = (0.3, 3.0)  # The factors between which values may correct a secant's curvature.
DAMPING = 0.2  # What is left of the curvature along a step that shows none.
WALL = 8  # A rise like that of a higher power than this says nothing of the curvature at its foot.
RIDGE = 1e-12  # Relative to the largest curvature, the least that rounding leaves of another.
NEIGHBOURS = 3  # Per dimension, that a fit to many secants takes.
EXACT = 1e-7  # The least relative error of a secant.
FLATTEST = 1e-3  # The least that a fit to many secants leaves of a curvature.


class Secants(NamedTuple):
    """A row for each pair of trials."""

    start: Ids  # The pair's places on the path.
    end: Ids
    S: Vector  # The step between them.
    Y: Vector  # The change of the gradient.
    correction: Vector  # The curvature at the better end, over the mean that Y shows.


def secants(x: Vector, f: Vector, g: Vector, start: Ids, advanced: ArrayLike) -> Secants:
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
    factor = np.fmin(np.fmax(factor, CORRECTION[0]), CORRECTION[1])
    pairs = Secants(start, end, S, Y, factor)
    return pairs if usable.all() else Secants(*(column[usable] for column in pairs))


def star(S: Vector, Y: Vector, rise: Vector) -> Secants:
    """Secants from one point, given nearest first, with the `rise` above its tangent."""
    origin = np.zeros((1, S.shape[1]))
    x, g = np.concatenate([origin, S[::-1]]), np.concatenate([origin, Y[::-1]])
    start = np.zeros(len(S), dtype=np.intp)
    return secants(x, np.append(0, rise[::-1]), g, start, start.astype(bool))


def quasi_newton(pairs: Secants) -> Vector | None:
    """BFGS. None if no pair shows any curvature."""
    S, Y = pairs.S, pairs.Y * pairs.correction[:, None]
    convex = np.flatnonzero((S * Y).sum(axis=1) > 0)
    if not len(convex):
        return None
    s, y = S[convex[-1]], Y[convex[-1]]
    return updated(np.eye(len(s)) * np.sqrt(y @ y / (s @ s)), S, Y)


def updated(B: Vector, S: Vector, Y: Vector) -> Vector | None:
    """BFGS's update by each secant in turn. One without curvature flattens the model along it."""
    B, curvatures = B.copy(), (S * Y).sum(axis=1)
    for s, y, sy in zip(S, Y / np.sqrt(abs(curvatures))[:, None], curvatures.tolist(), strict=True):
        Bs = B.dot(s)
        if (sBs := s.dot(Bs)) > 0:
            B -= Bs[:, None] * (Bs * ((1 if sy > 0 else 1 - DAMPING) / sBs))
            if sy > 0:
                B += y[:, None] * y
    return B if np.isfinite(B).all() else None


def fitted(B: Vector, S: Vector, Y: Vector, rise: Vector) -> Vector | None:
    """The symmetric matrix near B that best explains all of these secants from one point at once.

    On a quadratic, the `rise` above the tangent is s·y/2. A secant counts the less, the more it
    breaks that rule, and no more than its length makes likely.
    """
    lengths = np.linalg.norm(S, axis=1)
    noise = np.nan_to_num(abs(6 * rise / (S * Y).sum(axis=1) - 3), nan=np.inf)
    noise = np.maximum(noise, np.median(noise / lengths) * lengths) + EXACT
    try:
        # In the coordinates in which B is the identity, the least squares are a Lyapunov equation.
        L = np.linalg.cholesky(B + RIDGE * B.max() * np.eye(len(B))).astype(float)
        S, Y = S @ L, np.linalg.solve(L, Y.T).T
        weights = 1 / (np.linalg.norm(S, axis=1) * noise)[:, None]
        S, E = S * weights, (Y - S) * weights
        seen, U = np.linalg.eigh(S.T @ S)
        C = U.T @ S.T @ E @ U
        values, axes = np.linalg.eigh(np.eye(len(B)) + (C + C.T) / (abs(seen[:, None] + seen) + 1))
    except np.linalg.LinAlgError:
        return None
    root = L @ U @ axes * np.sqrt(np.maximum(abs(values), FLATTEST))
    return root @ root.T if np.isfinite(root).all() else None


def convex(H: Vector) -> Vector | None:
    """A given Hessian with each curvature made positive."""
    if not (np.isfinite(H).all() and H.any()):
        return None
    values, axes = np.linalg.eigh(H / 2 + H.T / 2)
    B: Vector = axes * np.maximum(abs(values), RIDGE * abs(values).max()) @ axes.T
    return B
