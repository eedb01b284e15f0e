"""Beside regions in which the simulator fails."""

import math
import random

import pytest

from benchmarks import crashes
from lipgrad import Constraint, Solver
from lipgrad.stored import StoredSolver
from tests.support.objectives import bowl, ripples, run

CRASH = math.nan, None


@pytest.mark.parametrize("rim", crashes.RIMS)
def test_the_search_follows_a_rim_to_the_optimum_and_fails_less_than_chance_would(rim):
    ending = crashes.beside_a_rim(rim, N=4, number=1)
    assert ending.failed <= ending.share
    assert ending.gap <= crashes.RIMS[rim]


def test_a_minimum_just_beside_a_rim_is_found_exactly():
    solver = Solver([(0, 2), (-1, 2)], max_trials=100)
    run(solver, lambda x: CRASH if x[0] < 0.29 else bowl(x * [1, 3]))
    assert solver.best.f < 1e-10


def test_a_point_on_a_rim_is_no_minimum_and_the_study_says_why():
    solver = StoredSolver([(0, 2), (-1, 2)], max_trials=150)
    run(solver, lambda x: CRASH if x[0] < 0.5 else bowl(x))
    assert solver.best.f == pytest.approx(0.04, rel=0.02)
    assert not solver.minima
    assert "rim" in solver.why_no_minima


def test_an_outage_fences_nothing_off():
    solver = Solver([(-9, 3)] * 3, max_trials=50)
    while trial := solver.ask():
        solver.tell(trial.id, *(CRASH if 2 < trial.id <= 8 else bowl(trial.x)))
    assert solver.best.f < 1e-10


@pytest.mark.parametrize(("rate", "seed"), [(0.2, 4), (0.35, 0), (0.35, 3), (0.35, 5)])
def test_failures_at_random_keep_no_optimum_from_being_listed(rate, seed):
    solver, draw = Solver([(-2, 3)] * 2, max_trials=700), random.Random(seed)
    run(solver, lambda x: CRASH if draw.random() < rate else ripples(x))
    assert solver.minima[0].f == pytest.approx(solver.best.f, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_constrained_step_that_lands_on_its_own_base_is_survived(seed):
    solver = Solver([(0, 1)], constraints=[Constraint("c", high=5)], max_trials=100)
    draw = random.Random(seed)
    while trial := solver.ask():
        f = math.nan if draw.random() < 0.5 else trial.x[0]
        solver.tell(trial.id, f, [1], constraints=trial.x, constraint_gradients=[[1]])
    assert solver.stop_reason == "max_trials"


def test_an_island_among_failures_is_found():
    def objective(x):
        return bowl(x) if math.dist(x, [0.3, 0.3]) < 0.25 or x[0] > 1.5 else CRASH

    solver = Solver([(-1, 2)] * 2, max_trials=1000, target=1e-8)
    run(solver, objective)
    assert solver.stop_reason == "target"
