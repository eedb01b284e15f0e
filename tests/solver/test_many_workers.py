"""On a simulated clock, so that no test depends on the machine's speed."""

from collections import Counter
from random import Random

import pytest

from benchmarks import clock, suites
from lipgrad import Parameter, Solver
from lipgrad.stored import StoredSolver
from lipgrad_cli import coating
from tests.support.objectives import bowl, ripples, rosenbrock

CASES = {
    "an ellipsoid": ("hybrid", "validation", "rotated ellipsoid10"),
    "constraints": ("hybrid", "cec2006", "g14"),
    "a fit with several minima": ("hybrid-residuals", "real", "gold"),
}


def wait(case, workers, durations="usual"):
    method, suite, family = CASES[case]
    problem = next(p for p in suites.problems(suite) if p.family == family)
    return clock.wait(method, workers, clock.DURATIONS[durations], problem)


@pytest.mark.parametrize("case", CASES)
def test_workers_shorten_the_wait(case):
    assert wait(case, 16).time < 0.7 * wait(case, 1).time


@pytest.mark.parametrize("durations", ["uneven", "lossy"])
def test_slow_and_lost_trials_hold_nothing_up(durations):
    assert wait("an ellipsoid", 16, durations).time < 0.5 * wait("an ellipsoid", 1).time


def test_a_descent_goes_on_without_a_trial_that_never_comes_back():
    solver = Solver([(-2, 2.5)] * 2, max_trials=100, target=1e-10)
    while trial := solver.ask():
        if trial.id != 4:
            solver.tell(trial.id, *rosenbrock(trial.x))
    assert solver.stop_reason == "target"


@pytest.mark.parametrize("lost", range(10, 40, 3))
def test_one_lost_trial_does_not_stop_the_other_descents(lost):
    solver, steps = Solver([(-2, 3)] * 2, max_trials=200), 0
    while trial := solver.ask():
        steps += trial.source == "descent"
        if (steps, trial.source) != (lost, "descent"):
            solver.tell(trial.id, *ripples(trial.x))
    assert steps > lost + 30


def test_workers_go_back_to_exploring_once_the_best_descent_has_converged():
    solver, sources = Solver([(-1, 2)] * 4), []
    out = [solver.ask() for _ in range(8)]
    for _ in range(200):
        trial = out.pop(0)
        solver.tell(trial.id, *bowl(trial.x))
        out.append(solver.ask())
        sources.append(out[-1].source)
    assert Counter(sources[:16])["descent"] >= 8
    assert Counter(sources[100:])["descent"] < 25


@pytest.mark.parametrize("seed", range(32))
def test_a_descent_that_finds_the_best_point_leads_even_if_its_merit_disagrees(seed):
    """Or else no leader would be seen to end, and the restarts that follow would come late."""
    study, random = dict(coating.STUDY), Random(seed)
    solver = StoredSolver([Parameter(**entry) for entry in study.pop("parameters")], **study)
    out = [solver.ask() for _ in range(3)]
    for _ in range(30):
        trial = out.pop(random.randrange(3))
        solver.tell(trial.id, **coating.window(trial.x))
        out.append(solver.ask())
        running = solver.take_changes().state["hybrid"]["descents"]["running"]
        if solver.best_id == trial.id:
            assert any(trial.id in run["descent"]["path"] for run in running)
