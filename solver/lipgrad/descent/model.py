"""The quadratic model of a descent, and its minimum within a box."""

import numpy as np

from lipgrad.problem.values import Vector

CORRECTION = (0.3, 3.0)  # The factors between which values may correct a secant's curvature.
DAMPING = 0.2  # What is left of the curvature along a step that shows none.


def hessian(x: Vector, f: Vector, g: Vector) -> Vector | None:
    """BFGS over a path of trials, each paired with the lowest one before it.

    The matrix is built anew at each step, so that a descent's state is only its trials' ids, and
    so that the initial scale is always the latest curvature. None if the path shows no curvature.
    """
    origins, base = [], 0
    values = f.tolist()
    for i in range(1, len(values)):
        origins.append(base)
        if values[i] < values[base]:
            base = i
    S, Y = x[1:] - x[origins], g[1:] - g[origins]
    ss, sy = (S * S).sum(axis=1), (S * Y).sum(axis=1)
    convex = np.flatnonzero((sy > 0) & (ss > 0))
    if not len(convex):
        return None
    # The cubic through both values and slopes has the curvature sy + θ at the later end and
    # sy − θ at the earlier one. The descent goes on from the lower end.
    rise = f[1:] - f[origins]
    theta = 3 * ((g[1:] + g[origins]) * S).sum(axis=1) - 6 * rise
    theta[np.abs(theta) < 1e-9 * np.abs(f[1:])] = 0  # Too close to the rounding of f.
    factor = np.clip(1 + np.where(rise < 0, theta, -theta) / sy, *CORRECTION)
    Y, sy = Y * factor[:, None], sy * factor
    last = convex[-1]
    B: Vector = np.eye(x.shape[1]) * np.sqrt(Y[last] @ Y[last] / ss[last])
    for s, y, curvature in zip(S, Y, sy.tolist(), strict=True):
        Bs = B @ s
        if curvature > 0:
            B += y[:, None] * (y / curvature) - Bs[:, None] * (Bs / (s @ Bs))
        else:
            B -= Bs[:, None] * (Bs * ((1 - DAMPING) / (s @ Bs)))
    return B


def box_minimum(B: Vector, g: Vector, low: Vector, high: Vector) -> Vector:
    """The step d in [low, high], a box around 0, that minimises g·d + d·B·d/2 (active sets)."""
    d = np.zeros_like(g)
    held = ((low >= 0) & (g > 0)) | ((high <= 0) & (g < 0))
    for _ in range(2 * len(g) + 2):
        free = np.flatnonzero(~held)
        move = np.zeros_like(g)
        move[free] = np.linalg.solve(B[free][:, free], -(g + B @ d)[free])
        room = np.where(move > 0, high - d, low - d) / move
        room[move == 0] = np.inf
        blocked = room.argmin()
        if room[blocked] < 1:
            d += room[blocked] * move
            d[blocked] = high[blocked] if move[blocked] > 0 else low[blocked]
            held[blocked] = True
            continue
        d += move
        slope = g + B @ d
        pull = np.where(held, np.where(d >= high, slope, -slope), 0)
        if not pull.max() > 0:
            break
        held[pull.argmax()] = False
    return d
