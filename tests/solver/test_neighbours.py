import numpy as np
import pytest

from lipgrad import Solver
from lipgrad.hybrid import descents
from lipgrad.problem.evaluation import Evaluation
from lipgrad.trials import samples
from lipgrad.trials.samples import Samples
from tests.support.objectives import ripples


@pytest.mark.parametrize("grid", [None, 8], ids=["scattered", "with ties"])
def test_the_nearest_samples_are_those_of_a_full_scan(monkeypatch, grid):
    monkeypatch.setattr(samples, "UNINDEXED", 12)  # So that there are up to three trees.
    rng = np.random.default_rng(1)
    vertices = Solver([(0, 1)] * 4)._vertices
    index = Samples(vertices)
    while len(vertices) < 1500:
        x = rng.integers(grid + 1, size=4) / grid if grid else rng.random(4)
        if not (vertex := vertices.add(tuple(x.tolist()), "scout")):
            continue
        vertices.complete(vertex, Evaluation(0.0, (0.0,) * 4))
        index.add(vertex)
        asked = rng.integers(1, vertex + 1, size=3).tolist()
        for centre in asked:
            k = int(rng.choice([5, 11]))
            offsets = index.x[1 : vertex + 1] - vertices.x[centre]
            expected = 1 + (offsets**2).sum(axis=1).argsort(kind="stable")[:k]
            assert index.nearest(centre, k, asked).tolist() == expected.tolist()


def test_trees_and_looking_ahead_change_no_trial(monkeypatch):
    def points(unindexed, look_ahead):
        monkeypatch.setattr(samples, "UNINDEXED", unindexed)
        monkeypatch.setattr(descents, "LOOK_AHEAD", look_ahead)
        solver, tried = Solver([(-2, 3)] * 3), []
        for _ in range(50):
            for trial in [solver.ask() for _ in range(16)]:
                solver.tell(trial.id, *ripples(trial.x))
                tried.append(trial.x.tolist())
        return tried

    assert points(20, 64) == points(20, 0) == points(10**6, 0)
