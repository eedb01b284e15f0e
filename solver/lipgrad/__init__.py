"""Global optimisation of expensive functions with gradients."""

from lipgrad.certificate import Bound
from lipgrad.minimize import minimize
from lipgrad.solver import Result, Solver, Trial
from lipgrad.space import Parameter

__all__ = ["Bound", "Parameter", "Result", "Solver", "Trial", "minimize"]
