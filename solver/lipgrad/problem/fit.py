"""How well the data of a least-squares fit determine its parameters."""

import math
from dataclasses import dataclass

import numpy as np

from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.space import Space
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Point, Vector

# JᵀJ keeps half of J's digits. Once its diagonal is 1, a smaller eigenvalue is rounding.
SINGULAR = 1e-12
INVOLVED = 1e-6  # A parameter's squared share of the directions that change no residual.


@dataclass(frozen=True, eq=False)
class Fit:
    """The linearised estimate s²·(JᵀJ)⁻¹, with s² = Σr² / degrees of freedom.

    It takes no account of bounds and constraints. A fixed parameter has the variance 0. One that
    can change without changing any residual has NaN, as have all without a degree of freedom.
    """

    covariance: Vector
    degrees_of_freedom: int
    undetermined: list[str]  # Those too whose standard error exceeds their whole range.

    @property
    def standard_errors(self) -> list[float | None]:
        errors = np.sqrt(np.diag(self.covariance)).tolist()
        return [error if math.isfinite(error) else None for error in errors]


def fit_at(problem: Problem, x: Point, result: Evaluation) -> Fit | None:
    """None unless the result came from residuals with their Jacobian."""
    if result.residual_count is None or result.hessian is None:
        return None
    free = np.array([p.low < p.high for p in problem.parameters])
    JJ = result.hessian[np.ix_(free, free)] / 2
    with np.errstate(all="ignore"):
        sizes = np.sqrt(np.where(np.diag(JJ) > 0, np.diag(JJ), 1))
        scaled = np.nan_to_num(JJ / sizes / sizes[:, None], posinf=0, neginf=0)
        values, axes = np.linalg.eigh(scaled / 2 + scaled.T / 2)
        seen = values > SINGULAR
        freedom = max(result.residual_count - int(seen.sum()), 0)
        variance = result.f / freedom if freedom else math.nan
        inner = variance * (axes[:, seen] / values[seen]) @ axes[:, seen].T / sizes / sizes[:, None]
        loose = (axes[:, ~seen] ** 2).sum(axis=1) > INVOLVED
        inner[loose], inner[:, loose] = math.nan, math.nan
        vague = loose | (np.sqrt(np.diag(inner)) > Space(problem.parameters).stretch(x)[free])
    covariance = np.zeros((len(free), len(free)))
    covariance[np.ix_(free, free)] = inner
    names = [problem.inputs.flat[j] for j in np.flatnonzero(free)[vague]]
    return Fit(covariance, freedom, names)
