"""Global optimisation of expensive functions with gradients."""

from lipgrad.calling.least_squares import least_squares
from lipgrad.calling.minimize import minimize
from lipgrad.calling.outputs import PermanentFailure
from lipgrad.paper.certificate import Bound
from lipgrad.problem.constraints import Constraint
from lipgrad.problem.parameters import Parameter
from lipgrad.solver import Result, Solver, Trial

__all__ = [
    "Bound",
    "Constraint",
    "Parameter",
    "PermanentFailure",
    "Result",
    "Solver",
    "Trial",
    "least_squares",
    "minimize",
]
