"""`least_squares`: a global fit in one call, with SciPy's conventions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from lipgrad.calling.minimize import parameters_beside
from lipgrad.calling.objective import Objective
from lipgrad.calling.search import Search, drop_unused
from lipgrad.problem.parameters import Parameter
from lipgrad.problem.sensitivity import active
from lipgrad.problem.values import Vector

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

STATUSES = {"done": 1, "failed": -1, "callback": -2, "infeasible": -3}  # Success is above 0.


def least_squares(
    fun: Callable[..., Any],
    bounds_or_x0: Any = None,
    jac: bool | str | Callable[..., Any] | None = "2-point",
    bounds: Any = None,
    *,
    step: float | None = None,
    max_trials: int | None = 1000,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    x0: ArrayLike | None = None,
    known: Iterable[Sequence[Any] | Mapping[str, Any]] = (),
    callback: Callable[..., Any] | None = None,
    catch: tuple[type[Exception], ...] = (),
    executor: Executor | None = None,
    jobs: int | None = None,
    **options: Any,
) -> "OptimizeResult":
    """Find the global minimum of the sum of squares of `fun(x, *args, **kwargs)` over a box.

    The result has SciPy's fields, so `cost` is half that sum and `fun` the residuals. It also has
    `covariance`, `standard_errors`, `degrees_of_freedom`, the names of `undetermined` parameters,
    and what `minimize` adds. `target`, `minima` and multipliers are in terms of the whole sum.

    Args:
        fun: Returns the residuals, or a mapping with `residuals` and other outputs.
        bounds_or_x0: The bounds, as for `minimize`. If `bounds` is given too, this is `x0`.
        jac: A function for the Jacobian, True if `fun` returns (residuals, Jacobian), or
            "2-point" or "3-point" for finite differences.
        step: That of the differences, as for `minimize`.
        bounds: Beside an `x0`, also SciPy's (lb, ub).
        known: Results from before, as (x, residuals), (x, residuals, Jacobian) or mappings.
        **options: The others of `minimize`, such as `constraints`, `target` and `patience`.
    """
    scipys_way = bounds is not None and (bounds_or_x0 is not None or x0 is not None)
    if bounds is None:
        bounds = bounds_or_x0
    elif bounds_or_x0 is not None:
        x0 = bounds_or_x0
    if np.isscalar(x0):
        x0 = np.atleast_1d(x0)
    if options.pop("loss", "linear") != "linear" or options.get("direction") == "maximize":
        raise ValueError("least_squares minimises a plain sum of squares: for more, use minimize")
    drop_unused(options, "ftol", "xtol", "gtol", "x_scale", "verbose")
    extra = tuple(args) if isinstance(args, tuple | list) else (args,)
    objective = partial(
        Objective, fun, jac, extra, kwargs=kwargs or {}, keys=("residuals", "jacobian"), step=step
    )
    parameters = parameters_beside(_as_pairs(bounds, x0, scipys_way), x0)
    search = Search(objective, parameters, x0, known, options | {"max_trials": max_trials})
    result, ending = search.run(_report, callback, catch, executor, jobs)
    result.update(status=STATUSES[ending], **_at_the_end(search, result.grad))
    return cast("OptimizeResult", result)


def _as_pairs(bounds: Any, x0: Any, scipys_way: bool) -> Any:
    """Two pairs could be either form. They are (lb, ub) if SciPy would take the same call."""
    if not isinstance(bounds, list | tuple | np.ndarray) or len(bounds) != 2:
        return bounds
    if any(isinstance(entry, Parameter | Mapping) for entry in bounds):
        return bounds
    start = np.asarray(x0) if np.ndim(x0) == 1 and np.asarray(x0).dtype.kind in "fiu" else None
    try:
        low, high, _ = np.broadcast_arrays(*bounds, [0] if start is None else start)
    except ValueError:
        raise ValueError("bounds: lb, ub and x0 must have the same length") from None
    if [np.shape(entry) for entry in bounds] == [(2,), (2,)]:
        is_inside = start is None or ((low <= start) & (start <= high)).all()
        # In ([0, 0], [5, 9]), nobody means to fix the first parameter.
        no_pairs = isinstance(bounds, tuple) and not all(a < b for a, b in bounds)
        if not (no_pairs or (scipys_way and (low < high).all() and is_inside)):
            return bounds
    return list(zip(low.tolist(), high.tolist(), strict=True))


def _report(search: Search) -> Any:
    result, (best, residuals, jacobian, _) = search.shared_fields(), search.best
    grad = None if best.gradient is None else np.array(best.gradient) / 2
    result.update(cost=best.f / 2, fun=residuals, jac=jacobian, grad=grad)
    return result


def _at_the_end(search: Search, grad: Vector | None) -> dict[str, Any]:
    """`optimality` is the largest entry of the gradient that the active limits do not explain."""
    problem, fit, best = search.problem, search.solver.fit, search.solver.best
    names, result = problem.inputs.flat, search.best.result
    rows = result.constraint_gradients
    limits = active(problem, 1, tuple(best.x), result, jointly=True) if best else []
    normals = {
        "bound": dict(zip(names, np.eye(len(names)), strict=True)),
        "constraint": dict(zip(problem.outputs.flat, [] if rows is None else rows, strict=False)),
        "linear": {f"linear[{i}]": np.array(r.coefficients) for i, r in enumerate(problem.linear)},
    }
    mask = np.zeros(len(names), dtype=int)
    rest = np.full(len(names), np.nan) if grad is None else grad.copy()
    for limit in limits:
        outwards = 1 if limit.side == "high" else -1
        if limit.kind == "bound":
            mask[names.index(limit.name)] = outwards
        if limit.multiplier:
            rest += outwards * limit.multiplier / 2 * normals[limit.kind][limit.name]
    is_free = [name not in problem.fixed for name in names]
    return {
        "active_mask": mask,
        "optimality": float(abs(rest[is_free]).max(initial=0)),
        "covariance": fit and fit.covariance,
        "standard_errors": fit and np.sqrt(np.diag(fit.covariance)),
        "degrees_of_freedom": fit and fit.degrees_of_freedom,
        "undetermined": fit.undetermined if fit else [],
    }
