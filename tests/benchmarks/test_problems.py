"""The benchmark problems are what they claim to be."""

import numpy as np
import pytest

from benchmarks import constrained, real, suites

PROBLEMS = [p for suite in (*real.SUITES, *constrained.SUITES) for p in suites.problems(suite)]
FAMILIES = {p.family: [q for q in PROBLEMS if q.family == p.family] for p in PROBLEMS}


@pytest.fixture(params=FAMILIES)
def instances(request):
    return FAMILIES[request.param]


def outputs(result):
    """Every value of a result, and a gradient for each."""
    pairs = [pair for pair in (result[2:4], result[4:6]) if pair[0] is not None]
    values, rows = zip(([result.f], [result.gradient]), *pairs, strict=True)
    return np.concatenate(values), np.concatenate(rows)


def test_derivatives_agree_with_central_differences(instances):
    problem, random = instances[1], np.random.default_rng(0)
    low, high = np.array(problem.bounds).T
    for _ in range(3):
        x, step = random.uniform(low, high), 1e-7 * (high - low) * random.normal(size=len(low))
        (values, rows), (ahead, _), (behind, _) = (
            outputs(problem.result(point)) for point in (x, x + step, x - step)
        )
        allowed = 1e-4 * abs(rows) @ abs(step) + 1e-12 * (1 + abs(values))
        assert (abs((ahead - behind) / 2 - rows @ step) <= allowed).all()


def test_every_box_holds_a_point_with_the_best_value(instances):
    for problem in instances:
        x, (low, high) = problem.optimiser, np.array(problem.bounds).T
        result = problem.result(x)
        assert ((low <= x) & (x <= high)).all()
        assert problem.is_feasible(result)
        assert problem.is_solution(x, result.f)
        assert result.f == pytest.approx(problem.minimum, rel=1e-4, abs=1e-6)


def test_each_instance_has_another_centre(instances):
    centres = {p.evaluate(np.mean(p.bounds, axis=1) + 1e-3)[0] for p in instances}
    assert len(centres) == len(instances)
