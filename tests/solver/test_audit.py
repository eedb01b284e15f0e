import numpy as np
import pytest

from benchmarks import smooth, validation
from lipgrad import Solver
from tests.support.objectives import ripples, run


@pytest.mark.parametrize(
    ("factor", "fault"),
    [(0, "every gradient is zero"), (-1, "the other way"), (0.01, "another amount")],
)
def test_wrong_gradients_raise_a_warning(method, factor, fault):
    solver = Solver([(-2, 3)] * 2, method=method, max_trials=300)
    run(solver, lambda x: (ripples(x)[0], factor * np.array(ripples(x)[1])))
    [warning] = solver.warnings
    assert fault in warning


def test_right_gradients_never_do(method):
    for problem in [*smooth.load()[::5], *validation.load()[::5]]:
        solver = Solver(problem.bounds, method=method, max_trials=200)
        while run(solver, problem.evaluate, 10):
            assert solver.warnings == [], problem.family
