"""Trials are counted alike for every method."""

import numpy as np
import pytest

from benchmarks import invariance, methods, suites
from benchmarks.counter import Counter


def first(suite, family):
    return next(problem for problem in suites.problems(suite) if problem.family == family)


def test_a_low_value_does_not_solve_a_problem_where_it_is_infeasible():
    problem = first("cec2006", "g24")
    counter = Counter(problem, cap=10)
    assert counter.trial(np.ones(2)).f < problem.minimum
    assert not counter.solved
    counter.trial(problem.optimiser / [3, 4])
    assert counter.solved


@pytest.mark.parametrize(("method", "family"), [("SLSQP-scaled", "g05"), ("ISRES", "g24")])
def test_a_peer_pays_once_for_each_point(method, family, monkeypatch):
    problem, points = first("cec2006", family), []
    result = problem.result
    monkeypatch.setattr(problem, "result", lambda x: points.append(tuple(x)) or result(x))
    run = methods.run(method, problem, cap=30_000)
    assert run.solved
    assert run.trials == len(points) == len(set(points))


def test_other_units_leave_a_problem_the_same_for_a_method_that_scales_its_outputs():
    problem = first("cec2006", "g04")
    runs = {
        invariance.in_other_units(factors, problem, "SLSQP-scaled")
        for factors in ([1], [2.0**-20, 2.0**27])
    }
    assert [run.solved for run in runs] == [True]
