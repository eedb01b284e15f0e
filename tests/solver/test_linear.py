"""Linear constraints on the parameters, which no trial may break."""

import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from lipgrad import Parameter, Solver
from tests.support.objectives import bowl, ripples, run

RANGES = [(-2, 3), (0.1, 0.7), (-1e-3, 0), (1, 1), (1e-4, 7, "log"), (1e6, 3e6)]


def random_region(draw):
    """Parameters, and rows that all hold at one point: some of them only just, some twice."""
    ranges = [RANGES[0], RANGES[1], *(RANGES[i] for i in draw.integers(6, size=draw.integers(5)))]
    parameters = [Parameter(f"p{j}", *entry) for j, entry in enumerate(ranges)]
    low, high = np.array([entry[:2] for entry in ranges], dtype=float).T
    inside, rows = low + draw.uniform(0.2, 0.8, len(low)) * (high - low), []
    for number in range(draw.integers(1, 6)):
        a = draw.choice([-1, 0, 1, 0.3], len(low)) / np.where(high > low, high - low, 1)
        a[draw.integers(2)] = 1
        a *= 10.0 ** draw.integers(-6, 7)
        value, room = a @ inside, draw.choice([1e-3, 0.3]) * abs(a) @ (high - low)
        kinds = [(value - room, None), (None, value + room), (value - room, value + room)]
        kinds += [(value, value)] * 2 * (number == 0)
        limits = kinds[draw.integers(len(kinds))]
        rows += [{"coefficients": a, "low": limits[0], "high": limits[1]}] * draw.integers(1, 3)
    return parameters, rows


def assert_keeps(rows, x):
    for row in rows:
        terms = np.multiply(row["coefficients"], x)
        low, high = row.get("low"), row.get("high")
        slack = 1e-12 * abs(terms).sum() * (low == high)
        assert low is None or math.fsum(terms) >= low - slack
        assert high is None or math.fsum(terms) <= high + slack


@pytest.mark.parametrize("seed", range(30))
def test_no_point_breaks_one_or_repeats(seed):
    draw = np.random.default_rng(seed)
    parameters, rows = random_region(draw)
    solver, out, points = Solver(parameters, linear=rows, max_trials=90), [], set()
    widths = np.array([p.high - p.low or 1 for p in parameters])
    while not solver.finished:
        if len(out) <= seed % 6 and (trial := solver.ask()):
            assert_keeps(rows, trial.x)
            assert all(p.low <= x <= p.high for p, x in zip(parameters, trial.x, strict=True))
            out.append(trial)
            points.add(tuple(trial.x))
            continue
        trial = out.pop(draw.integers(len(out)))
        f, gradient = ripples(3 * trial.x / widths)
        solver.tell(trial.id, f if draw.random() < 0.9 else math.nan, 3 / widths * gradient)
    assert len(points) == 90


@pytest.mark.parametrize(
    "rows",
    [
        [{"coefficients": [1, 1], "low": 2.5}],
        [{"coefficients": [1, -1], "low": 0.1}, {"coefficients": [1, -1], "high": 0}],
        LinearConstraint([[1, 1], [1, 1]], [1, 1.5], [1, 1.5]),
    ],
)
def test_an_empty_region_is_refused(rows):
    with pytest.raises(ValueError, match="no point within the bounds"):
        Solver([(0, 1), (0, 1)], linear=rows)


def test_a_region_of_one_point_takes_one_trial():
    solver = Solver([(0, 1), (0, 1)], linear=[{"coefficients": [1, 1], "low": 2}])
    assert [trial.x.tolist() for trial in run(solver, bowl)] == [[1, 1]]
    assert solver.stop_reason == "exhausted"


def test_two_inequalities_may_make_an_equality():
    rows = [{"coefficients": {"x1": 1, "x2": -1}, side: 0.1} for side in ("low", "high")]
    trials = run(Solver([(0, 1)] * 3, linear=rows, max_trials=60), bowl)
    assert [t.x[0] - t.x[1] for t in trials] == pytest.approx([0.1] * 60, abs=1e-12)


def test_given_points_must_keep_them_to_their_printed_digits():
    fractions = [{"coefficients": {"w": 1}, "low": 1, "high": 1}]
    solver = Solver([Parameter("w", 0, 1, size=3)], linear=fractions)
    with pytest.raises(ValueError, match=r"breaks the constraint linear\[0\]"):
        solver.suggest([0.5, 0.5, 0.5])
    solver.suggest({"w": [0.3333333] * 3})
    assert solver.ask().x == pytest.approx([1 / 3] * 3, abs=1e-12)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"coefficients": {"y": 1}, "low": 0}, "no parameter named 'y'"),
        ({"coefficients": [1, 2, 3], "low": 0}, "has 3 values, but there are 2"),
        ({"coefficients": [0, 0], "low": 0}, "not all 0"),
        ({"coefficients": [1, 1]}, "needs a low or a high"),
        ({"coefficients": [1, 1], "low": 1, "high": 0}, "is above high"),
        ({"coefficients": [1, 1], "min": 0}, "no key 'min'"),
    ],
)
def test_a_faulty_row_is_named(row, cause):
    with pytest.raises((TypeError, ValueError), match=rf"linear\[0\].*{cause}"):
        Solver([(0, 1), (0, 1)], linear=[row])
