"""What a result is still good for, once the problem is no longer the one that it answered."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from lipgrad.problem import sensitivity
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Point
from lipgrad.trials.records import Exclusion, VertexRecord


class Freed(NamedTuple):
    """A parameter that was fixed at a value, while the trials up to `last` were made."""

    parameter: int
    value: float
    last: int


def exclusion(record: VertexRecord, problem: Problem) -> Exclusion | None:
    """Why a trial does not count, or None if it does."""
    if record.is_retracted:
        return "retracted"
    return "outside" if problem.outside(record.x) else None


def has_same_region(old: Problem, new: Problem) -> bool:
    return old.parameters == new.parameters and old.linear == new.linear


def freed_after(earlier: Iterable[Freed], old: Problem, new: Problem, trials: int) -> list[Freed]:
    last = {(j, value): trial for j, value, trial in earlier}
    for j, (was, now) in enumerate(zip(old.parameters, new.parameters, strict=True)):
        if was.low == was.high and (now.low, now.high) != (was.low, was.high):
            last[j, was.low] = trials
    return [Freed(*key, trial) for key, trial in last.items()]


def fixed_for(trial: int, x: Point, freed: Iterable[Freed], problem: Problem) -> list[int]:
    """The parameters that are free now, and that a trial's worker may have taken as fixed."""
    parameters = problem.parameters
    return [
        j
        for j, value, last in freed
        if trial <= last and x[j] == value and parameters[j].low < parameters[j].high
    ]


def without_placeholders(result: Evaluation, fixed: Collection[int]) -> Evaluation:
    """A result less the derivatives that are incomplete, now that these parameters are free.

    Readers, finite differences and users' own code all put 0 for a derivative by a fixed parameter
    that they do not have. So it is taken as real only if that of some output is not 0.
    """
    gradient, rows, hessian = result.gradient, result.constraint_gradients, result.hessian
    for j in fixed:
        if not ((gradient and gradient[j]) or (rows is not None and (abs(rows[:, j]) > 0).any())):
            return result._replace(gradient=None, constraint_gradients=None, hessian=None)
    if hessian is not None and not all(hessian[j].any() for j in fixed):
        return result._replace(hessian=None)
    return result


def stays_minimum(record: VertexRecord, old: Problem, new: Problem, sign: float) -> bool:
    """A local minimum stays one if it is still allowed, and all that held it is still there."""
    x, result = record.x, record.result
    if result is None or exclusion(record, new) or not new.is_feasible(result.constraints):
        return False
    if has_same_region(old, new) and old.constraints == new.constraints:
        return True
    scales = zip(old.parameters, new.parameters, strict=True)
    if old.fixed - new.fixed or any(was.scale != now.scale for was, now in scales):
        return False
    before, after = (
        {
            (limit.kind, limit.name, limit.side, limit.limit)
            for limit in sensitivity.active(problem, sign, x, result)
        }
        for problem in (old, new)
    )
    is_on_linear = any(kind == "linear" for kind, *_ in before)
    return before <= after and not (is_on_linear and old.linear != new.linear)
