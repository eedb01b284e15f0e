"""What holds for both methods, whatever the order of ask, tell and fail."""

import json
import math
import random
from dataclasses import replace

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
                    f, gradient = ripples(done.x)
                    self.solver.tell(done.id, f, None if draw.random() < 0.05 else gradient)
            yield

    def finish(self):
        for _ in self.steps():
            pass
        return self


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
def test_restoring_at_every_step_changes_no_later_point(seed, method):
    expected = Scenario(seed, method).finish()
    scenario, store = Scenario(seed, method), Store()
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
