"""Simulated time is measured alike for our methods and for independent restarts."""

import pytest

from benchmarks import clock, methods, parallel, suites
from benchmarks.clock import Durations

PROBLEM = suites.problems("smooth")[0]


@pytest.mark.parametrize("method", ["hybrid", "SLSQP"])
def test_one_worker_with_even_durations_waits_as_long_as_it_has_trials(method):
    trials = methods.run(method, PROBLEM, PROBLEM.cap).trials
    assert clock.wait(method, 1, Durations(sigma=0), PROBLEM) == (trials, trials, True)


@pytest.mark.parametrize("method", ["hybrid", "SLSQP"])
def test_a_lost_trial_holds_its_worker_and_solves_nothing(method):
    horizon = clock.HORIZONS[16]
    handed_out = 16 * horizon / clock.REPLACED_AFTER
    assert clock.wait(method, 16, Durations(lost=1), PROBLEM) == (horizon, handed_out, False)


@pytest.mark.parametrize("suite", parallel.RECORDED_SUITES)
def test_the_record_is_of_the_problems_that_the_suite_has(suite):
    names = {f"{problem.family} {problem.number}" for problem in suites.problems(suite)}
    for durations, workers in parallel.RECORDED_CASES:
        assert set() < parallel.recorded(suite, workers, durations).keys() <= names
