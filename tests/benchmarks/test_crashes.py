"""The bowls beside failing regions are what they claim to be."""

import numpy as np
import pytest

from benchmarks import crashes, methods, suites


@pytest.mark.parametrize("N", [3, 8])
@pytest.mark.parametrize("rim", crashes.RIMS)
def test_the_minimum_is_the_best_value_outside_the_failing_region(rim, N):
    bowl, random = crashes.Bowl(rim, N, 1), np.random.default_rng(0)
    anywhere = random.random((4000, N))
    nearby = bowl.optimiser + random.normal(size=(2000, N)) * np.geomspace(1e-5, 0.1, 2000)[:, None]
    points = np.vstack([anywhere, nearby])
    lowest = min(bowl.evaluate(x)[0] for x in points[~bowl.fails(points)])
    assert bowl.minimum <= lowest < 1.001 * bowl.minimum
    assert bowl.fails(bowl.centre)
    assert bowl.fails(anywhere).mean() == pytest.approx(bowl.share, abs=0.03)


def test_without_failures_a_run_is_the_usual_one():
    problem = suites.problems("smooth")[0]
    assert crashes.at_random(0, problem)[:2] == methods.run("hybrid", problem, problem.cap)[:2]
