"""Moves beside the model's own step, for further workers and for feeling along a rim."""

from collections.abc import Iterator

import numpy as np

from lipgrad.descent.plan import Plan
from lipgrad.problem.values import Vector

APART = 0.15  # Of its length, how far a move must be from those that are out.
STRETCH = 2.5  # The step may prove so much too short, or too long.
# Scattered moves lie between a tenth of this and this much of a step's length from it: near enough
# to stand in for it if they return first, and far enough to teach the curvature.
SCATTER = 0.4


def beside(plan: Plan, taken: Vector, seed: int) -> Vector:
    """A move that adds to those that are `taken` by trials that are out.

    No model is trusted alone: the step of each gets a worker, and results decide.
    """
    for move in _candidates(plan):
        if np.linalg.norm(taken - move, axis=1).min() > APART * np.linalg.norm(move) > 0:
            return move
    centres = [plan.move, *plan.curved_moves]
    d, random = centres[seed % len(centres)], np.random.RandomState(seed)
    # Less far in the directions that curve more, so that each costs as much of the gain.
    values, axes = np.linalg.eigh(plan.B)
    reach = np.fmin(np.sqrt(d @ plan.B @ d / abs(values)), np.linalg.norm(d))
    reach *= SCATTER * 0.1 ** random.rand()
    return plan.kept(d + axes @ (reach * _direction(len(d), random)))


def _candidates(plan: Plan) -> Iterator[Vector]:
    yield from plan.curved_moves
    yield plan.move
    yield from plan.rival_moves()
    yield plan.kept(plan.move * STRETCH)
    yield plan.move / STRETCH


def along_fence(plan: Plan, length: float, seed: int) -> Vector:
    """The step, moved sideways. Whether that fails tells which way the rim is tilted.

    Steps straight downhill would only find out, ever more exactly, where they meet it.
    """
    normal, sideways = plan.limits.A[-1], _direction(len(plan.move), np.random.RandomState(seed))
    sideways -= normal * (normal @ sideways)
    return plan.kept(plan.move + length * sideways / (np.linalg.norm(sideways) or 1))


def _direction(N: int, random: np.random.RandomState) -> Vector:
    """NumPy promises never to change the numbers of a RandomState, unlike a Generator's."""
    noise = random.standard_normal(N)
    return noise / np.linalg.norm(noise)
