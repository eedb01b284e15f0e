"""`minimize`: the whole search in one call, with SciPy's conventions."""

import inspect
import math
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from lipgrad.calling.executors import capacity
from lipgrad.calling.objective import Differences, read_return
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.parameters import parameters_from
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Vector
from lipgrad.solver import Solver, Trial

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

SCHEMES = {None: "forward", False: "forward", "2-point": "forward", "3-point": "central"}
OUTCOMES = {
    "max_trials": (0, "The budget of trials is spent."),
    "target": (0, "The target value was reached."),
    "patience": (0, "The best value stopped improving."),
    "gap": (0, "The best value is proven to be within the gap."),
    "exhausted": (0, "No distinct point is left."),
    "callback": (99, "The callback stopped the search."),
    "failed": (1, "No trial returned a finite value."),
}


@dataclass(frozen=True)
class _Objective:
    """Picklable, so that an executor can send it to another process."""

    fun: Callable[..., Any]
    jac: Callable[..., Any] | Differences | None
    args: tuple[Any, ...]
    problem: Problem

    def __call__(self, x: Vector) -> Evaluation:
        if isinstance(self.jac, Differences):
            return self.jac.evaluate(self._value, x, self.problem.parameters)
        if self.jac is None:
            return read_return(self.fun(x.copy(), *self.args), self.problem)
        f = self._value(x.copy())
        return read_return(
            (f, self.jac(x.copy(), *self.args) if np.isfinite(f) else None), self.problem
        )

    def _value(self, x: Vector) -> float:
        return read_return(self.fun(x, *self.args), self.problem).f


def minimize(
    fun: Callable[..., Any],
    bounds_or_x0: Any = None,
    *,
    bounds: Any = None,
    jac: bool | str | Callable[..., Any] | None = True,
    max_trials: int | None = 1000,
    args: Any = (),
    x0: ArrayLike | None = None,
    known: Iterable[Sequence[Any]] = (),
    callback: Callable[..., Any] | None = None,
    catch: tuple[type[Exception], ...] = (),
    executor: Executor | None = None,
    jobs: int | None = None,
    **options: Any,
) -> "OptimizeResult":
    """Find the global minimum of `fun(x, *args)` over a box.

    Args:
        bounds_or_x0: The bounds: (low, high) pairs, `Parameter` objects or SciPy's `Bounds`.
            If `bounds` is given by keyword, this is `x0`, as `scipy.optimize.minimize` passes it.
        jac: True if `fun` returns (f, gradient), or a function for the gradient. None, "2-point"
            and "3-point" take finite differences inside the bounds.
        max_trials: The number of distinct points. `nfev` also counts finite differences.
        x0: A point, or a list of points, to try first.
        known: Results from before, as (x, f) or (x, f, gradient).
        callback: Called after each trial with the best x so far, or with the result so far if its
            one parameter is named `intermediate_result`. It may raise `StopIteration`.
        catch: Exceptions of `fun` that only fail the trial, as NaN does. Others are raised.
        executor: Runs the trials, `jobs` at a time; by default as many as it has workers.
        **options: Passed to `Solver`, such as `method`, `target` and `patience`.
    """
    if bounds is None and "hess" not in options:
        bounds = bounds_or_x0
    elif bounds_or_x0 is not None:
        x0 = bounds_or_x0
    _check_options(options)
    if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun:
        # SciPy's stand-in for jac=True remembers one point, which parallel trials would overwrite.
        fun, jac = cast(Any, fun).fun, True
    if np.size(getattr(bounds, "lb", ())) == 1 and np.ndim(cast(Any, x0)) == 1:
        bounds = [(np.ravel(bounds.lb)[0], np.ravel(bounds.ub)[0])] * np.size(cast(Any, x0))
    parameters = parameters_from(bounds)
    solver = Solver(parameters, max_trials=max_trials, **options)
    for earlier in known:
        solver.add_result(*earlier)
    if x0 is not None:
        several = np.ndim(x0) == 2 or (isinstance(x0, list) and x0 and isinstance(x0[0], Mapping))
        for point in list(x0) if several else [x0]:  # type: ignore[arg-type]
            solver.suggest(point)
    extra = args if isinstance(args, tuple) else (args,)
    objective = _Objective(fun, _gradient_source(jac), extra, Problem(parameters))

    spent = {"nit": 0, "nfev": 0, "njev": 0}
    stopped = False
    with closing(_evaluations(solver, objective, executor, jobs)) as evaluations:
        for trial, outcome in evaluations:
            try:
                evaluation = outcome()
            except catch:
                evaluation = Evaluation(math.nan, None)
            solver.tell(trial.id, evaluation.f, evaluation.gradient)
            spent["nit"] += 1
            spent["nfev"] += evaluation.calls
            spent["njev"] += evaluation.gradient is not None
            if callback and solver.best and (stopped := _call_back(callback, solver, spent)):
                break
    for warning in solver.warnings:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    reason = "failed" if not solver.best else "callback" if stopped else solver.stop_reason
    status, message = OUTCOMES[reason or "exhausted"]
    result: OptimizeResult = _result(solver, spent, len(objective.problem.parameters))
    result.update(success=status == 0, status=status, message=message, stop_reason=reason)
    result.update(minima=solver.minima, bound=solver.bound)
    return result


def _check_options(options: dict[str, Any]) -> None:
    """Leave only those of `Solver`."""
    if options.pop("constraints", None):
        raise ValueError("constraints other than bounds are not supported")
    if "maxiter" in options or "maxfun" in options:
        raise TypeError("the budget is called max_trials")
    for unused in ("hess", "hessp", "tol", "disp"):
        if options.pop(unused, None):
            warnings.warn(f"lipgrad does not use {unused}", RuntimeWarning, stacklevel=3)
    known = list(inspect.signature(Solver).parameters)[1:]
    if unknown := sorted(options.keys() - known):
        raise TypeError(f"there is no option {unknown[0]!r}; use {', '.join(known)}")


def _gradient_source(jac: Any) -> Callable[..., Any] | Differences | None:
    if jac is True:
        return None
    if callable(jac):
        return cast(Callable[..., Any], jac)
    if jac not in SCHEMES:
        raise ValueError(f"jac must be True, a function, None, '2-point' or '3-point', not {jac!r}")
    return Differences(SCHEMES[jac])


def _evaluations(
    solver: Solver, objective: _Objective, executor: Executor | None, jobs: int | None
) -> Generator[tuple[Trial, Callable[[], Evaluation]], None, None]:
    """Each trial with a function that returns its evaluation, or raises what the objective did."""
    if executor is None:
        if jobs not in (None, 1):
            raise ValueError("jobs needs an executor to run them")
        while trial := solver.ask():
            yield trial, partial(objective, trial.x)
        return
    slots = capacity(executor, jobs)
    running: dict[Future[Evaluation], Trial] = {}
    try:
        while True:
            while len(running) < slots and (trial := solver.ask()):
                running[executor.submit(objective, trial.x)] = trial
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result
    finally:
        for future in running:
            future.cancel()


def _call_back(callback: Callable[..., Any], solver: Solver, spent: dict[str, int]) -> bool:
    """Returns whether the callback asked to stop."""
    result = _result(solver, spent)
    try:
        names = set(inspect.signature(callback).parameters)
    except ValueError:  # Some built-in functions have no signature.
        names = set()
    try:
        if names == {"intermediate_result"}:
            return callback(intermediate_result=result) is True
        return callback(result.x) is True
    except StopIteration:
        return True


def _result(solver: Solver, spent: dict[str, int], size: int = 0) -> Any:
    from scipy.optimize import OptimizeResult  # Slow to import, and workers never need it.

    result: Any = OptimizeResult()
    result.update(x=np.full(size, np.nan), fun=math.nan, jac=None, **spent)
    if best := solver.best:
        result.update(x=best.x, fun=best.f, jac=best.gradient)
    return result
