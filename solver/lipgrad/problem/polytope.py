"""The shape of a set G·u ≤ h, whose rows have the norm 1 and which lies in the unit cube."""

from typing import NamedTuple

import numpy as np

from lipgrad.problem.values import Mask, Vector

THIN = 1e-9  # A limit that no point can leave by this much is an equality.
STRETCH = 1e6  # The greatest α of `_interior`. The solver's tolerance is divided by it.


class Shape(NamedTuple):
    centre: Vector
    tight: Mask  # The rows that are equalities, whether or not they were stated as such.
    directions: Vector  # An orthonormal basis of the moves that keep those, as rows.


def shape(G: Vector, h: Vector) -> Shape | None:
    """None if the set is empty."""
    u = _interior(G, h) if len(G) else np.zeros(G.shape[1])
    if u is None:
        return None
    tight = h - G @ u < THIN
    Z = _null_space(G[tight])
    u = u + np.linalg.lstsq(G[tight], (h - G @ u)[tight], rcond=None)[0]
    return Shape(u + Z @ _analytic_centre(G[~tight] @ Z, (h - G @ u)[~tight]), tight, Z.T)


def _interior(G: Vector, h: Vector) -> Vector | None:
    """A point that is off every limit that any point is off.

    With u = v/α, it maximises Σy subject to G·v + y ≤ α·h and 0 ≤ y ≤ 1. A large α then makes
    room for y = 1 wherever there is any room at all.
    """
    from scipy.optimize import linprog  # Slow to import.

    K, N = G.shape
    found = linprog(
        np.concatenate([np.zeros(N + 1), -np.ones(K)]),
        A_ub=np.hstack([G, -h[:, None], np.eye(K)]),
        b_ub=np.zeros(K),
        bounds=[(None, None)] * N + [(1, STRETCH)] + [(0, 1)] * K,
    )
    return None if found.x is None else found.x[:N] / found.x[N]


def _null_space(rows: Vector) -> Vector:
    if not rows.size:
        return np.eye(rows.shape[1])
    _, sizes, axes = np.linalg.svd(rows)
    basis: Vector = axes[int((sizes > THIN).sum()) :].T
    return basis


def _analytic_centre(G: Vector, room: Vector) -> Vector:
    """The z that maximises Σ log(room − G·z), by damped Newton steps from 0."""
    z = np.zeros(G.shape[1])
    for _ in range(200 if len(z) else 0):
        scaled = G / (room - G @ z)[:, None]
        step = -np.linalg.lstsq(scaled, np.ones(len(G)), rcond=None)[0]
        used = scaled @ step
        z += step / max(1, 2 * used.max())
        if used @ used < 1e-12:
            break
    return z
