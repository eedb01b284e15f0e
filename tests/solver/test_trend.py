from statistics import geometric_mean

import numpy as np
import pytest

from lipgrad import Solver
from lipgrad.hybrid import trend
from tests.support.objectives import run

CENTRE = np.array([0.3, 0.8, 0.55])
POINTS = np.random.default_rng(1).random((30, 3))


def funnel(x):
    """A bowl under a great many minima. The lowest is 0."""
    z = np.asarray(x) - np.linspace(-1.3, 2.1, 6)
    return z @ z + 8 * (1 - np.cos(7 * z)).sum(), 2 * z + 56 * np.sin(7 * z)


@pytest.mark.parametrize(("count", "curvatures"), [(7, [2, 2, 2]), (14, [1, 30, 5])])
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e5)])
def test_it_finds_the_bottom_of_a_bowl(count, curvatures, scale, shift):
    x = POINTS[:count]
    f = scale * (x - CENTRE) ** 2 @ curvatures + shift
    assert trend.bottom(x, f) == pytest.approx(CENTRE)


def test_a_bottom_beyond_the_box_is_tried_on_its_face():
    f = ((POINTS - [0.3, 1.4, -2]) ** 2).sum(axis=1)
    assert trend.bottom(POINTS, f) == pytest.approx([0.3, 1, 0])


@pytest.mark.parametrize(
    "f",
    [
        ((POINTS[:6] - CENTRE) ** 2).sum(axis=1),
        -((POINTS - CENTRE) ** 2).sum(axis=1),
        np.random.default_rng(2).random(30),
        np.ones(30),
    ],
    ids=["too few values", "a hill", "noise", "a plateau"],
)
def test_there_is_no_bottom_without_a_bowl(f):
    assert trend.bottom(POINTS[: len(f)], f) is None


def test_the_trend_leads_down_a_funnel(monkeypatch):
    def trials():
        boxes = ([(-4 - shift, 5 + shift / 3)] * 6 for shift in range(5))
        solvers = (Solver(box, max_trials=1500, target=1e-6) for box in boxes)
        return geometric_mean(len(run(solver, funnel)) for solver in solvers)

    with_trend = trials()
    monkeypatch.setattr(trend, "is_due", lambda _: False)
    assert with_trend < trials() / 2
