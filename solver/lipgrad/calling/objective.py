"""All the calls of a user's functions that one trial takes."""

import math
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lipgrad.calling.differences import Differences
from lipgrad.calling.outputs import Outputs, as_mapping, read_return
from lipgrad.calling.precision import DOUBLE, of_type
from lipgrad.calling.scipy_constraints import ConstraintFunction, is_scheme
from lipgrad.calling.signatures import require_callable
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Vector


class Outcome(NamedTuple):
    """What the objective gave, and the values and rows of each constraint function."""

    outputs: Outputs
    values: tuple[Vector, ...] = ()
    rows: tuple[Vector, ...] = ()

    @property
    def is_finite(self) -> bool:
        return self.outputs.result.is_finite and all(np.isfinite(v).all() for v in self.values)


FAILED = Outcome(Outputs(Evaluation(math.nan)))


@dataclass(frozen=True)
class Objective:
    """Picklable, so that an executor can send it to another process."""

    fun: Callable[..., Any]
    jac: (
        Any  # True if `fun` returns its derivatives, a function, or a scheme of finite differences.
    )
    args: tuple[Any, ...]
    problem: Problem  # With those constraints that `fun` returns.
    functions: tuple[ConstraintFunction, ...]
    hess: Callable[..., Any] | None = None
    kwargs: Mapping[str, Any] = field(default_factory=dict)
    keys: tuple[str, str] = ("f", "gradient")  # What `fun` and `jac` return.
    step: float | None = None  # Of finite differences.

    def __post_init__(self) -> None:
        if isinstance(self.jac, int | np.bool_):
            object.__setattr__(self, "jac", bool(self.jac))
        if not (self.jac is True or callable(self.jac) or is_scheme(self.jac)):
            raise ValueError(
                f"jac must be True, a function, None, '2-point' or '3-point', not {self.jac!r}"
            )
        for label, fun in (("fun", self.fun), ("jac", self.jac), ("hess", self.hess)):
            if label == "fun" or callable(fun):
                require_callable(fun, label, ("x", *self.args), self.kwargs)
        Differences(step=self.step)
        is_needed = self.takes_differences or not all(callable(c.jac) for c in self.functions)
        if self.step is not None and not is_needed:
            raise ValueError("step is for finite differences, which need jac=None")

    @property
    def takes_differences(self) -> bool:
        return self.jac is not True and not callable(self.jac)

    def __call__(self, x: Vector) -> Outcome:
        returned = self._returned(x)
        outputs = read_return(returned, self.problem)
        if not outputs.result.is_finite:
            return Outcome(outputs)
        further = {self.keys[1]: self.jac, "hessian": self.hess}
        if given := {key: self._call(fun, x) for key, fun in further.items() if callable(fun)}:
            if hasattr(given.get("hessian"), "matvec"):  # SciPy's LinearOperator.
                given["hessian"] = given["hessian"] @ np.eye(len(x))
            outputs = read_return(as_mapping(returned) | given, self.problem)
        return self.completed(x, outputs, self.takes_differences)

    def for_another_process(self, x: Vector) -> Outcome:
        """Without those other outputs that could not be sent back, and would cost the result."""
        outcome = self(x)
        result = outcome.outputs.result
        if _can_be_pickled(result.info):
            return outcome
        entries = result.info.items() if isinstance(result.info, Mapping) else ()
        result = result._replace(info={k: v for k, v in entries if _can_be_pickled(v)})
        return outcome._replace(outputs=outcome.outputs._replace(result=result))

    def completed(self, x: Vector, outputs: Outputs, differences: bool = False) -> Outcome:
        """Add the constraint functions, and with `differences` the objective's derivatives.

        All functions are called at one point before any at the next, so that they can share a run.
        """
        values = tuple(function.values(x) for function in self.functions)
        if not Outcome(outputs, values).is_finite:
            return Outcome(outputs, values)
        pairs = list(zip(self.functions, values, strict=True))
        rows = {c.name: c.rows(x, len(own), self.problem) for c, own in pairs if callable(c.jac)}
        rest = [(c, own) for c, own in pairs if c.name not in rows]
        if differences or rest:
            at_x = [outputs.values if differences else np.empty(0), *(own for _, own in rest)]

            def values_at(point: Vector) -> Vector:
                own = (
                    [read_return(self._returned(point), self.problem).values] if differences else []
                )
                return np.concatenate([*own, *(c.values(point) for c, _ in rest)])

            is_central = self.jac == "3-point" if differences else rest[0][0].jac == "3-point"
            precision = max(of_type(at_x), outputs.precision if differences else DOUBLE)
            scheme = Differences("central" if is_central else "forward", self.step)
            found, calls = scheme.derivatives(
                values_at, x, np.concatenate(at_x, dtype=float), self.problem, precision
            )
            ends = np.cumsum([len(part) for part in at_x])
            whole = np.full((ends[-1], len(x)), math.nan) if found is None else found
            first, *others = np.split(whole, ends[:-1])
            rows |= {c.name: part for (c, _), part in zip(rest, others, strict=True)}
            if differences:
                outputs = outputs.with_derivatives(None if found is None else first, self.problem)
                outputs = outputs._replace(result=outputs.result._replace(calls=1 + calls))
        return Outcome(outputs, values, tuple(rows[c.name] for c in self.functions))

    def _returned(self, x: Vector) -> Any:
        returned = self._call(self.fun, x)
        if self.keys[0] == "f" or isinstance(returned, Mapping):
            return returned
        # Two residuals look like a pair.
        return as_mapping(returned, self.keys) if self.jac is True else {self.keys[0]: returned}

    def _call(self, fun: Callable[..., Any], x: Vector) -> Any:
        return fun(x.copy(), *self.args, **self.kwargs)


def _can_be_pickled(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except Exception:
        return False
    return True
