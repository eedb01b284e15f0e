"""A bound-constrained quasi-Newton descent, as a state machine with one trial out at a time."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lipgrad.hybrid.model import box_minimum, hessian
from lipgrad.hybrid.samples import Samples
from lipgrad.values import Vector

FIRST_STEP = 0.1
GROW = 3.0
MEM_A = 3
MEM_B = 6
STEP_TOL = 1e-9
GAIN_TOL = 1e-13
MAX_MISSES = 6
SHRINK_LO = 0.1
SHRINK_HI = 0.5


class Step(NamedTuple):
    x: Vector
    length: float
    gain: float  # The fall in f that the model predicts, beyond the trust radius too.


@dataclass
class Descent:
    """All lengths are in the unit cube, and no tolerance depends on the scale of f."""

    path: list[int]  # Its latest trials that have a gradient.
    base: int  # The lowest of them, from which the next step goes.
    radius: float  # The longest step that is trusted.
    trial: int = 0  # The trial that is out.
    misses: int = 0  # Steps in a row that gained nothing.
    steps: int = 0
    stubborn: bool = False

    def step(self, samples: Samples) -> Step | None:
        """The next point to try, or None if the base is stationary."""
        x, g = samples.x[self.base], samples.g[self.base]
        # Units in which the largest slope is 1 keep products of slopes from overflowing.
        scale = float(np.abs(samples.g[self.path]).max())
        downhill = np.where(np.where(g > 0, x > 0, x < 1), -g, 0.0)
        if not downhill.any():
            return None
        move, gain = self._newton(samples, scale)
        if move is None:
            move = downhill / np.abs(downhill).max()
            move *= self.radius / math.sqrt(move @ move)
        length = math.sqrt(move @ move)
        if length > self.radius:
            move, length = move * (self.radius / length), self.radius
        target = np.clip(x + move, 0, 1)
        return Step(target, length, gain)

    def _newton(self, samples: Samples, scale: float) -> tuple[Vector | None, float]:
        path, x, g = self.path, samples.x[self.base], samples.g[self.base] / scale
        B = (
            hessian(samples.x[path], samples.f[path] / scale, samples.g[path] / scale)
            if len(path) > 1
            else None
        )
        if B is not None:
            try:
                move = box_minimum(B, g, -x, 1 - x)
            except np.linalg.LinAlgError:
                return None, math.inf
            gain = -float(move @ (g + 0.5 * B @ move)) * scale
            if 0 <= gain < math.inf:
                return move, gain
        return None, math.inf

    def absorb(self, samples: Samples, length: float, usable: bool) -> None:
        """Take in the outcome of the trial that was out, `length` away from the base."""
        trial, self.trial = self.trial, 0
        self.steps += 1
        if not usable:
            self.radius, self.misses = 0.4 * length, self.misses + 1
            return
        s = samples.x[trial] - samples.x[self.base]
        rise = samples.f[trial] - samples.f[self.base]
        if rise < 0:
            self.radius = max(self.radius, GROW * length) if self.misses == 0 else 2 * length
            self.base, self.misses = trial, 0
        else:
            t = _cubic_minimum(rise, s @ samples.g[self.base], s @ samples.g[trial])
            self.radius = length * (min(max(t, SHRINK_LO), SHRINK_HI) if t == t else SHRINK_HI)
            self.misses += 1
        self.path.append(trial)
        if len(self.path) > MEM_A * samples.x.shape[1] + MEM_B:
            del self.path[1 if self.path[0] == self.base else 0]


def _cubic_minimum(rise: float, start: float, end: float) -> float:
    """Where on [0, 1] the cubic with this rise and these end slopes is least."""
    z = start + end - 3 * rise
    w = np.sqrt(z * z - start * end)
    return float(1 - (end + w - z) / (end - start + 2 * w))
