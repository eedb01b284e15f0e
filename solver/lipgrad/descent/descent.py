"""One local search: trust-region SQP, as a state machine."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from lipgrad.descent import step as steps
from lipgrad.descent.model import Model
from lipgrad.descent.step import Limits, newton, restoration, trusted
from lipgrad.problem.quadratic import Solution
from lipgrad.problem.values import Vector
from lipgrad.trials.samples import Samples

FIRST_RADIUS = 0.1
FIRST_CONSTRAINED = 0.5
FIRST_HINTED = 0.2
GROWTH = 3.0
SHRINKAGE = (0.1, 0.5)
MEMORY = 5  # Trials on the path, per dimension.
LONGEST_PATH = 120
SHORTEST_STEP = 1e-8
LEAST_GAIN = 1e-13  # Relative to |f|: what rounding leaves of it.
MAX_MISSES = 6
LEVELLED = 0.01  # A stalled descent is at a minimum if its slope has fallen by this factor.
PENALTY = 1.2
FLOOR = 0.1
FORGET = 0.3

# An ordinary descent, one that ignores nearby basins, or one that refines a runner-up.
Purpose = Literal["search", "restart", "polish"]
Verdict = Literal["converged", "stalled"]


class Step(NamedTuple):
    x: Vector
    gain: float  # The fall in merit that the model predicts, beyond the trust radius too.
    aim: Vector  # Where the model has its minimum.
    promise: float  # Its value of f there.


@dataclass
class Descent:
    """All lengths are in the unit cube, and no tolerance depends on the scale of f."""

    purpose: Purpose
    path: list[int]  # Its latest trials that have a gradient.
    bases: list[int]  # The best of them after each. From the last, the next step goes.
    steepest: float  # The greatest slope at its start.
    radius: float  # The longest step that is trusted.
    trial: int = 0  # The trial that is out.
    misses: int = 0  # Steps in a row that gained nothing.
    steps: int = 0
    multipliers: list[list[float]] = field(default_factory=list)  # Pairs of constraint and value.
    floor: float = 0.0
    forecasts: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=lambda: [0.02, 0, 0.01])

    @classmethod
    def along(cls, path: list[int], purpose: Purpose, samples: Samples) -> "Descent":
        """Start at the end of a path whose values fall."""
        radius = (
            FIRST_CONSTRAINED
            if samples.is_constrained
            else FIRST_RADIUS
            if samples.hessian(path[-1]) is None
            else FIRST_HINTED
        )
        return cls(purpose, path, list(path), float(np.abs(samples.g[path]).max()), radius)

    @property
    def base(self) -> int:
        return self.bases[-1]

    def _dense(self, samples: Samples) -> Vector:
        dense = np.zeros(samples.limits.shape[1])
        for i, value in self.multipliers:
            dense[int(i)] = value
        return dense

    def step(self, samples: Samples) -> Step | Verdict:
        """The next point to try. Noise, wrong gradients and failed points stall a descent."""
        if self.radius < 1e-15:
            return "stalled"
        model = Model(samples, self.path, self.bases, self.base, self._dense(samples))
        x, g, limits, N = model.x, model.g, model.limits, len(model.x)
        feasible = samples.is_feasible(self.base)
        normal, attainable = restoration(limits)
        if not attainable:
            limits = limits.widened(normal)
        rivals = model.curvatures()
        B = rivals[min(range(len(rivals)), key=lambda i: (rivals[i] is None, self.errors[i]))]
        full = None if B is None else newton(B, g, limits)
        if B is None or full is None:
            B, full = np.zeros((N, N)), None
        found = self._within(B, g, limits, normal, full, len(rivals) > 1)
        if found is None:
            return "stalled"
        d = found.d
        if attainable and (bends := model.bends(d)) is not None:
            shift = np.zeros(len(limits.low))
            shift[N : N + len(bends)] = bends
            bent = Limits(limits.A, limits.low - shift, limits.high - shift)
            normal2, ok = restoration(bent)
            again = ok and self._within(
                B, g, bent, normal2, newton(B, g, bent) if full else None, True
            )
            if again and np.linalg.norm(again.d - d) <= SOC * np.linalg.norm(d):
                d = again.d
        M = len(model.norms)
        own = found.multipliers[N : N + M]
        self.multipliers = [
            [i, float(own[i] * model.scale / model.norms[i])] for i in np.flatnonzero(own).tolist()
        ]
        self.floor = FLOOR * model.scale * max(float(np.abs(own).max(initial=0)), 1.0)
        aim = full.d if full else d
        change = float(aim @ (g + 0.5 * B @ aim)) * model.scale
        excess = model.limits.excess(np.zeros(N))[N : N + M]
        gain = (
            -change
            + PENALTY * model.scale * float(abs((full or found).multipliers[N : N + M]) @ excess)
            if full
            else math.inf
        )
        length = math.sqrt(d @ d)
        if feasible:
            slope = 0.0
            is_over = length < SHORTEST_STEP or gain <= LEAST_GAIN * abs(samples.f[self.base])
            if is_over or self.misses >= MAX_MISSES:
                at_rest = not self.misses and self.radius >= SHORTEST_STEP
                slope = (
                    float(
                        np.abs(g + found.multipliers[:N] + found.multipliers[N:] @ limits.A).max()
                    )
                    * model.scale
                )
                return "converged" if at_rest or slope <= LEVELLED * self.steepest else "stalled"
        else:
            left = np.linalg.norm(model.limits.excess(normal))
            if (
                self.misses >= MAX_MISSES
                or length < 1e-15
                or not excess.any()
                or (not attainable and left > STUCK * np.linalg.norm(excess) and self.steps)
            ):
                return "stalled"
        if len(rivals) > 1:
            self.forecasts = [
                float(d @ (g + (0 if H is None else 0.5 * H @ d))) * model.scale for H in rivals
            ]
        return Step(
            np.clip(x + d, 0, 1),
            gain,
            x + aim,
            samples.f[self.base] + change if attainable else math.inf,
        )

    def _within(
        self,
        B: Vector,
        g: Vector,
        limits: Limits,
        normal: Vector,
        full: Solution | None,
        hinted: bool,
    ) -> Solution | None:
        if full:
            length = math.sqrt(full.d @ full.d)
            if length <= self.radius:
                return full
            if not (hinted or len(limits.A) or steps.TR):
                return Solution(full.d * (self.radius / length), full.multipliers)
        return trusted(B, g, limits, normal, self.radius)

    def absorb(self, samples: Samples, length: float, has_gradient: bool) -> None:
        """Take in the outcome of the trial that was out, `length` away from the base."""
        trial, self.trial, base = self.trial, 0, self.base
        forecasts, self.forecasts = self.forecasts, []
        self.steps += 1
        if not has_gradient:
            self.radius, self.misses = SHRINKAGE[1] * length, self.misses + 1
            return
        s = samples.x[trial] - samples.x[base]
        rise = samples.f[trial] - samples.f[base]
        if forecasts:
            off = np.abs(np.array(forecasts) - rise)
            self.errors = (FORGET * np.array(self.errors) + np.nan_to_num(off / off.sum())).tolist()
        better = rise < 0
        if samples.is_constrained:
            norms = np.linalg.norm(np.nan_to_num(samples.outputs(base)[1]), axis=1)
            weights = np.maximum(
                PENALTY * abs(self._dense(samples)), np.where(norms > 0, self.floor / norms, 0)
            )
            before = np.array([samples.excess(v) for v in self.path])
            now, then = samples.excess(trial), samples.excess(base)
            unit = np.where(norms > 0, 1 / norms, 0)
            better = rise + weights @ (now - then) < 0 or now @ unit < FILTER * (then @ unit)
            better = (
                better
                and not (
                    (before @ unit <= now @ unit) & (samples.f[self.path] <= samples.f[trial])
                ).any()
            )
        if better:
            self.radius = 2 * length if self.misses else max(self.radius, GROWTH * length)
            base, self.misses = trial, 0
        else:
            t = (
                _cubic_minimum(rise, s @ samples.g[base], s @ samples.g[trial])
                if not samples.is_constrained
                else CSHRINK
            )
            least, most = SHRINKAGE
            self.radius = length * (most if math.isnan(t) else min(max(t, least), most))
            self.misses += 1
        self.path.append(trial)
        self.bases.append(base)
        if len(self.path) > min(MEMORY * (len(s) + 1), LONGEST_PATH):
            oldest = 1 if self.path[0] == base else 0
            del self.path[oldest], self.bases[oldest]


SOC = 1.0
STUCK = 0.9
FILTER = 0.5
CSHRINK = 0.5


def _cubic_minimum(rise: float, start: float, end: float) -> float:
    """Where on [0, 1] the cubic with this rise and these end slopes is least."""
    scale = max(abs(start), abs(end), abs(rise))
    rise, start, end = rise / scale, start / scale, end / scale
    z = start + end - 3 * rise
    w = np.sqrt(z * z - start * end)
    return float(1 - (end + w - z) / (end - start + 2 * w))
