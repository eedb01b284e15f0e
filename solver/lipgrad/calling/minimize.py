"""`minimize`: the whole search in one call, with SciPy's conventions."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from lipgrad.calling.objective import Objective
from lipgrad.calling.search import Search, drop_unused
from lipgrad.problem.parameters import Parameter, parameters_from

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

STATUSES = {"done": 0, "failed": 1, "infeasible": 2, "callback": 99}


def minimize(
    fun: Callable[..., Any],
    bounds_or_x0: Any = None,
    *,
    bounds: Any = None,
    jac: bool | str | Callable[..., Any] | None = True,
    step: float | None = None,
    hess: Any = None,
    constraints: Any = (),
    linear: Any = (),
    max_trials: int | None = 1000,
    args: Any = (),
    x0: ArrayLike | None = None,
    known: Iterable[Sequence[Any] | Mapping[str, Any]] = (),
    callback: Callable[..., Any] | None = None,
    catch: tuple[type[Exception], ...] = (),
    executor: Executor | None = None,
    jobs: int | None = None,
    **options: Any,
) -> "OptimizeResult":
    """Find the global minimum of `fun(x, *args)` over a box.

    Args:
        fun: Returns f, (f, gradient), or a mapping with the keys of `Solver.tell`. Its other keys
            at the best point come back as `info`.
        bounds_or_x0: The bounds: (low, high) pairs, `Parameter` objects or SciPy's `Bounds`.
            If `bounds` is given by keyword, this is `x0`, as `scipy.optimize.minimize` passes it.
        jac: True if `fun` returns its derivatives, or a function for the gradient. None, "2-point"
            and "3-point" take finite differences inside the bounds and linear constraints.
        step: That of the differences, as a part of each range, or of the value on a log scale. By
            default it suits the precision of the values.
        hess: A function for the Hessian, which is taken as a hint.
        constraints: One or a list of: `Constraint`, whose value `fun` returns, and SciPy's dicts,
            `NonlinearConstraint` and `LinearConstraint`.
        linear: Limits on the parameters that no call breaks, as for `Solver`.
        max_trials: The number of distinct points. `nfev` also counts finite differences.
        x0: A point, or a list of points, to try first. It is moved inside all limits on x.
        known: Results from before, as (x, f), (x, f, gradient), or mappings that also have "x".
        callback: Called after each trial with the best x so far, or with the result so far if its
            one parameter is named `intermediate_result`. It may raise `StopIteration`.
        catch: Exceptions of `fun` that only fail the trial, as NaN does. Others are raised.
        executor: Runs the trials, `jobs` at a time; by default as many as it has workers.
        **options: Passed to `Solver`, such as `method`, `target` and `patience`.
    """
    is_point = isinstance(bounds_or_x0, np.ndarray) and bounds_or_x0.dtype.kind == "f"
    if bounds is None and not (is_point and bounds_or_x0.ndim == 1):
        bounds = bounds_or_x0
    elif bounds_or_x0 is not None:
        x0 = bounds_or_x0
    if not callable(hess):
        options["hess"], hess = hess, None
    drop_unused(options, "hess", "hessp", "tol", "disp")
    if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun:
        # SciPy's stand-in for jac=True remembers one point, which parallel trials would overwrite.
        fun, jac = cast(Any, fun).fun, True
    objective = partial(
        Objective, fun, jac, args if isinstance(args, tuple) else (args,), hess=hess, step=step
    )
    options |= {"constraints": constraints, "linear": linear, "max_trials": max_trials}
    search = Search(objective, parameters_beside(bounds, x0), x0, known, options)
    result, ending = search.run(_report, callback, catch, executor, jobs)
    result.status = STATUSES[ending]
    return cast("OptimizeResult", result)


def parameters_beside(bounds: Any, x0: Any) -> tuple[Parameter, ...]:
    """SciPy's `Bounds` of one number each hold for every entry of x0."""
    if np.size(getattr(bounds, "lb", ())) == 1 and np.ndim(x0) == 1:
        bounds = [(np.ravel(bounds.lb)[0], np.ravel(bounds.ub)[0])] * np.size(x0)
    return parameters_from(bounds)


def _report(search: Search) -> Any:
    result, best = search.shared_fields(), search.solver.best
    result.update(fun=best.f if best else math.nan, jac=best.gradient if best else None)
    return result
