"""Every listed minimum is one, and the best few are listed."""

import math

import numpy as np
import pytest

from benchmarks import minima, suites
from lipgrad import Constraint, Solver
from tests.support.designs import wave
from tests.support.objectives import bowl, camel, run


def minima_after(trials, objective, bounds):
    solver = Solver(bounds, max_trials=trials)
    run(solver, objective)
    return solver.minima


def test_the_runner_up_minima_are_distinct_ranked_and_stationary():
    found = minima_after(1000, camel, [(-2, 2.2), (-1.1, 1.2)])
    expected = [-1.031628] * 2 + [-0.215464] * 2 + [2.104250] * 2
    assert [minimum.f for minimum in found] == pytest.approx(expected, abs=1e-6)
    assert all(np.abs(minimum.gradient).max() < 1e-4 for minimum in found)


@pytest.mark.parametrize("N", [1, 3, 6])
def test_a_study_with_two_optima_lists_both(N):
    def wells(x):
        f, gradient = bowl(x[1:])
        return f + (x[0] ** 2 - 1) ** 2 + x[0] / 4, [4 * x[0] ** 3 - 4 * x[0] + 1 / 4, *gradient]

    found = minima_after(100, wells, [(-2, 2.3)] * N)
    assert [minimum.x[0] for minimum in found] == pytest.approx([-1.02990, 0.96715], abs=1e-4)


@pytest.mark.parametrize("N", [2, 3, 5])
def test_a_saddle_on_a_plane_of_symmetry_through_the_centre_is_not_listed(N):
    def ridge(x):
        f, gradient = bowl(x[1:])
        return f + (x[0] ** 2 - 1) ** 2, [4 * x[0] ** 3 - 4 * x[0], *gradient]

    found = minima_after(100, ridge, [(-2, 2)] * N)
    assert found
    assert all(minimum.f < 1e-10 for minimum in found)


def test_a_centre_without_any_slope_is_not_listed():
    assert all(abs(minimum.f) > 0.2 for minimum in minima_after(100, camel, [(-2, 2), (-1, 1)]))


def test_a_plateau_is_not_listed():
    def well(x):
        f, gradient = bowl(x)
        return -math.exp(-50 * f), 50 * math.exp(-50 * f) * gradient

    found = minima_after(200, well, [(-3, 8)] * 2)
    assert [minimum.f for minimum in found] == pytest.approx([-1])


def test_a_parameter_that_a_fit_ignores_does_not_multiply_its_minima():
    solver = Solver([(0.1, 5), (0.5, 9), (0, 1)], max_trials=300)
    while trial := solver.ask():
        solver.tell(trial.id, **wave(trial.x))
    values = [minimum.f for minimum in solver.minima]
    assert len(values) > 1
    assert min(np.diff(values)) > 1e-3


def test_a_wrong_gradient_yields_no_false_minimum():
    found = minima_after(300, lambda x: (bowl(x)[0], -bowl(x)[1]), [(-1, 1)] * 2)
    assert all(minimum.f < 1e-4 for minimum in found)


def test_values_that_span_18_orders_of_magnitude_yield_no_false_minimum():
    cluster = next(p for p in suites.problems("real") if p.family == "lj7")
    listed, improved = minima.check(cluster, trials=600)
    assert listed
    assert not improved


def test_a_minimum_on_constraints_is_listed_and_is_the_best_point():
    limits = [Constraint("disc", high=1), Constraint("cap", high=0.2)]
    solver = Solver([(-2, 3)] * 3, constraints=limits, max_trials=40)
    while trial := solver.ask():
        x = trial.x
        rows = [2 * x, [2 * x[0], 0, 1]]
        values = [x @ x, x[0] ** 2 + x[2]]
        solver.tell(trial.id, -x.sum(), [-1] * 3, constraints=values, constraint_gradients=rows)
    assert [minimum.id for minimum in solver.minima] == [solver.best.id]
    assert solver.best.constraints == pytest.approx({"disc": 1, "cap": 0.2}, abs=1e-6)
