"""A descent that is running, and the rules by which it is given up."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lipgrad.descent.descent import Descent
from lipgrad.descent.plan import Plan
from lipgrad.hybrid.basins import Basins
from lipgrad.hybrid.pace import Pace
from lipgrad.trials.samples import Samples

FREE_STEPS = 40  # Per dimension, after which a descent is no longer let run at will.
PROBATION = 4  # Steps that a descent takes on its own, unless it leads.
HOPELESS = 30  # A descent raises doubts when it expects this many times less than it needs.
RESTART_PATIENCE = 0.5  # More doubts per dimension that a restart may raise.
RESTART_REACH = 0.05  # Only a minimum this near can end a restart.
AIMED = 0.25  # A step that ends this near a known minimum, for its length, is going there.
# Gains, relative to the fall so far, at which a descent has come close to its end.
NEAR = 1e-2
CLOSE = 1e-6
VERY_CLOSE = 1e-7
RIM_CLOSE = 0.015  # The radius at which one on a rim has.
FAR = 1e-3  # A gain, relative to f, that shows that it had not.
SURE_STEP = 1e-5

Purpose = Literal["search", "restart", "polish"]


@dataclass(eq=False)
class Run:
    descent: Descent
    purpose: Purpose
    start: float  # The value that it began from.
    kind: int = 0  # Of a restart.
    doubts: float = 0  # Raised by its latest steps in a row.
    judged: int = -1  # Its steps when it was last judged.


class Rules:
    def __init__(self, samples: Samples, basins: Basins, pace: Pace) -> None:
        self._samples, self._basins, self._pace = samples, basins, pace
        self._N: int = samples.x.shape[1]

    def leads(self, run: Run) -> bool:
        return self._samples.best in run.descent.progress.path and not self.is_overlong(run)

    def leaders(self, runs: list[Run]) -> list[Run]:
        """Every ask needs this, and most runs fail the first test."""
        best = self._samples.best
        return [run for run in runs if best in run.descent.progress.path and self.leads(run)]

    def promising(self, runs: list[Run]) -> list[Run]:
        leaders = self.leaders(runs)
        trusted = (run for run in runs if not run.doubts and run.purpose != "polish")
        return [run for run in trusted if run.descent.progress.steps > PROBATION or run in leaders]

    def is_overlong(self, run: Run) -> bool:
        return run.descent.progress.steps >= FREE_STEPS * self._N

    def has_far_to_go(self, run: Run, plan: Plan) -> bool:
        """For a descent that was thought to be close to its end."""
        if plan.is_fenced or not run.descent.progress.steps:
            return False
        return bool(FAR * abs(self._samples.f[run.descent.base]) < _gain(plan) < math.inf)

    def is_close(self, run: Run, plan: Plan, share: float) -> bool:
        """Whether what is left to gain is a small share of the fall so far, and of f itself."""
        f, gain = self._samples.f[run.descent.base], _gain(plan)
        if plan.is_fenced:  # Where the rim lies is known no better than the radius says.
            return run.descent.progress.radius < RIM_CLOSE
        return bool(gain < share * min(abs(f), run.start - f))

    def is_in_known_basin(self, run: Run) -> bool:
        if self._samples.is_constrained or not run.descent.progress.steps:
            return False
        reach = 1 if run.purpose == "search" else RESTART_REACH
        return self._basins.explains(run.descent.base, reach)

    def aims_at_known_basin(self, run: Run, plan: Plan) -> bool:
        """For minima on a limit, around which f is no bowl."""
        if not (self._samples.is_constrained or plan.is_fenced) or not run.descent.progress.steps:
            return False
        return self._basins.is_near(plan.model.x + plan.aim, AIMED * math.sqrt(plan.aim @ plan.aim))

    def follows(self, plan: Plan, ahead: list[int]) -> bool:
        """Whether a step leads to where one of some better descents stands."""
        distances = np.linalg.norm(self._samples.x[ahead] - (plan.model.x + plan.move), axis=1)
        return bool((distances < plan.length / 2 + 1e-3).any())

    def doubt(self, run: Run, plan: Plan) -> float:
        """From 1 to 4 as a descent seems less able to beat the best point; 0 if it may well."""
        samples = self._samples
        if not run.descent.progress.steps:
            return 0
        if self.is_close(run, plan, CLOSE):
            return 4
        needed = samples.f[run.descent.base] - samples.f[samples.best]
        if plan.is_fenced and plan.gain < 2 * needed:  # Its steps are dear, since many fail.
            return 4
        if not samples.is_feasible(samples.best) or not HOPELESS * (gain := _gain(plan)) < needed:
            return 0
        return 1 + (3 if gain <= 0 else min(math.log10(needed / (HOPELESS * gain)), 3))

    def is_hopeless(self, run: Run) -> bool:
        patience = self._pace.effort + RESTART_PATIENCE * self._N * (run.purpose == "restart")
        return run.doubts + 0.5 >= patience


def _gain(plan: Plan) -> float:
    """A secant from far up a wall can make a model expect less than any short step would bring."""
    return max(plan.gain, SURE_STEP * plan.slope)
