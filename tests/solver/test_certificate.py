import math
import random

import numpy as np
import pytest

from lipgrad import Parameter, Solver
from tests.support.objectives import bowl, ripples, run


@pytest.mark.parametrize("seed", range(16))
def test_the_bound_never_passes_the_true_optimum_when_K_is_valid(seed, method):
    draw = random.Random(seed)
    sign, scale = draw.choice([1, -1]), draw.choice(["linear", "log"])
    lows = [draw.uniform(0.1, 1) for _ in range(draw.randint(1, 3))]
    parameters = [
        Parameter(f"p{j}", low, low + draw.uniform(1, 3), scale) for j, low in enumerate(lows)
    ]
    grids = [np.linspace(p.low, p.high, 200_001) for p in parameters]
    optimum = sum((t * t + np.sin(5 * t + j)).min() for j, t in enumerate(grids))
    direction = "minimize" if sign > 0 else "maximize"
    solver = Solver(parameters, method=method, direction=direction, lipschitz=27, max_trials=250)
    out, proven = [], 0
    while not solver.finished:
        out += filter(None, (solver.ask() for _ in range(4 - len(out))))
        trial = out.pop(draw.randrange(len(out)))
        f, gradient = ripples(trial.x)
        solver.tell(trial.id, sign * f, sign * np.array(gradient))
        assert not solver.bound.contradicted
        if solver.bound.value is not None:
            proven += 1
            assert sign * solver.bound.value <= optimum
            assert solver.bound.gap == pytest.approx(sign * (solver.best.f - solver.bound.value))
    assert proven > 100


def test_it_stops_on_the_gap(method):
    solver = Solver([(-2, 3)] * 2, method=method, lipschitz=27, gap=0.01, max_trials=20_000)
    run(solver, ripples)
    assert solver.stop_reason == "gap"
    assert solver.bound.gap <= 0.01


def test_a_constant_that_the_gradients_contradict_proves_nothing_and_stops_nothing(method):
    solver = Solver([(-2, 3)] * 2, method=method, lipschitz=3, gap=1e-3, max_trials=100)
    run(solver, ripples)
    assert (solver.stop_reason, solver.bound.value, solver.bound.gap) == ("max_trials", None, None)
    assert 3 < solver.bound.observed_lipschitz <= 27
    assert "lipschitz = 3 is too small" in solver.warnings[0]


def test_nothing_is_proven_without_a_constant_or_without_gradients(method):
    assert Solver([(0, 1)], method=method).bound is None
    solver = Solver([(0, 1)], method=method, lipschitz=2, max_trials=80)
    run(solver, lambda x: (bowl(x)[0], None))
    assert (solver.bound.value, solver.bound.contradicted) == (None, False)


def test_nothing_is_proven_about_a_region_that_fails():
    solver = Solver([(0, 1)], method="paper", lipschitz=2, max_trials=80)
    run(solver, lambda x: (math.nan, None) if x[0] > 0.6 else bowl(x))
    assert solver.bound.value is None
