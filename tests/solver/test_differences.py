"""Finite differences inside linear constraints."""

import numpy as np
import pytest

from lipgrad import Parameter
from lipgrad.calling.differences import Differences
from lipgrad.problem.statement import Problem

every_scheme = pytest.mark.parametrize("scheme", ["forward", "central"])


def differenced(scheme, problem, x, fun, step=None):
    seen = []

    def values_at(point):
        seen.append(point)
        return fun(point)

    x = np.array(x, dtype=float)
    rows, calls = Differences(scheme, step).derivatives(values_at, x, fun(x), problem)
    assert calls == len(seen)
    for point in seen:
        assert problem.outside(tuple(point)) is None
        assert problem.region.contains(tuple(point))
    return rows, calls


@every_scheme
def test_at_the_tip_of_a_wedge_where_no_axis_stays_inside(scheme):
    wedge = [{"coefficients": [1, -1.1], "high": 0}, {"coefficients": [1, -0.9], "low": 0}]
    problem = Problem([(-1, 1)] * 2, linear=wedge)
    rows, _ = differenced(scheme, problem, [0, 0], lambda x: np.exp([x[0] - 2 * x[1], 3 * x[1]]))
    assert rows == pytest.approx(np.array([[1, -2], [0, 3]]), abs=1e-4)


@every_scheme
def test_on_the_corners_of_random_regions(scheme):
    random = np.random.default_rng(1)
    for case in range(40):
        N = random.integers(2, 7)
        high = 10.0 ** random.integers(-3, 4, N)
        A = random.normal(size=(N + 2, N)) * (random.random((N + 2, N)) < 0.7) / high
        A = A[A.any(axis=1)]
        levels = A @ (high * random.uniform(0.2, 0.8, N))
        rows = [{"coefficients": a, "high": b + 0.1} for a, b in zip(A, levels, strict=True)]
        if case % 2:
            rows[0] |= {"low": levels[0], "high": levels[0]}
        problem = Problem([(0, end) for end in high], linear=rows)
        x = problem.region.project(tuple(high * random.integers(0, 2, N)))
        w = random.normal(size=N) / high
        found, calls = differenced(scheme, problem, x, lambda p, w=w: np.sin([w @ p]))
        directions = problem.region.directions
        assert directions @ found[0] == pytest.approx(directions @ w * np.cos(w @ x), abs=1e-4)
        assert calls == len(directions) * (1 if scheme == "forward" else 2)


def test_a_trace_fraction_on_a_log_scale_keeps_its_small_step():
    fractions = [Parameter(name, 1e-12, 1, "log") for name in "abc"]
    problem = Problem(fractions, linear={"coefficients": [1, 1, 1], "low": 1, "high": 1})
    x = [1e-6, 0.4, 0.6 - 1e-6]
    [row], _ = differenced("central", problem, x, lambda p: np.array([np.log(p).sum()]))
    assert row[:2] - row[2] == pytest.approx([1e6 - 1 / 0.6, 1 / 0.4 - 1 / 0.6], rel=1e-4)


def test_a_region_thinner_than_the_step():
    problem = Problem([(0, 1)] * 2, linear={"coefficients": [1, -1], "low": 0, "high": 1e-3})
    rows, _ = differenced("central", problem, [0.5, 0.5], lambda p: np.array([p @ [2, 3]]), 0.1)
    assert rows[0] == pytest.approx([2, 3])
