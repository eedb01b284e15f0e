import math

import numpy as np
import pytest

from lipgrad import Parameter, Solver
from tests.support.objectives import bowl, ripples, run


def test_it_has_points_to_give_before_any_result(method):
    solver = Solver([(0, 1)] * 3, method=method)
    assert len({tuple(solver.ask().x) for _ in range(500)}) == 500
    assert solver.best is None


def test_the_budget_ends_the_search_only_when_its_last_result_is_in(method):
    solver = Solver([(0, 1)], method=method, max_trials=1)
    trial = solver.ask()
    assert solver.ask() is None
    assert not solver.finished
    solver.tell(trial.id, 1.0, [0.0])
    assert solver.stop_reason == "max_trials"
    solver.set_limits(max_trials=2)
    assert solver.ask().id == 2


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_it_stops_at_the_target(method, direction, sign):
    solver = Solver([(-1, 1)] * 2, method=method, direction=direction, target=sign * 0.01)
    run(solver, lambda x: (sign * bowl(x)[0], sign * bowl(x)[1]))
    assert solver.stop_reason == "target"
    assert 0 <= sign * solver.best.f <= 0.01
    assert solver.best.gradient == pytest.approx(sign * bowl(solver.best.x)[1])


def test_it_stops_after_so_many_trials_without_improvement(method):
    solver = Solver([(-2, 3)] * 2, method=method, patience=30)
    trials = run(solver, ripples)
    assert solver.stop_reason == "patience"
    assert len(trials) == solver.best.id + 30


@pytest.mark.parametrize("bounds", [[(2, 2)], [(1, 1 + 1e-14), (5, 5)], [(0, 5e-324)]])
def test_it_stops_when_no_distinct_point_is_left(method, bounds):
    solver = Solver(bounds, method=method)
    points = [tuple(trial.x) for trial in run(solver, bowl, 1000)]
    assert solver.stop_reason == "exhausted"
    assert len(points) == len(set(points)) > 0


def test_a_log_scale_finds_a_small_optimum_and_keeps_to_the_bounds(method):
    def objective(x):
        distance = math.log10(x[0] / 3e-7)
        return distance**2, [2 * distance / (x[0] * math.log(10)), 0]

    parameters = [Parameter("rate", 1e-9, 0.1, "log"), Parameter("fixed", 4, 4)]
    solver = Solver(parameters, method=method, corner="high", max_trials=80)
    assert all(1e-9 <= t.x[0] <= 0.1 and t.x[1] == 4 for t in run(solver, objective))
    assert solver.best.x[0] == pytest.approx(3e-7, rel=0.01)


def test_it_searches_beyond_a_region_that_always_fails(method):
    def objective(x):
        return bowl(x - 0.6) if min(x) > 0.7 else (math.nan, None)

    solver = Solver([(0, 1)] * 2, method=method, max_trials=400)
    run(solver, objective)
    assert solver.best.f < 1e-3


def test_values_alone_are_enough(method):
    solver = Solver([(-1, 1)] * 2, method=method, max_trials=400)
    run(solver, lambda x: (bowl(x)[0], None))
    assert solver.best.f < 1e-2
    assert solver.best.gradient is None


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")  # Those are of earlier tests.
def test_the_largest_doubles_overflow_nothing(method):
    solver = Solver([(-1.7e308, 1.7e308)] * 2, method=method, max_trials=300, lipschitz=1e308)
    values = [1.7e308, -1.7e308, 0.0, 5e-324, 1e300]
    while trial := solver.ask():
        assert np.isfinite(trial.x).all()
        solver.tell(trial.id, values[trial.id % 5], [values[trial.id % 3], values[trial.id % 4]])
    assert solver.best.f == -1.7e308
    assert solver.bound.value is None


def test_the_first_result_counts_even_after_a_failure():
    solver = Solver([(0, 1)])
    trial = solver.ask()
    assert not solver.tell(trial.id, math.inf, [1])
    assert solver.tell(trial.id, 2.0, [math.nan])
    assert not solver.tell(trial.id, 1.0, [1])
    assert (solver.best.f, solver.best.gradient) == (2.0, None)


@pytest.mark.parametrize(
    "gradient",
    [
        np.float32([1, 2]),
        np.array([[1, 2]]),
        np.array([[1.0], [2.0]]),
        [[1, 2]],
        {"x2": 2, "x1": 1},
    ],
)
@pytest.mark.parametrize("f", [np.float32(0.5), np.array(0.5), np.array([0.5])])
def test_results_may_have_any_usual_type_and_shape(f, gradient):
    solver = Solver([(0, 1)] * 2)
    solver.tell(solver.ask().id, f, gradient)
    assert (solver.best.f, solver.best.gradient.tolist()) == (0.5, [1, 2])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((7, 1.0), "no trial 7"),
        ((1, "1"), "f must be a real number"),
        ((1, 1j), "f must be a real number"),
        ((1, 1.0, [1]), "1 value, but there are 2"),
        ((1, 1.0, {"x1": 1, "y": 2}), "no parameter named 'y'"),
    ],
)
def test_a_bad_result_is_refused_and_the_trial_stays_open(arguments, cause):
    solver = Solver([(0, 1)] * 2)
    trial = solver.ask()
    with pytest.raises((TypeError, ValueError), match=cause):
        solver.tell(*arguments)
    assert solver.tell(trial.id, 1.0, [0, 0])


@pytest.mark.parametrize(
    ("bounds", "options", "cause"),
    [
        ([], {}, "at least one"),
        ([(1, 0)], {}, "above high"),
        ([(0, math.inf)], {}, "high must be finite"),
        ((0, 1), {}, r"entry 1 must be a \(low, high\) pair"),
        ([Parameter("a", 0, 1)] * 2, {}, "'a' is defined 2 times"),
        ([(0, 1)], {"method": "direct"}, "method must be"),
        ([(0, 1)], {"max_trials": 0}, "max_trials must be at least 1"),
        ([(0, 1)], {"gap": 0.1}, "gap needs lipschitz"),
        ([(0, 1)], {"corner": ["low", "low"]}, "corner must be"),
    ],
)
def test_a_bad_definition_names_its_cause(bounds, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        Solver(bounds, **options)


def test_given_points_come_first_and_none_is_evaluated_twice(method):
    solver = Solver([(0, 1)] * 2, method=method, max_trials=60)
    solver.add_result([0, 0], *bowl([0, 0]))
    solver.add_result([0.5, 0.5], *bowl([0.5, 0.5]))
    assert solver.suggest([0.2, 0.9]) == solver.suggest([0.2, 0.9])
    solver.suggest([0, 0])
    trials = run(solver, bowl)
    assert (trials[0].x.tolist(), trials[0].source) == ([0.2, 0.9], "suggested")
    assert len({(0, 0), (0.5, 0.5), *(tuple(t.x) for t in trials)}) == len(trials) + 2 == 60
