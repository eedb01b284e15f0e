"""Beside regions in which the simulator fails."""

import math

import pytest

from benchmarks import crashes
from lipgrad import Solver
from lipgrad.stored import StoredSolver
from tests.support.objectives import bowl, run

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


def test_an_island_among_failures_is_found():
    def objective(x):
        return bowl(x) if math.dist(x, [0.3, 0.3]) < 0.25 or x[0] > 1.5 else CRASH

    solver = Solver([(-1, 2)] * 2, max_trials=1000, target=1e-8)
    run(solver, objective)
    assert solver.stop_reason == "target"
