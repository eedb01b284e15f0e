"""The ranking of parameters, on functions whose influences are known."""

import math

import numpy as np
import pytest

from lipgrad import Parameter, Solver
from lipgrad.problem.evaluation import Evaluation, read_result
from lipgrad.problem.influence import STEP, influence
from lipgrad.problem.statement import Problem
from tests.support.objectives import decay, rosenbrock, run


def measured(bounds, objective, points):
    returned = [objective(np.array(x)) for x in points]
    results = [Evaluation(f, tuple(map(float, gradient))) for f, gradient in returned]
    samples = list(zip(map(tuple, np.array(points).tolist()), results, strict=True))
    return influence(Problem(bounds), samples, min(samples, key=lambda sample: sample[1].f))


def searched(bounds, objective, trials=150):
    points = [trial.x for trial in run(Solver(bounds, max_trials=trials), objective)]
    return measured(bounds, objective, points)


def ranking(values):
    return np.argsort(values).tolist()


def test_a_plane_gives_its_rise_over_each_range_whatever_the_units_and_scales():
    bounds = [
        Parameter("metres", 0, 2),
        Parameter("microns", 0, 1e6),
        Parameter("fixed", 3, 3),
        Parameter("rate", 1e-6, 1, scale="log"),
    ]

    def plane(x):
        return -x[0] + 5e-6 * x[1] + 99 * x[2] + math.log10(x[3]), [
            *(-1, 5e-6, 99),
            1 / (x[3] * math.log(10)),
        ]

    found = searched(bounds, plane, 40)
    assert found.overall == pytest.approx([2, 5, 0, 6])
    assert found.near_best == pytest.approx([2 * STEP, 5 * STEP, 0, 6 * STEP])


def test_ten_weights_are_ranked_over_the_box_and_at_the_optimum_where_no_slope_is_left():
    weights = 2.0 ** np.array([3, 7, 0, 9, 4, 1, 8, 5, 2, 6])
    found = searched([(-1, 1)] * 10, lambda x: (weights @ (x - 0.1) ** 2, 2 * weights * (x - 0.1)))
    assert ranking(found.overall) == ranking(weights)
    assert found.near_best == pytest.approx(weights * (2 * STEP) ** 2, rel=0.01)


def test_what_matters_over_the_box_need_not_matter_near_the_best_point():
    found = searched(
        [(-1, 1.2)] * 2, lambda x: (50 * x[0] ** 6 + x[1] ** 2, [300 * x[0] ** 5, 2 * x[1]])
    )
    assert (ranking(found.overall), ranking(found.near_best)) == ([1, 0], [0, 1])


def test_near_the_end_of_a_curved_valley_it_is_what_moving_one_parameter_costs():
    found = searched([(-2, 2.5)] * 4, rosenbrock, 300)
    costs = [rosenbrock(1 + 4.5 * STEP * move)[0] for move in np.eye(4)]
    assert found.near_best == pytest.approx(costs, rel=0.2)


def test_a_cluster_of_trials_counts_as_one_place():
    """Only b matters in the cluster, and a matters twice as much over the box."""
    random = np.random.default_rng(1)
    points = [*random.uniform(-1, 1, (100, 2)), *random.normal([0, 0.9], 0.002, (900, 2))]
    a, b = measured([(-1, 1)] * 2, lambda x: (x**2 @ [2, 1], x * [4, 2]), points).overall
    assert a / b == pytest.approx(2, rel=0.15)


def test_a_corner_with_enormous_values_does_not_decide_alone():
    def cliff(x):
        wall = math.exp(3000 * (x[2] - 0.95))
        return 3 * x[0] + 9 * x[1] + wall, [3, 9, 3000 * wall]

    points = np.random.default_rng(2).random((400, 3))
    assert ranking(measured([(0, 1)] * 3, cliff, points).overall) == [2, 0, 1]


def test_a_fit_needs_no_neighbours_for_its_curvature():
    problem, x = Problem([(0, 4), (0, 2)]), (2.0, 1.0)
    best = x, read_result(decay(x), problem)
    moved = [
        max(abs(np.square(decay(x + way * move)["residuals"]).sum() - best[1].f) for way in (1, -1))
        for move in STEP * np.diag([4, 2])
    ]
    assert influence(problem, [best], best).near_best == pytest.approx(moved, rel=0.05)


def test_it_says_so_when_the_gradients_are_too_few():
    problem, bare = Problem([(0, 1)] * 2), ((0.5, 0.5), Evaluation(1))
    assert vars(influence(problem, [bare], bare)) == {
        "gradients": 0,
        "overall": None,
        "near_best": None,
    }
    along_a_line = [(t, 0.5) for t in (0.1, 0.2, 0.3, 0.4)]
    assert measured([(0, 1)] * 2, rosenbrock, along_a_line).near_best is None


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("slope", [0, 1e-320, 1e308])
def test_extreme_slopes_give_finite_numbers(slope):
    points = np.random.default_rng(3).random((20, 2))
    found = measured([(0, 1e9)] * 2, lambda x: (x[0], [slope, -x[1] / 1e9 * slope]), 1e9 * points)
    assert np.isfinite([found.overall, found.near_best]).all()
