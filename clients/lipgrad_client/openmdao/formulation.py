"""An OpenMDAO model's design variables and responses, as lipgrad states a problem."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from lipgrad.problem.constraints import Constraint, Linear
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.parameters import Parameter
from lipgrad.problem.sensitivity import Violation, violated
from lipgrad.problem.statement import Problem, Sized
from lipgrad.problem.values import Vector
from lipgrad_client.openmdao.variables import Variable


class Formulation:
    """Scalers only say whether to maximise, and how large a constraint's tolerance is."""

    def __init__(
        self, design: list[Variable], objective: Variable, limited: list[Variable], tolerance: float
    ) -> None:
        if not design:
            raise ValueError("the model has no design variables")
        if objective.size != 1:
            raise ValueError(
                f"the objective {objective.name!r} has {objective.size} elements: "
                "choose one with index"
            )
        _require_bounds(design)
        self.design, self.objective, self._tolerance = design, objective, tolerance
        self.nonlinear = [variable for variable in limited if not variable.is_linear]
        self.linear = [variable for variable in limited if variable.is_linear]
        self.direction = "maximize" if objective.scaler[0] < 0 else "minimize"
        self.parameters = [
            parameter
            for v in design
            for parameter in _joined(v, list(map(Parameter, v.entries, v.low, v.high)))
        ]
        self.constraints = self._constraints(self.nonlinear)
        self.problem = Problem(self.parameters, self.constraints)

    def get_design(self) -> Vector:
        return np.concatenate([variable.get() for variable in self.design])

    def set_design(self, x: Vector) -> None:
        ends = np.cumsum([variable.size for variable in self.design])
        for variable, values in zip(self.design, np.split(x, ends[:-1]), strict=True):
            variable.set(values)

    def nearest(self, x: Vector, linear: Sequence[Linear] = ()) -> Vector:
        """The design that is nearest to x within the bounds and these linear constraints."""
        x = np.clip(x, *np.array([(p.low, p.high) for p in self.problem.parameters]).T)
        region = Problem(self.parameters, linear=linear).region
        return np.array(region.project(tuple(x.tolist()))) if region else x

    def values(self) -> dict[str, Any]:
        """The model's present outputs, as a result."""
        return {"f": self.objective.get().item(), "constraints": _values(self.nonlinear)}

    def derivatives(self, totals: Vector) -> dict[str, Any]:
        """The rest of that result, from the totals of the objective and then of `nonlinear`."""
        rows = totals[1:][_is_limited(self.nonlinear)]
        return {"gradient": totals[0], "constraint_gradients": rows}

    def linear_rows(self, totals: Vector) -> list[Linear]:
        """From the totals of `linear`, and its present values, which show the constant terms."""
        A = totals[_is_limited(self.linear)]
        constants = _values(self.linear) - A @ self.get_design()
        problem, rows = Problem(self.parameters, self._constraints(self.linear)), []
        is_broken = problem.violations(tuple(constants))
        for c, a, b, broken in zip(problem.constraints, A, constants, is_broken, strict=True):
            if a.any():
                low, high = (None if end is None else float(end - b) for end in (c.low, c.high))
                rows.append(Linear(tuple(a.tolist()), low, high))
            elif broken:
                raise ValueError(
                    f"the linear constraint {c.name!r} is broken, and depends on no design variable"
                )
        return rows

    def violations(self) -> list[Violation]:
        """What the model's present outputs break. One that was called linear may not be."""
        limited = self.nonlinear + self.linear
        problem = Problem(self.parameters, self._constraints(limited))
        return violated(problem, Evaluation(0, constraints=tuple(_values(limited).tolist())))

    def _constraints(self, variables: list[Variable]) -> list[Constraint]:
        return [c for v in variables for c in _joined(v, self._limited_entries(v))]

    def _limited_entries(self, v: Variable) -> list[Constraint]:
        """The tolerance is lipgrad's usual one, with the scaled constraint's 1 in place of 1."""
        nearer = np.minimum(abs(v.low), abs(v.high))
        tolerances = self._tolerance * np.maximum(1 / abs(v.scaler), nearer)
        return [
            Constraint(v.entries[i], v.low[i], v.high[i], tolerances[i])
            for i in np.flatnonzero(_is_limited([v]))
        ]


def _require_bounds(design: list[Variable]) -> None:
    faults = []
    for v in design:
        for side, bounds in (("lower", v.low), ("upper", v.high)):
            if len(missing := np.flatnonzero(np.isinf(bounds))):
                name = v.name if len(missing) == v.size else v.entries[missing[0]]
                faults.append(f"{name!r} has no {side} bound")
    if faults:
        raise ValueError(
            f"a global search needs both bounds of each design variable, but {', '.join(faults)}: "
            "give them in add_design_var"
        )


def _joined(variable: Variable, entries: list[Sized]) -> list[Sized]:
    """One array, if all its elements are alike. Their names are the same either way."""
    alike = {dataclasses.replace(entry, name=variable.name) for entry in entries}
    if len(alike) == 1 < len(entries) == variable.size:
        return [dataclasses.replace(alike.pop(), size=variable.size)]
    return entries


def _is_limited(variables: list[Variable]) -> Any:
    """With limits for each element, some elements may have none."""
    masks = [np.isfinite(v.low) | np.isfinite(v.high) for v in variables]
    return np.concatenate([np.empty(0, bool), *masks])


def _values(variables: list[Variable]) -> Vector:
    values: Vector = np.concatenate([[], *(v.get() for v in variables)])[_is_limited(variables)]
    return values
