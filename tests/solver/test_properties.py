"""What holds for both methods, whatever the order of ask, tell and fail."""

import json
import math
import random
from dataclasses import replace

import numpy as np
import pytest

from lipgrad import Parameter
from lipgrad.stored import StoredSolver
from lipgrad.trials.records import Changes
from tests.support.objectives import ripples
from tests.support.tiling import assert_tiles

SEEDS = range(25)
RANGES = [(-2, 3), (0.1, 0.7), (-1e-3, 0), (1, 1), (0.1, 7, "log"), (1, 1 + 1e-13)]


class Scenario:
    """A random study, and workers that finish in random order and sometimes fail."""

    def __init__(self, seed, method):
        self.random = draw = random.Random(seed)
        ranges = [RANGES[0], *draw.choices(RANGES, k=draw.randint(0, 3))]
        self.parameters = [Parameter(f"p{j}", *entry) for j, entry in enumerate(ranges)]
        self.options = {
            "method": method,
            "direction": draw.choice(["minimize", "maximize"]),
            "corner": draw.choices(["low", "high"], k=len(ranges)),
            "max_trials": draw.randint(1, 260),
            "lipschitz": draw.choice([None, 30]),
        }
        self.workers, self.failure_rate = draw.choice([1, 3, 20]), draw.choice([0, 0.1, 0.6])
        self.solver, self.handed_out = self.new_solver(), []

    def new_solver(self):
        return StoredSolver(self.parameters, **self.options)

    def steps(self):
        """Yields after each call on `self.solver`, which may be replaced in between."""
        draw, out, given_up = self.random, [], []
        while True:
            if len(out) < self.workers and (not out or draw.random() < 0.6):
                if trial := self.solver.ask():
                    out.append(trial)
                    self.handed_out.append(tuple(trial.x))
                    yield
                    continue
                if not out:
                    return
            trial = out.pop(draw.randrange(len(out)))
            if draw.random() < self.failure_rate:
                self.solver.fail(trial.id)
                given_up.append(trial)
            else:
                late = [given_up.pop()] if given_up and draw.random() < 0.2 else []
                for done in [trial, *late]:
                    self.solver.tell(done.id, **self.result(done.x))
            yield

    def result(self, x):
        f, gradient = ripples(x)
        return {"f": f, "gradient": None if self.random.random() < 0.05 else gradient}

    def finish(self):
        for _ in self.steps():
            pass
        return self


class Constrained(Scenario):
    """With limits of each kind, poor Hessians, and values and units far from 1."""

    def __init__(self, seed, method="hybrid"):
        super().__init__(seed, method)
        draw = self.random
        self.parameters = [Parameter("first", -1, 2), *self.parameters]
        self.unit, self.hinted = draw.choice([1, 1e-6, 1e150]), draw.random() < 0.3
        limits = [{"high": -0.5}, {"low": 0.2, "high": 0.3}, {"low": 0.5, "high": 0.5}, {"low": 9}]
        self.limits = [draw.choices(limits, [4, 4, 4, 1])[0] for _ in range(draw.randint(1, 2))]
        self.row, self.low = [1, draw.choice([-1, 2])] + [0] * (len(self.parameters) - 2), 0.5
        self.high = draw.choice([self.low, 3])
        self.options |= {
            "corner": "low",
            "max_trials": min(self.options["max_trials"], 100),
            "constraints": [{"name": f"c{i}", **limit} for i, limit in enumerate(self.limits)],
            "linear": [{"coefficients": self.row, "low": self.low, "high": self.high}],
        }
        self.solver, self.has_feasible = self.new_solver(), False

    def result(self, x):
        f, gradient = ripples(x)
        angles = [(i + 2) * x[0] + x[1] for i in range(len(self.limits))]
        values = [math.sin(angle) for angle in angles]
        rows = [np.cos(a) * np.pad([i + 2, 1], (0, len(x) - 2)) for i, a in enumerate(angles)]
        self.has_feasible |= all(
            limit.get("low", -1) <= value <= limit.get("high", 1)
            for value, limit in zip(values, self.limits, strict=True)
        )
        return {
            "f": self.unit * f,
            "gradient": self.unit * np.array(gradient),
            "constraints": values,
            "constraint_gradients": None if self.random.random() < 0.1 else rows,
            "hessian": np.diag(np.sin(x)) if self.hinted else None,
        }


class Store:
    """A database in miniature, which remembers the step at which each row last changed."""

    def __init__(self):
        self.vertices, self.boxes, self.step = {}, {}, 0

    def save(self, solver):
        changes = solver.take_changes()
        self.step += 1
        self.vertices |= {row.id: (self.step, row) for row in changes.vertices}
        self.boxes |= {row.id: (self.step, row) for row in changes.boxes}
        self.state = json.dumps(changes.state, allow_nan=False)

    def since(self, step):
        vertices, boxes = (
            [row for changed, row in table.values() if changed > step]
            for table in (self.vertices, self.boxes)
        )
        return Changes(vertices, boxes, json.loads(self.state))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_boxes_tile_the_domain(seed, method):
    scenario = Scenario(seed, method)
    partition = scenario.solver._partition
    for step, _ in enumerate(scenario.steps()):
        if step % 97 == 0 and len(partition):
            _assert_tiled(scenario)
    if len(scenario.handed_out) > 41:
        _assert_tiled(scenario)


def _assert_tiled(scenario):
    partition = scenario.solver._partition
    diagonals = [partition.diagonal(box) for box in range(1, len(partition) + 1)]
    lows, highs = ([list(map(end, a, b)) for a, b in diagonals] for end in (min, max))
    assert_tiles(lows, highs, [(p.low, p.high) for p in scenario.parameters])


def test_the_tiling_check_notices_an_overlap_that_makes_up_for_a_gap():
    assert_tiles([[0], [1], [2]], [[1], [2], [3]], [(0, 3)])
    with pytest.raises(AssertionError):
        assert_tiles([[0], [0], [2]], [[1], [1], [3]], [(0, 3)])


@pytest.mark.parametrize("seed", SEEDS)
def test_points_are_distinct_inside_the_bounds_and_exactly_as_many_as_the_budget(seed, method):
    scenario = Scenario(seed, method).finish()
    points = scenario.handed_out
    assert len(points) == len(set(points)) == scenario.options["max_trials"]
    for point in points:
        assert all(p.low <= x <= p.high for p, x in zip(scenario.parameters, point, strict=True))
    assert scenario.solver.stop_reason == "max_trials"


@pytest.mark.parametrize("seed", SEEDS)
def test_each_group_is_represented_by_its_oldest_box_of_least_F(seed, method):
    partition = Scenario(seed, method).finish().solver._partition
    vertices, least = partition.vertices, {}
    for box in range(1, len(partition) + 1):
        vertex, depth = partition.vertex[box], partition.depth[box]
        signs = [-1 if partition.orientation[box] >> j & 1 else 1 for j in range(4)]
        terms = zip(
            vertices.slopes[vertex] or (), signs, partition.lattice.sides[depth], strict=False
        )
        F = vertices.value[vertex] + sum(min(0, g * sign * side) for g, sign, side in terms)
        least[depth] = min(least.get(depth, (math.inf, math.inf)), (F, box))
    assert {depth: partition.groups.representative(depth) for depth in least} == {
        depth: box for depth, (_, box) in least.items()
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_no_point_breaks_a_linear_limit_or_repeats_and_the_best_is_feasible_if_any_is(seed):
    scenario = Constrained(seed)
    for _ in scenario.steps():
        assert not scenario.has_feasible or scenario.solver.best.feasible
    points = scenario.handed_out
    assert len(points) == len(set(points)) == scenario.options["max_trials"]
    sums = np.array(points) @ scenario.row
    assert scenario.low - 1e-11 <= sums.min() <= sums.max() <= scenario.high + 1e-11
    assert all(minimum.feasible for minimum in scenario.solver.minima)


@pytest.mark.parametrize("seed", SEEDS)
def test_restoring_at_every_step_changes_no_later_point(seed, method):
    _assert_restorable(Scenario, seed, method)


@pytest.mark.parametrize("seed", range(10))
def test_restoring_a_constrained_search_changes_no_later_point(seed):
    _assert_restorable(Constrained, seed, "hybrid")


def _assert_restorable(kind, seed, method):
    expected = kind(seed, method).finish()
    scenario, store = kind(seed, method), Store()
    for _ in scenario.steps():
        store.save(scenario.solver)
        scenario.solver = scenario.new_solver()
        scenario.solver.apply_changes(store.since(0))
    assert scenario.handed_out == expected.handed_out
    assert scenario.solver.bound == expected.solver.bound
    assert [m.id for m in scenario.solver.minima] == [m.id for m in expected.solver.minima]


@pytest.mark.parametrize("seed", SEEDS)
def test_copies_that_take_turns_and_catch_up_act_as_one(seed, method):
    expected = Scenario(seed, method).finish()
    scenario, store, draw = Scenario(seed, method), Store(), random.Random(seed)
    seen = {scenario.solver: 0, scenario.new_solver(): 0, scenario.new_solver(): 0}
    for _ in scenario.steps():
        store.save(scenario.solver)
        seen[scenario.solver] = store.step
        scenario.solver = draw.choice(list(seen))
        scenario.solver.apply_changes(store.since(seen[scenario.solver]))
    assert scenario.handed_out == expected.handed_out


def test_state_from_a_newer_release_is_refused():
    solver = StoredSolver([(0, 1)])
    changes = solver.take_changes()
    with pytest.raises(ValueError, match="upgrade lipgrad"):
        solver.apply_changes(replace(changes, state=changes.state | {"version": 99}))
