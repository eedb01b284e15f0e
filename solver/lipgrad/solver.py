"""The ask/tell interface."""

import math
import operator
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from lipgrad.hybrid.search import Hybrid
from lipgrad.paper.certificate import Bound, Certificate
from lipgrad.paper.partition import Partition
from lipgrad.paper.phases import Phases
from lipgrad.problem import sensitivity
from lipgrad.problem.constraints import Constraint
from lipgrad.problem.evaluation import KEYS, Evaluation, read_result
from lipgrad.problem.fit import Fit, fit_at
from lipgrad.problem.parameters import Parameter
from lipgrad.problem.space import Corner, Space
from lipgrad.problem.statement import Problem
from lipgrad.problem.stopping import Limits, StopReason
from lipgrad.problem.values import Point, Vector
from lipgrad.trials.audit import GradientAudit
from lipgrad.trials.order import Standing
from lipgrad.trials.records import Source
from lipgrad.trials.vertices import Vertices

Method = Literal["hybrid", "paper"]


@dataclass(frozen=True, eq=False)
class Trial:
    """A point to evaluate, and the part of the method that proposed it."""

    id: int
    x: Vector
    source: Source


@dataclass(frozen=True, eq=False)
class Result:
    """An evaluated point. `constraints` has their values by name."""

    id: int
    x: Vector
    f: float
    gradient: Vector | None
    feasible: bool = True
    constraints: dict[str, Any] = field(default_factory=dict)


class Solver:
    """Global optimisation over a box, with results told in any order.

    The points depend only on the order of calls. A solver is not thread-safe.

    Args:
        bounds: A (low, high) pair or a `Parameter` for each coordinate.
        constraints: A `Constraint` for each limited output of the simulator.
        linear: Limits on the parameters that no trial breaks, each a mapping of `coefficients`
            (in order or by name), `low` and `high`; or SciPy's `LinearConstraint`.
        method: "hybrid", or "paper" for Kvasov and Sergeyev's method alone.
        direction: "minimize" or "maximize".
        corner: Where the partition starts: "low", "high", or one of them per parameter.
        max_trials: Stop after this many distinct points.
        target: Stop at a feasible value at least this good.
        patience: Stop after this many trials in a row without a better feasible value.
        lipschitz: A Lipschitz constant of the gradient, in the user's units, for `bound`.
        gap: Stop when the best value is proven to be within this of the optimum.
    """

    def __init__(
        self,
        bounds: Sequence[Parameter | Sequence[float]] | Any,
        *,
        constraints: Sequence[Constraint | Mapping[str, Any]] | None = (),
        linear: Sequence[Mapping[str, Any]] | Any = (),
        method: Method = "hybrid",
        direction: Literal["minimize", "maximize"] = "minimize",
        corner: Corner = "low",
        max_trials: int | None = None,
        target: float | None = None,
        patience: int | None = None,
        lipschitz: float | None = None,
        gap: float | None = None,
    ) -> None:
        if method not in ("hybrid", "paper"):
            raise ValueError(f"method must be 'hybrid' or 'paper', not {method!r}")
        self._limits = Limits(max_trials, target, patience, lipschitz, gap)
        self._problem = Problem(bounds, constraints, linear)
        if method == "paper" and (self._problem.constraints or self._problem.linear):
            raise ValueError("the paper's method takes no constraints: use method 'hybrid'")
        self._space = Space(self._problem.parameters, direction, corner)
        self._vertices = Vertices(self._problem, self._space)
        self._partition = Partition(self._vertices)
        self._phases = Phases(self._partition)
        self._hybrid = Hybrid(self._partition, self._phases) if method == "hybrid" else None
        self._audit = GradientAudit(self._vertices)
        self._certificate: Certificate | None = None
        self._suggested: deque[int] = deque()  # Trials that exist but are not yet handed out.
        self._unimproved = 0

    def ask(self) -> Trial | None:
        """The next point, or None if there is none to hand out. It never waits for a result."""
        return self._ask(is_over=lambda: False)

    def _ask(self, is_over: Callable[[], bool]) -> Trial | None:
        vertices = self._vertices
        if self._target_reached():
            return None
        while self._suggested:
            vertex = self._suggested.popleft()
            if vertices.status[vertex] == "pending":
                return self._trial(vertex)
        while not self._limit_reached():
            if vertex := (self._hybrid or self._phases).propose():
                return self._trial(vertex)
            if is_over():
                break
        return None

    def tell(
        self, trial_id: int, f: float | None = None, gradient: ArrayLike | None = None, **more: Any
    ) -> bool:
        """Report a result, and return whether it was recorded.

        The first result of a trial counts, even after `fail`. An `f` or a constraint that is not
        finite fails the trial, and a derivative that is not finite is a missing one.

        Args:
            **more: `constraints`, a value for each, and `constraint_gradients`, a row for each,
                in order or by name. `hessian`, a hint at the curvature. `residuals` and their
                `jacobian`, in place of f = Σr² and its derivatives.
        """
        vertex = self._vertex(trial_id)
        return self._complete(vertex, self._read(f, gradient, more))

    def fail(self, trial_id: int) -> None:
        """Give up on a trial. The search goes on around it."""
        vertex = self._vertex(trial_id)
        if self._vertices.status[vertex] == "pending":
            self._vertices.fail(vertex)
            if vertex not in self._vertices.excluded:
                self._unimproved += self._tries_patience

    def suggest(self, x: ArrayLike) -> int:
        """Have `ask` hand out this point first, unless it is known. Returns its trial's id."""
        vertex, new = self._admit(self._problem.runnable(self._problem.point(x)), "suggested")
        if new:
            self._suggested.append(vertex)
        return vertex

    def add_result(
        self, x: ArrayLike, f: float | None = None, gradient: ArrayLike | None = None, **more: Any
    ) -> int:
        """Take in a result that was known beforehand. Returns its trial's id."""
        result = self._read(f, gradient, more)
        return self._add_result(self._problem.point(x), result)

    def set_limits(self, **limits: float | None) -> None:
        """Change any of `max_trials`, `target`, `patience`, `lipschitz` and `gap`."""
        self._limits = self._limits.changed(limits)

    @property
    def best(self) -> Result | None:
        """The best feasible result, or else the least infeasible one."""
        return self._result(self._vertices.best) if self._vertices.best else None

    @property
    def active(self) -> list[sensitivity.Active]:
        """The bounds and constraints that the best point lies on, with their multipliers."""
        x, result = self._at_best()
        return sensitivity.active(self._problem, self._space.sign, x, result) if result else []

    @property
    def fit(self) -> Fit | None:
        """The covariance and standard errors at the best point, if it has a Jacobian."""
        x, result = self._at_best()
        return fit_at(self._problem, x, result) if result else None

    @property
    def minima(self) -> list[Result]:
        """The distinct local optima that the hybrid's descents converged to, best first."""
        return [self._result(vertex) for vertex in self._hybrid.minima()] if self._hybrid else []

    @property
    def bound(self) -> Bound | None:
        """What `lipschitz` proves about the optimum; None if no constant was given."""
        K = self._limits.lipschitz
        if K is None:
            return None
        if self._certificate is None or self._certificate.K != K:
            self._certificate = Certificate(self._partition, K)
        return self._certificate.bound()

    @property
    def warnings(self) -> list[str]:
        """That nothing is feasible, and signs of wrong gradients or a wrong Lipschitz constant."""
        found = self._audit.warnings()
        _, best = self._at_best()
        if best and best.constraints and (off := sensitivity.violated(self._problem, best)):
            found.append(f"no result is feasible: at the nearest, {', '.join(map(str, off[:3]))}")
        if (bound := self.bound) and bound.contradicted:
            found.append(
                f"lipschitz = {self._limits.lipschitz:g} is too small and proves nothing: "
                f"the results already need at least {bound.observed_lipschitz:.6g}"
            )
        return found

    @property
    def phase(self) -> str:
        """The partition's phase: "exploration" or "record improvement"."""
        return self._phases.name

    @property
    def stop_reason(self) -> StopReason | None:
        """Why the search has finished, or None. Only the target cuts pending trials short."""
        if self._target_reached():
            return "target"
        return None if self._vertices.counts["pending"] else self._limit_reached()

    @property
    def finished(self) -> bool:
        return self.stop_reason is not None

    def _at_best(self) -> tuple[Point, Evaluation | None]:
        return self._vertices.x[self._vertices.best], self._vertices.result[self._vertices.best]

    def _target_reached(self) -> bool:
        target, sign = self._limits.target, self._space.sign
        best = self._vertices.standing[self._vertices.best]
        return target is not None and best <= Standing(0, sign * target)

    def _limit_reached(self) -> StopReason | None:
        limits = self._limits
        if limits.gap is not None and (bound := self.bound) and bound.within(limits.gap):
            return "gap"
        if self._partition.exhausted:
            return "exhausted"
        if limits.max_trials is not None and len(self._vertices) >= limits.max_trials:
            return "max_trials"
        if limits.patience is not None and self._unimproved >= limits.patience:
            return "patience"
        return None

    @property
    def _tries_patience(self) -> bool:
        """Not while the search is still looking for a feasible point."""
        best = self._vertices.best
        return not (best and self._vertices.standing[best].violation)

    def _read(self, f: Any, gradient: Any, more: dict[str, Any]) -> Evaluation:
        if unknown := more.keys() - KEYS:
            raise TypeError(f"a result has no {min(unknown)!r}; use {', '.join(KEYS)}")
        return read_result({"f": f, "gradient": gradient, **more}, self._problem)

    def _complete(self, vertex: int, result: Evaluation) -> bool:
        vertices = self._vertices
        if not result.is_finite:
            self.fail(vertex)
            return False
        if vertices.status[vertex] == "completed":
            return False
        best = vertices.best
        vertices.complete(vertex, result._replace(info=None) if result.info else result)
        if vertex in vertices.excluded:
            return True
        improved = vertices.standing[vertex] < vertices.standing[best]
        self._unimproved = 0 if improved else self._unimproved + self._tries_patience
        self._audit.compare(vertex, best)
        self._take_result(vertex)
        return True

    def _add_result(self, point: Point, result: Evaluation) -> int:
        vertex, _ = self._admit(point, "known")
        self._complete(vertex, result)
        self._unimproved = 0  # Patience is for the search's own trials.
        return vertex

    def _admit(self, point: Point, source: Source) -> tuple[int, bool]:
        if known := self._vertices.at_point.get(point):
            return known, False
        if len(self._vertices) >= (self._limits.max_trials or math.inf):
            raise ValueError(
                f"max_trials is {self._limits.max_trials}, and given points count towards it"
            )
        return self._vertices.add(point, source), True

    def _take_result(self, vertex: int) -> None:
        self._partition.take_result(vertex)
        if self._hybrid:
            self._hybrid.take_result(vertex)
        if self._certificate:
            self._certificate.take_result(vertex)

    def _vertex(self, trial_id: int) -> int:
        vertex = operator.index(trial_id)
        if not 1 <= vertex <= len(self._vertices):
            raise ValueError(f"there is no trial {vertex}: {len(self._vertices)} exist so far")
        return vertex

    def _trial(self, vertex: int) -> Trial:
        return Trial(vertex, np.array(self._vertices.x[vertex]), self._vertices.source[vertex])

    def _result(self, vertex: int) -> Result:
        x, result = self._vertices.x[vertex], self._vertices.result[vertex]
        assert result is not None
        gradient = None if result.gradient is None else np.array(result.gradient)
        return Result(
            vertex,
            np.array(x),
            result.f,
            gradient,
            not self._vertices.standing[vertex].violation,
            self._problem.outputs.label(result.constraints),
        )
