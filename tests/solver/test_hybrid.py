import math
import random
from statistics import geometric_mean

import numpy as np
import pytest

from benchmarks import methods, smooth
from lipgrad import Solver
from lipgrad.descent.step import Limits, newton
from tests.support.objectives import bowl, ripples, rosenbrock, run


def best_after(trials, objective, bounds):
    solver = Solver(bounds, max_trials=trials)
    run(solver, objective)
    return solver.best


def test_it_is_the_default_and_each_trial_names_its_source():
    sources = [trial.source for trial in run(Solver([(-2, 3)] * 3), ripples, 300)]
    assert set(sources) == {"scout", "descent", "probe", "partition"}


def test_the_partition_keeps_its_share_while_a_long_descent_runs():
    trials = run(Solver([(-2, 2.5)] * 20), rosenbrock, 400)
    for count in range(40, 400):
        assert sum(t.source == "partition" for t in trials[:count]) >= (count - 40) / 20


def test_it_finds_minima_on_a_face_and_in_a_corner():
    assert best_after(15, bowl, [(0.5, 2), (-1, 1)]).x == pytest.approx([0.5, 0.3], abs=1e-9)
    assert best_after(10, bowl, [(0.5, 2), (-3, 0)]).x.tolist() == [0.5, 0]


def test_it_copes_with_a_condition_number_of_a_hundred_million():
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(6, 6)))[0]
    A = turn @ np.diag(np.logspace(0, 8, 6)) @ turn.T
    assert best_after(120, lambda x: (x @ A @ x / 2, A @ x), [(-1, 2)] * 6).f < 1e-8


def test_it_copes_with_fifty_parameters():
    assert best_after(900, rosenbrock, [(-0.5, 2)] * 50).f < 1e-8


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("trouble", ["failure", "no gradient", "noisy gradient"])
def test_descents_survive(trouble, seed):
    draw = random.Random(seed)

    def objective(x):
        f, gradient = rosenbrock(x)
        if trouble == "noisy gradient":
            return f, [g * draw.gauss(1, 0.01) for g in gradient]
        if draw.random() < 0.2:
            return (math.nan if trouble == "failure" else f), None
        return f, gradient

    assert best_after(400, objective, [(-2, 2.5)] * 3).f < 1e-6


def test_a_known_result_starts_a_descent():
    solver = Solver([(-100, 100)] * 2)
    solver.add_result([1, 1], *bowl([1, 1]))
    assert solver.ask().source == "descent"


def test_the_scale_and_level_of_f_hardly_matter():
    plain, *distorted = (
        geometric_mean(
            methods.run("hybrid", p, p.cap, **options).trials for p in smooth.load()[::3]
        )
        for options in ({}, {"scale": 1e-9}, {"scale": 1e9}, {"shift": 1e5})
    )
    assert distorted == pytest.approx([plain] * 3, rel=0.3)


@pytest.mark.parametrize("factor", [1e-6, -1, 1e6])
def test_a_poor_hessian_does_not_derail_a_descent(factor):
    solver = Solver([(-2, 2.5)] * 3, max_trials=200, target=1e-8)
    while trial := solver.ask():
        solver.tell(trial.id, *rosenbrock(trial.x), hessian=factor * np.diag([1, 100, 10]))
    assert solver.stop_reason == "target"


@pytest.mark.parametrize("seed", range(30))
def test_the_models_minimum_in_a_box_meets_the_optimality_conditions(seed):
    draw = np.random.default_rng(seed)
    root, g, x = draw.normal(size=(5, 5)), 3 * draw.normal(size=5), draw.choice([0, 0.4, 1], 5)
    B = root @ root.T + 0.1 * np.eye(5)
    d = newton(B, g, Limits(np.zeros((0, 5)), -x, 1 - x)).d
    assert np.clip(d - (g + B @ d), -x, 1 - x) == pytest.approx(d, abs=1e-9)
