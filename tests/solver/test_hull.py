import math
import random
from fractions import Fraction
from itertools import combinations, pairwise

import pytest

from lipgrad.paper import phases
from lipgrad.paper.hull import nondominated, promising
from tests.solver.test_properties import Scenario


def brute_force(dots):
    """The boxes of least R = F − K·d, over every K at which their order can differ, exactly."""
    exact = [(Fraction(d), Fraction(F), box) for d, F, box in dots if math.isfinite(F)]
    crossings = {(F1 - F2) / (d1 - d2) for (d1, F1, _), (d2, F2, _) in combinations(exact, 2)}
    edges = sorted({0, *(K for K in crossings if K > 0)})
    winners = {dots[0][2]}
    for K in [*edges[1:], *((a + b) / 2 for a, b in pairwise(edges)), edges[-1] + 1]:
        least = min((F - K * d for d, F, _ in exact), default=None)
        winners |= {box for d, F, box in exact if F - K * d == least}
    return winners


@pytest.mark.parametrize("seed", range(200))
def test_the_hull_equals_a_search_over_K_even_with_ties(seed):
    draw = random.Random(seed)
    sizes = sorted(draw.sample(range(1, 13), draw.randint(1, 9)), reverse=True)
    dots = [(float(d), float(draw.randint(-5, 5)), box) for box, d in enumerate(sizes, start=1)]
    assert {box for _, _, box in nondominated(dots)} == brute_force(dots)


@pytest.mark.parametrize("seed", range(12))
def test_the_hull_equals_a_search_over_K_in_running_studies(seed, method, monkeypatch):
    def checked(dots):
        hull = nondominated(dots)
        if len(dots) < 10:
            assert {box for _, _, box in hull} == brute_force(dots)
        return hull

    monkeypatch.setattr(phases, "nondominated", checked)
    Scenario(seed, method).finish()


def test_a_box_must_promise_an_improvement_but_the_largest_always_goes():
    hull = [(4.0, 9.0, 1), (2.0, 3.0, 2), (1.0, 2.0, 3)]
    assert promising(hull, threshold=1.0) == [1, 2, 3]
    assert promising(hull, threshold=0.9) == [1, 2]
    assert promising(hull, threshold=-3.1) == [1]
