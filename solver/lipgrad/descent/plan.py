"""The move that a model suggests, and what it expects of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lipgrad.descent import surrogate
from lipgrad.descent.model import Model
from lipgrad.descent.step import Limits, newton, restoration, trusted
from lipgrad.problem.lazy import lazy
from lipgrad.problem.quadratic import Solution
from lipgrad.problem.values import Vector

PENALTY = 1.2  # Times its multiplier, what an excess costs. Above 1, the merit is exact.
LEAST_PENALTY = 0.1  # Of the largest, for a constraint that does not bind.
BLOCKED = 0.9  # A move that leaves this share of the excess gets nowhere.


@dataclass(frozen=True)
class Plan:
    model: Model
    rivals: list[Vector | None]  # The curvatures that were to be had,
    B: Vector  # and the chosen one.
    limits: Limits  # The model's, eased where they cannot all be kept.
    radius: float
    move: Vector
    aim: Vector  # The move to the model's minimum, beyond the trust radius too.
    gain: float  # The fall in merit there.
    pressures: Vector  # The multipliers of `limits`, in the model's units.
    is_blocked: bool  # No move gets much closer to feasibility.

    @property
    def length(self) -> float:
        return math.sqrt(self.move @ self.move)

    @property
    def is_fenced(self) -> bool:
        return self.model.has_fence and bool(self.pressures[-1])

    @property
    def binding(self) -> Vector:
        """The normals of the limits that hold the move back."""
        normals = np.concatenate([np.eye(len(self.move)), self.limits.A])
        level = self.limits.high - self.limits.low < 1e-12
        return normals.compress((self.pressures != 0) | level, axis=0)

    @property
    def slope(self) -> float:
        """The steepest that no limit holds."""
        N = len(self.move)
        held = self.pressures[:N] + self.pressures[N:] @ self.limits.A
        return float(np.abs(self.model.g + held).max()) * self.model.scale

    @property
    def multipliers(self) -> Vector:
        """Of the simulator's constraints, in their own units."""
        return self._constraint_pressures * self.model.scale / self.model.norms

    @property
    def penalties(self) -> Vector:
        """What a unit of excess over each of the simulator's constraints costs."""
        own = abs(self._constraint_pressures)
        least = LEAST_PENALTY * max(own.max(), 1)
        penalties: Vector = np.maximum(PENALTY * own, least) * self.model.scale / self.model.norms
        return penalties

    @property
    def _constraint_pressures(self) -> Vector:
        return self.pressures[len(self.move) :][: len(self.model.norms)]

    def rival_moves(self) -> Iterator[Vector]:
        for B in self.rivals:
            if (
                B is not None
                and B is not self.B
                and (found := newton(B, self.model.g, self.limits))
            ):
                yield found.d * _shortening(found.d, self.radius)

    @lazy
    def curved_moves(self) -> list[Vector]:
        """To the minima of models of higher order. They cost far more than the plan itself."""
        if not (secants := self.model.surroundings()):
            return []
        return surrogate.moves(self.model.g, self.B, secants, self.limits, self.length, self.radius)

    def kept(self, move: Vector) -> Vector:
        """The nearest move that keeps the limits as well as the planned one does."""
        if not len(self.limits.A):
            return move
        return move + restoration(self.limits.widened(self.move).seen_from(move))[0]


def plan(model: Model, radius: float, errors: list[float]) -> Plan | None:
    """An SQP step, with the curvature that has the least of `errors`. None if the QP fails."""
    g, limits, N = model.g, model.limits, len(model.x)
    normal, attainable = restoration(limits)
    excess, is_blocked = limits.excess(np.zeros(N)), False
    if not attainable:
        is_blocked = bool(np.linalg.norm(limits.excess(normal)) > BLOCKED * np.linalg.norm(excess))
        limits = limits.widened(normal)
    rivals = model.curvatures()
    B = rivals[min(range(len(rivals)), key=lambda i: (rivals[i] is None, errors[i]))]
    full = None if B is None else newton(B, g, limits)
    if B is None or full is None:
        B = np.zeros((N, N))
    if full and not len(limits.A) and rivals[2] is None:
        # Secants know the curvature only along the path, so a step that bends away is no better.
        found: Solution | None = Solution(full.d * _shortening(full.d, radius), full.multipliers)
    else:
        found = _within(B, g, limits, normal, full, radius)
    if found is None:
        return None
    move = _bent(model, B, found.d, radius) if attainable else found.d
    gain = math.inf
    if full:
        gain = PENALTY * abs(full.multipliers) @ excess - full.d @ (g + B @ full.d / 2)
    aim = full.d if full else move
    return Plan(
        model,
        rivals,
        B,
        limits,
        radius,
        move,
        aim,
        float(gain * model.scale),
        found.multipliers,
        is_blocked,
    )


def _shortening(d: Vector, radius: float) -> float:
    return radius / max(math.sqrt(d @ d), radius)


def _within(
    B: Vector, g: Vector, limits: Limits, normal: Vector, full: Solution | None, radius: float
) -> Solution | None:
    if full and full.d @ full.d <= radius**2:
        return full
    return trusted(B, g, limits, normal, radius)


def _bent(model: Model, B: Vector, move: Vector, radius: float) -> Vector:
    """The move again, allowing for the constraints' curvature: a correction that costs no trial."""
    if (bends := model.bends(move)) is None:
        return move
    A, low, high = model.limits
    shift = np.pad(bends, (len(move), len(A) - len(bends)))
    limits = Limits(A, low - shift, high - shift)
    normal, attainable = restoration(limits)
    if not attainable:
        return move
    found = _within(B, model.g, limits, normal, newton(B, model.g, limits), radius)
    return found.d if found and np.linalg.norm(found.d - move) <= np.linalg.norm(move) else move
