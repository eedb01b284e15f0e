import json

import numpy as np
import pytest

from benchmarks import smooth, validation
from lipgrad import Constraint, Parameter, Solver
from tests.support.objectives import ripples, run


@pytest.mark.parametrize(
    ("factor", "fault"),
    [(0, "every gradient is zero"), (-1, "the other way"), (0.01, "another amount")],
)
def test_wrong_gradients_raise_a_warning(method, factor, fault):
    solver = Solver([(-2, 3)] * 2, method=method, max_trials=300)
    run(solver, lambda x: (ripples(x)[0], factor * np.array(ripples(x)[1])))
    [warning] = solver.warnings
    assert fault in warning


def test_right_gradients_never_do(method):
    for problem in [*smooth.load()[::5], *validation.load()[::5]]:
        solver = Solver(problem.bounds, method=method, max_trials=200)
        while run(solver, problem.evaluate, 10):
            assert solver.warnings == [], problem.family


def test_missing_gradients_and_nearly_all_zero_ones_are_noticed_but_a_plateau_is_not():
    def warnings(objective):
        solver = Solver([(-2, 3)] * 2, max_trials=100)
        run(solver, objective)
        return "".join(solver.warnings)

    assert "no result has a gradient" in warnings(lambda x: (x @ x, None))
    assert "nearly every gradient is zero" in warnings(lambda x: (x @ x, 2 * x * (x @ x < 0.6)))
    assert warnings(lambda x: (min(x @ x, 0.6), 2 * x * (x @ x < 0.6))) == ""


def audited(factor):
    """Short steps from a best point, with a constraint whose gradient is multiplied."""
    limits = [Constraint("lift", high=9), Constraint("stress", high=9)]
    solver = Solver([(-2, 3), Parameter("b", 0.1, 2, "log")], constraints=limits, corner="high")
    for x in np.random.default_rng(0).uniform(1, 1.01, (30, 2)):
        rows = [[1, 1], None if factor is None else factor * 2 * x]
        solver.add_result(x, x[0], [1, 0], constraints=[x.sum(), x @ x], constraint_gradients=rows)
    return solver


@pytest.mark.parametrize(
    ("factor", "fault"),
    [
        (0, "every gradient is zero although constraint 'stress' varies"),
        (-1, "constraint 'stress' changed the other way"),
        (100, "constraint 'stress' changed by another amount"),
    ],
)
def test_a_wrong_gradient_of_a_constraint_is_named(factor, fault):
    [warning] = audited(factor).warnings
    assert fault in warning
    assert "lift" not in warning
    assert audited(1).warnings == []


def test_the_evidence_is_saved_and_an_earlier_releases_state_loads():
    audit = audited(1)._audit
    audit.load(json.loads(json.dumps(audited(-1)._audit.save())))
    assert audit.warnings() == audited(-1).warnings
    audit.load({"missing": 0, "flat": 0, "sloped": 9, "agree": 0, "opposite": 9, "wrong_size": 0})
    assert "9 of 9 short steps, f changed the other way" in audit.warnings()[0]


def test_a_constraint_that_never_has_a_gradient_is_named():
    solver = Solver([(-2, 3)] * 2, constraints=[Constraint("lift", high=9)], max_trials=10)
    while trial := solver.ask():
        solver.tell(trial.id, *ripples(trial.x), constraints=[trial.x.sum()])
    assert "no result has a gradient for constraint 'lift'" in solver.warnings[0]


def test_a_search_notices_a_flipped_constraint_far_from_its_best_point():
    solver = Solver([(-1, 1.2)] * 2, constraints=[Constraint("arc", 0, 0)], max_trials=200)
    while trial := solver.ask():
        a, b = trial.x
        limit = {"constraints": [b - a * a], "constraint_gradients": [[2 * a, -1]]}
        solver.tell(trial.id, a * a + (b - 1) ** 2, [2 * a, 2 * b - 2], **limit)
    assert "constraint 'arc' changed the other way" in "".join(solver.warnings)
