"""A search that goes on under other limits, or without some of its results."""

import random

import numpy as np
import pytest

from lipgrad import Parameter
from lipgrad.stored import Changes, StoredSolver
from tests.support.objectives import bowl, camel, fenced, ripples, run

BOX = [(-2, 3), (-1, 2)]
CAMEL = [(-3, 3), (-2, 2)]


def records(solver):
    return [solver.record(trial) for trial in range(1, solver.trial_count + 1)]


def revised(old, bounds, retracted=(), repeated=(), **options):
    new = StoredSolver(bounds, **options)
    new.take_over(old, [r.id for r in records(old) if r.result], retracted, repeated)
    return new


def searched(bounds, objective, trials, **options):
    solver = StoredSolver(bounds, **options)
    run(solver, objective, trials)
    return solver


def inside(x, bounds):
    return all(low <= t <= high for t, (low, high) in zip(x, bounds, strict=True))


@pytest.mark.parametrize("seed", range(4))
def test_through_any_changes_no_result_is_lost_and_no_point_repeated(method, seed):
    chance, bounds = random.Random(seed), BOX
    boxes = [BOX, [(-2, 0.5), (-1, 2)], [(-4, 3), (0, 1)], [(-2, 3), (2, 2)]]
    solver = StoredSolver(bounds, method=method, lipschitz=27)
    out, told, retracted, points = [], {}, set(), set()
    for step in range(240):
        while len(out) < 4 and (trial := solver.ask()):
            assert inside(trial.x, bounds)
            assert tuple(trial.x) not in points
            points.add(tuple(trial.x))
            out.append(trial)
        trial = out.pop(chance.randrange(len(out)))
        if chance.random() < 0.1:
            solver.fail(trial.id)
        else:
            assert solver.tell(trial.id, *ripples(trial.x))
            told[trial.id] = trial.x
        if step % 20 == 19:
            bounds = chance.choice(boxes)
            retracted.add(chance.choice(list(told)))
            solver = revised(solver, bounds, retracted, method=method, lipschitz=27)
        counting = [t for t, x in told.items() if t not in retracted and inside(x, bounds)]
        assert solver.result_count == len(counting)
        assert solver.best_id == min(counting, key=lambda t: (ripples(told[t])[0], t), default=0)
        assert {found.id for found in solver.minima} <= set(counting)
        assert not solver.warnings
    assert {r.id: r.result.f for r in records(solver) if r.result} == {
        trial: ripples(x)[0] for trial, x in told.items()
    }


def test_a_rebuilt_solver_and_a_stored_copy_of_it_propose_the_same(method):
    old = searched(BOX, ripples, 60, method=method)
    new = revised(old, BOX, {old.best_id, 1}, [1], method=method)
    new.tell(61, *ripples(new.record(61).x))
    boxes = map(new._partition.record, range(1, new.box_count + 1))
    copy = StoredSolver(BOX, method=method)
    copy.apply_changes(Changes(records(new), boxes, new.take_changes().state))
    ours, theirs = ([t.x.tolist() for t in run(solver, ripples, 40)] for solver in (new, copy))
    assert ours == theirs


def test_a_trial_that_is_out_beyond_the_bounds_does_not_keep_the_search_from_finishing():
    old = StoredSolver(BOX, method="paper")
    late = old.ask()
    new = revised(old, [(0, 3), (0, 2)], method="paper", max_trials=5)
    run(new, bowl)
    assert new.stop_reason == "max_trials"
    assert new.tell(late.id, -99, [0, 0])
    assert new.best.f >= 0
    assert revised(new, BOX, method="paper").best.f == -99


def test_little_has_to_be_stored_however_many_trials_there_are():
    old = searched(CAMEL, camel, 300)
    old.take_changes()
    for bounds in (CAMEL, [(-4, 3), (-2, 2)]):
        changes = revised(old, bounds, range(1, 300, 2)).take_changes()
        assert {vertex.mark for vertex in changes.vertices} <= {"minimum"}
        assert not changes.boxes


def test_a_retraction_keeps_the_other_minima_and_the_proven_bound():
    old = searched(CAMEL, camel, 400, lipschitz=700)
    minima, bound = [found.id for found in old.minima], old.bound
    assert len(minima) >= 2
    junk = old.add_result([2.5, 0.123], -1e30, [1, 1])
    assert old.bound.contradicted
    new = revised(old, CAMEL, {junk}, lipschitz=700)
    assert [found.id for found in new.minima] == minima
    assert (new.bound, new.warnings) == (bound, [])


def test_a_repeat_takes_the_retracted_trials_place_in_the_partition():
    old = searched(BOX, ripples, 50, method="paper", lipschitz=27)
    new = revised(old, BOX, {1}, [1], method="paper", lipschitz=27)
    assert new.bound.value is None
    new.tell(51, *ripples(old.record(1).x))
    assert new.bound.value == old.bound.value


def test_a_minimum_stays_one_unless_what_held_it_has_gone():
    old = searched([(1, 2), (-1, 1)], bowl, 40)
    [held] = old.minima
    assert [found.id for found in revised(old, [(1, 5), (-2, 1)]).minima] == [held.id]
    assert not revised(old, [(0, 2), (-1, 1)]).minima
    assert not revised(old, [(1, 2), (0.5, 1)]).minima


def test_a_new_limit_on_a_constraint_changes_what_is_feasible():
    def solver_with(limit):
        return StoredSolver(BOX, constraints=[{"name": "radius", "high": limit}])

    old = solver_with(4)
    for x in ([0.1, 0.1], [-0.3, 0.7]):
        old.add_result(x, **fenced(x))
    new = solver_with(0.5)
    new.take_over(old, [1, 2])
    assert (old.best_id, new.best_id, new.result_count) == (2, 1, 2)


def test_a_new_linear_constraint_excludes_what_breaks_it():
    linear = [{"coefficients": [1, 1], "low": 1}]
    new = revised(searched(BOX, bowl, 30), BOX, linear=linear)
    assert new.excluded_results["outside"] == sum(sum(r.x) < 1 - 1e-5 for r in records(new)) > 0
    assert all(trial.x.sum() >= 1 for trial in run(new, bowl, 40))
    assert new.best.f == pytest.approx(0.08, rel=1e-5)


@pytest.mark.parametrize("absent", [0.0, np.nan])
def test_a_placeholder_for_the_derivative_by_a_fixed_parameter_is_not_used_once_it_is_free(absent):
    def without(x):
        f, gradient = bowl(x)
        return f, [gradient[0], absent]

    free = [Parameter("a", -2, 3), Parameter("b", -1, 2)]
    old = searched([free[0], Parameter("b", 1, 1)], without, 30)
    new = revised(revised(old, free), free)
    assert (new.best.id, new.best.gradient, new.warnings) == (old.best.id, None, [])
    assert new.record(new.best_id).result == old.record(old.best_id).result
    run(new, bowl, 40)
    assert new.best.f < 1e-10
    assert [found.id for found in new.minima if found.f > 1e-6] == []


def test_a_real_derivative_by_a_fixed_parameter_is_used_once_it_is_free():
    old = searched([(-2, 3), (1, 1)], bowl, 30)
    new = revised(old, BOX)
    assert new.best.gradient[1] == pytest.approx(1.4)
    assert new.ask().source == "descent"


def test_trials_outside_a_log_scale_say_nothing_of_where_the_simulator_fails():
    old = StoredSolver(BOX, method="paper")
    for trial in [old.ask() for _ in range(30)]:
        old.fail(trial.id)
    new = revised(old, [Parameter("a", 0.01, 3, "log"), Parameter("b", -1, 2)])
    run(new, bowl, 60)
    assert new.excluded_results == {"retracted": 0, "outside": 0}
    assert new.best.f < 1e-8
