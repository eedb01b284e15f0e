"""One local search: trust-region SQP, as a state machine with any number of trials out."""

import math
from typing import Literal

import numpy as np

from lipgrad.descent import checks, curvature, spread, surrogate
from lipgrad.descent.model import Model
from lipgrad.descent.plan import Plan, plan
from lipgrad.descent.progress import Progress
from lipgrad.problem.lazy import lazy
from lipgrad.problem.values import Vector
from lipgrad.trials.samples import Samples

FIRST_RADIUS = 0.1
# A Hessian says how far a first step should go, and constraints say it better.
HINTED_RADIUS = 0.25
CONSTRAINED_RADIUS = 0.5
GROWTH = 3.0
REGROWTH = 2.0  # After a miss.
SHRINKAGE = (0.1, 0.5)
MEMORY = 5  # Trials on the path, per dimension.
LONGEST_PATH = 120
FORGETTING = 0.5  # Of the rival curvatures' errors, at each step.
RESTORED = 0.5  # A step that leaves less than this of the excess is good, whatever f does.

SHORTEST_STEP = 1e-8
LEAST_GAIN = 1e-13  # Relative to |f|: what rounding leaves of it.
MAX_MISSES = 6
LEVELLED = 0.01  # A stalled descent may be at a minimum if its slope has fallen by this factor.

# A failure adds 2 to the wariness, and a result takes 1 away. So one failure raises no fence, and
# one that is never met again is dropped.
WARY = 4
MOST_WARY = 7
SECOND_TRY = 0.9  # Of a step that may have failed by accident.
FENCE_TRIALS = 10  # Per dimension, that a fence is drawn between.
RIM_PATIENCE = 2  # Trials per dimension, in which the radius halves on a rim.
RIM_RESOLUTION = 1e-3
SIDEWAYS = 0.5  # Of the radius. Two in three of the shorter steps on a rim go so far sideways.

Verdict = Literal["converged", "stalled"]


class Descent:
    """All lengths are in the unit cube, and no tolerance depends on the scale of f."""

    def __init__(self, samples: Samples, progress: Progress) -> None:
        self._samples, self.progress = samples, progress

    @classmethod
    def along(cls, path: list[int], samples: Samples) -> "Descent":
        """Start at the end of a path whose values fall."""
        radius = FIRST_RADIUS if samples.hessian(path[-1]) is None else HINTED_RADIUS
        radius = CONSTRAINED_RADIUS if samples.is_constrained else radius
        steepest = float(np.abs(samples.g[path]).max())
        return cls(samples, Progress(path, list(path), steepest, radius))

    @property
    def base(self) -> int:
        return self.progress.base

    @lazy
    def plan(self) -> Plan | None:
        """It follows from `progress` alone, so a resumed descent has the same."""
        own = self.progress
        if own.radius < 1e-15:
            return None
        try:
            return plan(Model(self._samples, own), own.radius, own.errors)
        except np.linalg.LinAlgError:  # Results too far apart in size for any arithmetic.
            return None

    @lazy
    def _check(self) -> Vector | None:
        """The next move that tests the base as a minimum, if any is left."""
        return checks.next_check(self.plan, self.progress.checks) if self.plan else None

    def _replan(self) -> None:
        for derived in ("plan", "_check"):
            vars(self).pop(derived, None)

    def look_around(self, widely: bool) -> None:
        """Learn from the base's neighbours, whoever proposed them."""
        N = self._samples.x.shape[1]
        count = max(curvature.NEIGHBOURS * (N + 1), surrogate.sample_count(N) * widely)
        around = [v for v in self._samples.nearest(self.base, count + 1).tolist() if v != self.base]
        if around != self.progress.around:
            self.progress.around = around
            self._replan()

    @property
    def verdict(self) -> Verdict | None:
        """Noise, wrong gradients and failed points stall a descent."""
        own, plan = self.progress, self.plan
        if plan is None:
            return "stalled"
        if plan.is_fenced:
            return "stalled" if own.radius < RIM_RESOLUTION else None
        if not self._samples.is_feasible(self.base):
            is_stuck = own.misses >= MAX_MISSES or plan.length < 1e-15
            return "stalled" if is_stuck or (plan.is_blocked and own.steps) else None
        if not self.is_at_rest:
            return None
        was_forced = own.misses >= MAX_MISSES or own.radius < SHORTEST_STEP
        if was_forced and plan.slope > LEVELLED * own.steepest:
            return "stalled"
        if self._check is not None:
            return None
        return "converged" if checks.has_turned(plan, own.checks) else "stalled"

    @property
    def is_at_rest(self) -> bool:
        """Whether no step is left but those that check the base."""
        plan, samples = self.plan, self._samples
        if plan is None or plan.is_fenced or not samples.is_feasible(self.base):
            return False
        return bool(
            plan.length < SHORTEST_STEP
            or plan.gain <= LEAST_GAIN * abs(samples.f[self.base])
            or self.progress.misses >= MAX_MISSES
        )

    @property
    def is_led(self) -> bool:
        """Whether the model's own step from the present base is out."""
        return any(leads and origin == self.base for _, origin, leads in self.progress.out)

    def next_point(self, seed: int) -> tuple[Vector, bool]:
        """The next point to try, and whether it is the model's own step."""
        own, plan, leads = self.progress, self.plan, not self.is_led
        assert plan
        x, move = plan.model.x, plan.move
        if plan.is_fenced:
            if not leads or (plan.length < SIDEWAYS * own.radius and own.steps % 3):
                move = spread.along_fence(plan, SIDEWAYS * own.radius, seed)
        elif not leads:
            taken = np.array([self._samples.place(trial) for trial, _, _ in own.out]) - x
            move = spread.beside(plan, taken, seed)
        elif self.is_at_rest and self._check is not None:
            move = plan.kept(self._check / (1 + own.misses))  # Not the point that has just failed.
        return np.clip(x + move, 0, 1), leads

    def absorb(self, back: list[list[int]]) -> None:
        """Take in some of the trials that were out. A lost one has no result, like a failure."""
        plan, was_at_rest = self.plan, self.is_at_rest
        assert plan
        for trial, origin, leads in back:
            # Only the model's own step from this base says that the radius is too long.
            decides = bool(leads) and origin == self.base
            length = math.dist(self._samples.place(trial), self._samples.x[origin])
            self._heed(trial)
            if self._samples.has(trial):
                self._take_result(trial, length, decides, plan, was_at_rest)
            elif decides or plan.is_fenced:
                self._take_failure(length, plan, was_at_rest)
        self._draw_fence()

    def _take_failure(self, length: float, plan: Plan, is_check: bool) -> None:
        own = self.progress
        own.steps += 1
        if plan.is_fenced:
            self._close_in()
        elif is_check:
            own.misses += 1
            if own.misses > MAX_MISSES:
                own.radius = 0
        else:
            self._miss(length * (SHRINKAGE[1] if own.wariness >= WARY else SECOND_TRY))

    def _heed(self, trial: int) -> None:
        own, samples = self.progress, self._samples
        if not samples.has_failed(trial):
            own.wariness = max(own.wariness - 1, 0)
            return
        own.wariness = min(own.wariness + 2, MOST_WARY)
        if samples.failures.surround(np.array(samples.place(trial))):
            own.wariness = max(own.wariness, WARY + 1)

    def _draw_fence(self) -> None:
        """If the descent's own trials have failed, or others around its next step."""
        own, failures, x = self.progress, self._samples.failures, self._samples.x[self.base]
        own.failed, own.worked = [], []
        self._replan()
        if not (own.wariness or failures.are_several) or not (plan := self.plan):
            return
        if np.linalg.norm(plan.aim) < 10 * RIM_RESOLUTION and plan.gain < math.inf:
            return  # So near a minimum, a failure is more likely an accident than a rim.
        if own.wariness < WARY and failures.surround(x + plan.move):
            own.wariness = WARY
        if own.wariness >= WARY:
            count = min(FENCE_TRIALS * (len(x) + 1), LONGEST_PATH)
            own.failed, own.worked = failures.around(x, count)
            self._replan()

    def _take_result(
        self, trial: int, length: float, decides: bool, plan: Plan, is_check: bool
    ) -> None:
        own, samples, base = self.progress, self._samples, self.base
        if samples.is_constrained:
            multipliers = plan.multipliers
            pressed = np.flatnonzero(np.isfinite(multipliers) & (multipliers != 0)).tolist()
            own.multipliers = [[i, float(multipliers[i])] for i in pressed]
        if decides and not is_check:
            self._score_rivals(trial, plan)
        better = self._is_better(trial, plan, LEAST_GAIN * abs(samples.f[base]) * is_check)
        own.steps += better or decides
        if better:
            own.radius = self._radius_after_gain(trial, length, decides, plan)
            if plan.is_fenced and length < SIDEWAYS * own.radius:
                self._close_in()
            base, own.misses, own.checks = trial, 0, []
        elif decides and is_check:
            own.checks.append(trial)
        elif plan.is_fenced:
            self._close_in()
        elif decides:
            self._miss(length * self._shrinkage(trial))
        elif trial != samples.best:  # That stays on the path, or the descent would lose its lead.
            return  # It teaches as a neighbour. On the path, such side steps spoil BFGS's updates.
        own.path.append(trial)
        own.bases.append(base)
        if len(own.path) > min(MEMORY * (len(plan.move) + 1), LONGEST_PATH):
            oldest = 1 if own.path[0] == base else 0
            del own.path[oldest], own.bases[oldest]

    def _radius_after_gain(self, trial: int, length: float, decides: bool, plan: Plan) -> float:
        own, samples, model = self.progress, self._samples, plan.model
        if not decides or samples.is_constrained or samples.hessian(self.base) is None:
            return max(own.radius, (REGROWTH if plan.is_fenced or own.misses else GROWTH) * length)
        # Secants learn from a step that is too long, but a given Hessian would only repeat it.
        s = samples.x[trial] - model.x
        forecast = model.scale * s @ (model.g + plan.B @ s / 2)
        share = (samples.f[trial] - samples.f[self.base]) / forecast
        if share > 3 / 4:
            return max(own.radius, REGROWTH * length)
        return length / 2 if share < 1 / 4 else own.radius

    def _miss(self, radius: float) -> None:
        self.progress.radius = radius
        self.progress.misses += 1

    def _close_in(self) -> None:
        """Only slowly, since some of the trials on a fence are meant to fail."""
        self.progress.radius *= 0.5 ** (1 / (RIM_PATIENCE * self._samples.x.shape[1]))

    def _score_rivals(self, trial: int, plan: Plan) -> None:
        model = plan.model
        if sum(B is not None for B in plan.rivals) > 1:
            [s], _, [rise] = model.secants_to([trial])
            off = abs(
                np.array([math.nan if B is None else s @ B @ s / 2 for B in plan.rivals]) - rise
            )
            off = np.nan_to_num(off * (~np.isnan(off)).sum() / np.nansum(off), nan=1)
            self.progress.errors = (FORGETTING * np.array(self.progress.errors) + off).tolist()

    def _is_better(self, trial: int, plan: Plan, margin: float) -> bool:
        """Under constraints it goes by merit, and a filter of the path keeps that from cycling."""
        samples, path = self._samples, self.progress.path
        rise = samples.f[trial] - samples.f[self.base] + margin
        if not samples.is_constrained:
            return bool(rise < 0)
        now, then, unit = samples.excess(trial), samples.excess(self.base), 1 / plan.model.norms
        before = np.array([*map(samples.excess, path)]) @ unit
        if ((before <= now @ unit) & (samples.f[path] <= samples.f[trial])).any():
            return False
        restores = now @ unit < RESTORED * then @ unit and not samples.is_feasible(self.base)
        return bool(restores or rise + plan.penalties @ (now - then) < 0)

    def _shrinkage(self, trial: int) -> float:
        """Where between the base and a worse trial the cubic through both is least."""
        samples, (least, most) = self._samples, SHRINKAGE
        if samples.is_constrained:
            return most
        s = samples.x[trial] - samples.x[self.base]
        ends = np.array(
            [samples.f[trial] - samples.f[self.base], *samples.g[[self.base, trial]] @ s]
        )
        rise, start, end = ends / abs(ends).max()
        z = start + end - 3 * rise
        w = np.sqrt(z * z - start * end)
        t = float(1 - (end + w - z) / (end - start + 2 * w))
        return most if math.isnan(t) else min(max(t, least), most)
