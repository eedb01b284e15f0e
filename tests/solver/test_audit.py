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


def test_missing_gradients_and_nearly_all_zero_ones_are_noticed_but_a_plateau_is_not():
    def warnings(objective):
        solver = Solver([(-2, 3)] * 2, max_trials=100)
        run(solver, objective)
        return "".join(solver.warnings)

    assert "no result has a gradient" in warnings(lambda x: (x @ x, None))
    assert "nearly every gradient is zero" in warnings(lambda x: (x @ x, 2 * x * (x @ x < 0.6)))
    assert warnings(lambda x: (min(x @ x, 0.6), 2 * x * (x @ x < 0.6))) == ""
