"""The search that `minimize` and `least_squares` share, from their options to its result."""

import copy
import dataclasses
import inspect
import math
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from functools import partial
from typing import Any

import numpy as np

from lipgrad.calling.executors import capacity
from lipgrad.calling.objective import FAILED, Objective, Outcome
from lipgrad.calling.outputs import Outputs, ReportedFailure, read_outputs
from lipgrad.calling.scipy_constraints import sort_by_form
from lipgrad.calling.signatures import require_callable
from lipgrad.problem import sensitivity
from lipgrad.problem.constraints import limits_of
from lipgrad.problem.evaluation import Evaluation, read_result
from lipgrad.problem.given import entries_of, keys_of
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Point, Vector
from lipgrad.solver import Result, Solver, Trial

MESSAGES = {
    "max_trials": "The budget of trials is spent.",
    "target": "The target value was reached.",
    "patience": "The best value stopped improving.",
    "gap": "The best value is proven to be within the gap.",
    "exhausted": "No distinct point is left.",
    "callback": "The callback stopped the search.",
    "failed": "No trial returned a finite value.",
}


class Search:
    """A solver, the functions that feed it, and the outputs at its best point.

    A solver must know its constraints, but SciPy's show their sizes only when called. So until
    the first result a solver without them picks the points, and the real one takes these over.
    """

    def __init__(
        self,
        objective: Callable[..., Objective],
        bounds: Any,
        x0: Any,
        known: Iterable[Sequence[Any] | Mapping[str, Any]],
        options: dict[str, Any],
    ) -> None:
        forms = sort_by_form(options.pop("constraints", ()), options.pop("linear", ()))
        _check_options(options)
        if forms.functions and options.get("method") == "paper":
            raise ValueError("the paper's method takes no constraints: use method 'hybrid'")
        self.problem = Problem(bounds, forms.declared, forms.linear)
        self.objective = objective(problem=self.problem, functions=forms.functions)
        self.best: Outputs = FAILED.outputs
        self.spent = {"nit": 0, "nfev": 0, "njev": 0}
        self._new_solver = partial(Solver, bounds, linear=self.problem.linear, **options)
        self._declared, self._bounds = forms.declared, bounds
        self._starts = self._read_starts(x0)
        self._sizes: list[int] | None = None if forms.functions else []
        self._limited: list[bool] = []  # Which of the functions' values have limits.
        self._early: dict[Point, bool] = {}  # Points from before the sizes, and if they failed.
        self._taken_over: dict[Point, int] = {}
        self._start([self._read_known(n, entry) for n, entry in enumerate(entries_of(known))])

    def run(
        self,
        report: Callable[["Search"], Any],
        callback: Callable[..., Any] | None,
        catch: type[Exception] | tuple[type[Exception], ...],
        executor: Executor | None,
        jobs: int | None,
    ) -> tuple[Any, str]:
        """The result that `report` makes, and "done", "callback", "infeasible" or "failed"."""
        stopped, catch, should_stop = False, _exception_types(catch), _as_stopper(callback)
        with closing(self._outcomes(executor, jobs)) as outcomes:
            for trial, outcome in outcomes:
                try:
                    found = outcome()
                except ReportedFailure:
                    found = FAILED
                except catch:
                    found = FAILED
                self._tell(trial, found)
                if should_stop and self.solver.best and (stopped := should_stop(report(self))):
                    break
        return self._conclude(report(self), stopped)

    def shared_fields(self) -> Any:
        """What both kinds of result hold, in the callback too."""
        from scipy.optimize import OptimizeResult  # Slow to import, and workers never need it.

        result: Any = OptimizeResult()
        result.update(x=np.full(len(self.problem.parameters), np.nan), **self.spent)
        result.update(feasible=False, maxcv=math.nan, constraints={}, info=self.best.result.info)
        if best := self.solver.best:
            values, (low, high) = self.best.result.constraints, limits_of(self.problem.constraints)
            maxcv = float(np.max([low - values, values - high], initial=0))
            result.update(x=best.x, feasible=best.feasible, maxcv=maxcv)
            result.update(constraints=best.constraints)
        return result

    def _conclude(self, result: Any, stopped: bool) -> tuple[Any, str]:
        solver = self.solver
        reason = "failed" if not solver.best else "callback" if stopped else solver.stop_reason
        message, ending = MESSAGES[reason or "exhausted"], "done"
        if reason in ("failed", "callback"):
            ending = reason
        if solver.best and not solver.best.feasible:
            off = ", ".join(map(str, sensitivity.violated(self.problem, self.best.result)[:3]))
            message = f"No feasible point was found: at the nearest, {off}. {message}"
            ending = "callback" if stopped else "infeasible"
        for warning in solver.warnings:
            if not warning.startswith("no result is feasible"):  # The message says so.
                warnings.warn(warning, RuntimeWarning, stacklevel=4)
        result.update(success=ending == "done", message=message, stop_reason=reason)
        result.update(minima=solver.minima, bound=solver.bound, active=self._active())
        return result, ending

    def _active(self) -> list[sensitivity.Active]:
        """Differences never cross a linear equality, and so cannot say what that would buy."""
        rows = enumerate(self.problem.linear if self.objective.takes_differences else ())
        unknown = {("linear", f"linear[{i}]") for i, row in rows if row.low == row.high}
        return [
            dataclasses.replace(a, multiplier=None) if (a.kind, a.name) in unknown else a
            for a in self.solver.active
        ]

    def _read_starts(self, x0: Any) -> list[Point]:
        if x0 is None:
            return []
        box, region = Problem(self._bounds), self.problem.region
        low, high = np.array([(p.low, p.high) for p in box.parameters]).T
        points = [box.point(np.clip(x, low, high), "x0") for x in box.points(x0, "x0")]
        return [region.project(point) for point in points] if region else points

    def _read_known(self, number: int, entry: Any) -> tuple[Point, dict[str, Any]]:
        try:
            given = keys_of(entry, self.problem.inputs, self.objective.keys)
        except ValueError as error:
            raise ValueError(f"known[{number}]: {error}") from None
        return self.problem.point(given.pop("x"), f"known[{number}]: x"), given

    def _start(self, known: list[tuple[Point, dict[str, Any]]]) -> None:
        """SciPy's constraint functions are called at those known points that lack their values."""
        objective, outcomes = self.objective, {}
        for x, given in known:
            if objective.functions and (self._declared or given.get("constraints") is None):
                outcomes[x] = objective.completed(
                    np.array(x), read_outputs(given, objective.problem)
                )
                self._learn_sizes(outcomes[x])
            elif self._sizes is None:
                values = tuple(function.values(np.array(x)) for function in objective.functions)
                self._learn_sizes(Outcome(Outputs(Evaluation(0)), values))
        self.solver = self._new_solver(constraints=self._declared)
        first: dict[Point, float] = {}
        for x, given in known:
            outputs = (
                self._merged(outcomes[x]) if x in outcomes else read_outputs(given, self.problem)
            )
            if outputs.result.is_finite and first.setdefault(x, (f := outputs.result.f)) != f:
                message = f"known has several values at {list(x)}, and the first one counts"
                warnings.warn(message, RuntimeWarning, stacklevel=4)
            before = self.solver.best
            self.solver.add_result(x, **outputs.result.plain())
            self._keep_if_best(outputs, before)
        for x in self._starts:
            self.solver.suggest(x)

    def _learn_sizes(self, outcome: Outcome) -> bool:
        """A failed call may leave one NaN for any number of values, and so shows no sizes."""
        if self._sizes is not None or not outcome.is_finite:
            return False
        self._sizes = [len(values) for values in outcome.values]
        pairs = zip(self.objective.functions, self._sizes, strict=True)
        entries = [entry for function, size in pairs for entry in function.entries(size)]
        self._limited = [entry is not None for entry in entries]
        self._declared = (*self._declared, *filter(None, entries))
        self.problem = Problem(self._bounds, self._declared, self.problem.linear)
        return True

    def _take_over(self) -> None:
        self.solver = self._new_solver(constraints=self._declared)
        for x, has_failed in self._early.items():
            self._taken_over[x] = self.solver.suggest(x)
            self.solver.ask()
            if has_failed:
                self.solver.fail(self._taken_over[x])
        for x in self._starts:
            self.solver.suggest(x)

    def _merged(self, outcome: Outcome) -> Outputs:
        """One result, with the objective's own constraints before the functions'."""
        result = outcome.outputs.result
        if not outcome.is_finite:
            return FAILED.outputs
        if not outcome.values:
            return outcome.outputs
        sizes = zip(self.objective.functions, self._sizes or (), outcome.values, strict=True)
        for function, size, values in sizes:
            if len(values) != size:
                raise ValueError(f"{function.name} has {len(values)} values, but had {size} before")
        given = result.plain()
        own = given.get("constraint_gradients") or [None] * len(result.constraints)
        given["constraints"] = [*result.constraints, *np.hstack(outcome.values)[self._limited]]
        given["constraint_gradients"] = [*own, *np.vstack(outcome.rows)[self._limited]]
        merged = read_result(given | {"info": result.info}, self.problem)
        return outcome.outputs._replace(result=merged)

    def _ask(self) -> Trial | None:
        trial = self.solver.ask()
        if trial and self._sizes is None:
            self._early[tuple(trial.x.tolist())] = False
        return trial

    def _tell(self, trial: Trial, outcome: Outcome) -> None:
        x = tuple(trial.x.tolist())
        if self._learn_sizes(outcome):
            self._take_over()
        elif self._sizes is None:
            self._early[x] = True
        outputs, before = self._merged(outcome), self.solver.best
        self.solver.tell(self._taken_over.get(x, trial.id), **outputs.result.plain())
        self._keep_if_best(outputs, before)
        self.spent["nit"] += 1
        self.spent["nfev"] += outcome.outputs.result.calls
        self.spent["njev"] += outputs.result.gradient is not None

    def _keep_if_best(self, outputs: Outputs, before: Result | None) -> None:
        if (best := self.solver.best) and not (before and before.id == best.id):
            self.best = outputs
            with suppress(Exception):  # The objective may go on to overwrite what it returned.
                info = copy.deepcopy(outputs.result.info)
                self.best = outputs._replace(result=outputs.result._replace(info=info))

    def _outcomes(
        self, executor: Executor | None, jobs: int | None
    ) -> Generator[tuple[Trial, Callable[[], Outcome]], None, None]:
        """Each trial with a function that returns its outcome, or raises what the objective did."""
        if executor is None:
            if jobs not in (None, 1):
                raise ValueError("jobs needs an executor to run them")
            while trial := self._ask():
                yield trial, partial(self.objective, trial.x)
            return
        evaluate: Callable[[Vector], Outcome] = self.objective.for_another_process
        if isinstance(executor, ThreadPoolExecutor):
            evaluate = self.objective
        slots = capacity(executor, jobs)
        running: dict[Future[Outcome], Trial] = {}
        try:
            while True:
                while len(running) < slots and (trial := self._ask()):
                    running[executor.submit(evaluate, trial.x)] = trial
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result
        finally:
            for future in running:
                future.cancel()


def drop_unused(options: dict[str, Any], *names: str) -> None:
    """SciPy's options that mean nothing here."""
    for name in names:
        value = options.pop(name, None)
        if np.ndim(value) or value:
            warnings.warn(f"lipgrad does not use {name}", RuntimeWarning, stacklevel=3)


def _check_options(options: Mapping[str, Any]) -> None:
    if not {"maxiter", "maxfun", "max_nfev"}.isdisjoint(options):
        raise TypeError("the budget is called max_trials")
    if not {"eps", "diff_step", "finite_diff_rel_step"}.isdisjoint(options):
        raise TypeError(
            "the step of finite differences is called step, and is a part of each range"
        )
    known = list(inspect.signature(Solver).parameters)[1:]
    if unknown := sorted(options.keys() - known):
        raise TypeError(f"there is no option {unknown[0]!r}; use {', '.join(known)}")


def _exception_types(catch: Any) -> tuple[type[Exception], ...]:
    kinds = tuple(catch) if isinstance(catch, Iterable) else () if catch is None else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, BaseException) for kind in kinds):
        raise TypeError(f"catch must hold classes of exceptions, not {catch!r}")
    return kinds


def _as_stopper(callback: Callable[..., Any] | None) -> Callable[[Any], bool] | None:
    """A function of the result so far, which tells whether the callback asked to stop."""
    if callback is None:
        return None
    try:
        takes_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        takes_result = False
    if not takes_result:
        require_callable(callback, "callback", ["x"], {})

    def should_stop(result: Any) -> bool:
        try:
            answer = callback(intermediate_result=result) if takes_result else callback(result.x)
        except StopIteration:
            return True
        return answer is True or answer is np.True_

    return should_stop
