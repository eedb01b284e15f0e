"""Our reading of the paper reproduces its tables."""

from statistics import fmean

import numpy as np
import pytest

from benchmarks import clock, gkls, methods
from lipgrad import Solver
from tests.support.objectives import ripples, run


@pytest.mark.parametrize("family", ["2-simple", "2-hard"])
def test_the_average_is_within_five_percent_of_the_papers(family):
    runs = [methods.run("paper", problem, problem.cap) for problem in gkls.load(family)]
    assert fmean(r.trials for r in runs) == pytest.approx(gkls.PUBLISHED[family].average, rel=0.05)
    if family == "2-hard":
        assert max(runs)[:3] == (1075, True, 3993)


@pytest.mark.parametrize("family", gkls.PUBLISHED)
def test_our_gkls_functions_equal_the_generators(family):
    for problem in gkls.load(family):
        x = np.array(problem.check["x"])
        f, gradient = problem.evaluate(x)
        assert f == pytest.approx(problem.check["f"], abs=1e-12)
        step = 1e-7 * np.eye(len(x))[0]
        rise = problem.evaluate(x + step)[0] - problem.evaluate(x - step)[0]
        assert gradient[0] == pytest.approx(rise / 2e-7, abs=1e-5)


def test_the_first_points_are_the_corner_and_two_thirds_along_the_first_side():
    trials = run(Solver([(0, 3), (0, 9)], method="paper"), ripples, 2)
    assert [t.x.tolist() for t in trials] == [[0, 0], [2, 0]]
    trials = run(Solver([(0, 3), (0, 9)], method="paper", corner=["high", "low"]), ripples, 2)
    assert [t.x.tolist() for t in trials] == [[3, 0], [1, 0]]


def test_both_phases_take_turns():
    solver = Solver([(-2, 3)] * 2, method="paper")
    seen = {solver.phase for _ in range(60) if run(solver, ripples, 1)}
    assert seen == {"exploration", "record improvement"}


def test_sixteen_workers_save_most_of_the_simulated_time(method):
    alone, together = (
        sum(clock.wait(method, workers, clock.Durations(), p).time for p in gkls.load("3-hard"))
        for workers in (1, 16)
    )
    assert alone / together > 12
