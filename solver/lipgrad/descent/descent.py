"""A bound-constrained quasi-Newton descent, as a state machine with one trial out at a time."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from lipgrad.descent.model import box_minimum, hessian
from lipgrad.problem.values import Vector
from lipgrad.trials.samples import Samples

FIRST_RADIUS = 0.1
GROWTH = 3.0
SHRINKAGE = (0.1, 0.5)
MEMORY = 5  # Trials on the path, per dimension.
LONGEST_PATH = 120
SHORTEST_STEP = 1e-8
LEAST_GAIN = 1e-13  # Relative to |f|: what rounding leaves of it.
MAX_MISSES = 6
LEVELLED = 0.01  # A stalled descent is at a minimum if its slope has fallen by this factor.

# An ordinary descent, one that ignores nearby basins, or one that refines a runner-up.
Purpose = Literal["search", "restart", "polish"]


class Step(NamedTuple):
    x: Vector
    gain: float  # The fall in f that the model predicts, beyond the trust radius too.


@dataclass
class Descent:
    """All lengths are in the unit cube, and no tolerance depends on the scale of f."""

    purpose: Purpose
    path: list[int]  # Its latest trials that have a gradient.
    base: int  # The lowest of them, from which the next step goes.
    steepest: float  # The greatest slope at its start.
    radius: float  # The longest step that is trusted.
    trial: int = 0  # The trial that is out.
    misses: int = 0  # Steps in a row that gained nothing.
    steps: int = 0

    @classmethod
    def along(cls, path: list[int], purpose: Purpose, samples: Samples) -> "Descent":
        """Start at the end of a path whose values fall."""
        return cls(purpose, path, path[-1], float(np.abs(samples.g[path]).max()), FIRST_RADIUS)

    def step(self, samples: Samples) -> Step | Literal["converged", "stalled"]:
        """The next point to try. Noise, wrong gradients and failed points stall a descent."""
        x, g = samples.x[self.base], samples.g[self.base]
        downhill = np.where(np.where(g > 0, x > 0, x < 1), -g, 0.0)
        slope = float(np.abs(downhill).max())
        if not slope:
            return "converged"
        move, gain = self._newton(samples) or (downhill / slope, math.inf)
        length = math.sqrt(move @ move)
        if (
            min(length, self.radius) < SHORTEST_STEP
            or gain <= LEAST_GAIN * abs(samples.f[self.base])
            or self.misses >= MAX_MISSES
        ):
            at_rest = not self.misses and self.radius >= SHORTEST_STEP
            return "converged" if at_rest or slope <= LEVELLED * self.steepest else "stalled"
        if length > self.radius or gain == math.inf:
            move = move * (self.radius / length)
        return Step(np.clip(x + move, 0, 1), gain)

    def _newton(self, samples: Samples) -> tuple[Vector, float] | None:
        """The move to the model's minimum in the box, and its gain."""
        if len(self.path) < 2:
            return None
        # Units in which the largest slope is 1 keep products of slopes from overflowing.
        slopes = samples.g[self.path]
        scale = float(np.abs(slopes).max())
        B = hessian(samples.x[self.path], samples.f[self.path] / scale, slopes / scale)
        if B is None:
            return None
        x, g = samples.x[self.base], samples.g[self.base] / scale
        try:
            move = box_minimum(B, g, -x, 1 - x)
        except np.linalg.LinAlgError:
            return None
        gain = -float(move @ (g + 0.5 * B @ move)) * scale
        return (move, gain) if 0 <= gain < math.inf else None

    def absorb(self, samples: Samples, length: float, has_gradient: bool) -> None:
        """Take in the outcome of the trial that was out, `length` away from the base."""
        trial, self.trial = self.trial, 0
        self.steps += 1
        if not has_gradient:
            self.radius, self.misses = SHRINKAGE[1] * length, self.misses + 1
            return
        s = samples.x[trial] - samples.x[self.base]
        rise = samples.f[trial] - samples.f[self.base]
        if rise < 0:
            self.radius = 2 * length if self.misses else max(self.radius, GROWTH * length)
            self.base, self.misses = trial, 0
        else:
            t = _cubic_minimum(rise, s @ samples.g[self.base], s @ samples.g[trial])
            least, most = SHRINKAGE
            self.radius = length * (most if math.isnan(t) else min(max(t, least), most))
            self.misses += 1
        self.path.append(trial)
        if len(self.path) > min(MEMORY * (len(s) + 1), LONGEST_PATH):
            del self.path[1 if self.path[0] == self.base else 0]


def _cubic_minimum(rise: float, start: float, end: float) -> float:
    """Where on [0, 1] the cubic with this rise and these end slopes is least."""
    scale = max(abs(start), abs(end), abs(rise))
    rise, start, end = rise / scale, start / scale, end / scale
    z = start + end - 3 * rise
    w = np.sqrt(z * z - start * end)
    return float(1 - (end + w - z) / (end - start + 2 * w))
