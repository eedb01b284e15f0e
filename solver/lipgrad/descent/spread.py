"""Moves beside the model's own step, for further workers and for feeling along a rim."""

import numpy as np

from lipgrad.descent.plan import Plan
from lipgrad.problem.values import Vector

STRETCHES = (2.5, 0.4)  # The step may prove too short or too long.
SCATTER = 0.4  # Of the step's length: near enough to stand in for it, and far enough to teach.


def beside(plan: Plan, taken: Vector, seed: int) -> Vector:
    """A move that adds to those that are `taken` by trials that are out."""
    d = plan.move
    for stretch in STRETCHES:
        move = plan.kept(stretch * d) if stretch > 1 else stretch * d
        if np.linalg.norm(taken - move, axis=1).min() > SCATTER * plan.length:
            return move
    # Less far in the directions that curve more, so that each costs as much of the gain.
    values, axes = np.linalg.eigh(plan.B)
    reach = SCATTER * np.fmin(np.sqrt(d @ plan.B @ d / abs(values)), plan.length)
    return plan.kept(d + axes @ (reach * _direction(len(d), seed)))


def along_fence(plan: Plan, length: float, seed: int) -> Vector:
    """The step, moved sideways. Whether that fails tells which way the rim is tilted.

    Steps straight downhill would only find out, ever more exactly, where they meet it.
    """
    normal, sideways = plan.limits.A[-1], _direction(len(plan.move), seed)
    sideways -= normal * (normal @ sideways)
    return plan.kept(plan.move + length * sideways / (np.linalg.norm(sideways) or 1))


def _direction(N: int, seed: int) -> Vector:
    noise = np.random.RandomState(seed).standard_normal(N)  # NumPy keeps this stream for ever.
    return noise / np.linalg.norm(noise)
