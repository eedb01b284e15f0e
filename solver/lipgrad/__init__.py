"""Global optimisation of expensive functions with gradients."""

from lipgrad.calling.minimize import minimize
from lipgrad.paper.certificate import Bound
from lipgrad.problem.constraints import Constraint
from lipgrad.problem.parameters import Parameter
from lipgrad.solver import Result, Solver, Trial

__all__ = ["Bound", "Constraint", "Parameter", "Result", "Solver", "Trial", "minimize"]
