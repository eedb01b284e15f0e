"""Steering a study with the command and with the Python client."""

import numpy as np
import pytest

from lipgrad import Constraint
from lipgrad_client import ApiError
from tests.support.objectives import bowl
from tests.support.processes import RemoteStudy

FILE = """
max_trials = 100
x0 = [[1.5, 1.5]]
[parameters]
a = [1, 3]
b = [-1, 2]
"""


def test_from_the_advice_to_the_optimum(machine, user):
    machine.write("s.toml", FILE)
    study = RemoteStudy(user, machine.json("study", "create", "s.toml"))
    study.evaluate(bowl, 30)
    assert "f still falls for a below 1" in machine.run("study", "show", "s").stdout
    machine.write("s.toml", FILE.replace("[1, 3]", "[0, 1.5]").replace("100", "120"))
    assert "`lipgrad study revise s s.toml`" in machine.error("study", "create", "s.toml")
    outside = sum(trial["x"][0] > 1.5 for trial in study.trials())
    assert machine.run("study", "revise", "s", "s.toml").stdout.splitlines()[:3] == [
        "a: [1, 3] → [0, 1.5]",
        "max_trials: 100 → 120",
        f"{30 - outside} of 30 results count; kept on record: {outside} outside the limits",
    ]
    assert machine.json("study", "create", "s.toml")["id"] == study.id
    study.evaluate(bowl, 30)
    shown = machine.run("study", "show", "s").stdout
    assert "advice" not in shown
    assert f"UTC, by {user.user}: a: [1, 3] → [0, 1.5]; max_trials" in shown
    machine.write("s.toml", 'direction = "maximize"' + FILE)
    assert "direction differs" in machine.error("study", "revise", "s", "s.toml")
    assert "context: this cannot change" in machine.error("study", "set", "s", "context=1")


def test_the_advice_names_the_bounds_that_keep_a_study_infeasible(machine, user):
    nearest = {
        "x": [1, 0, 1, 0.5],  # t[1] helps one and harms the other, and t[3] is on no bound.
        "f": 1,
        "constraints": [3, -2, 1 + 5e-7],
        "constraint_gradients": [[-1, 1, 1, -1], [0, 1, 0, 1], [1, 1, 1, 1]],
    }
    study = user.study(
        parameters=[{"name": "t", "low": 0, "high": 1, "size": 4}],
        constraints=[{"name": n, "low": -1, "high": 1} for n in ("heat", "lift", "mass")],
        known=[nearest],
    )
    shown = machine.run("study", "show", study.id).stdout
    assert "the violation still falls for t[0] above 1\n" in shown
    assert "1.0000005 (must be in [-1, 1]), within the tolerance" in shown


def test_retracting_renaming_and_importing_what_counts(machine, user):
    known = [{"x": [n, 0], "f": f} for n, f in enumerate([-1e30, 1, 2, 3])]
    user.study(name="old", known=known)
    said = machine.run("study", "retract", "old", 1, "--again").stdout
    assert "again as trial 5\n3 of 4 results count; kept on record: 1 retracted" in said
    machine.run("study", "set", "old", "name=1e3", "queue=gpu")
    narrow = [{"name": "a", "low": 0, "high": 2}, {"name": "b", "low": 0, "high": 1}]
    for name in ("a.csv", "a.jsonl"):
        user.client().study("1e3").export(machine.folder / name)
        new = user.study(parameters=narrow, max_trials=2)
        assert "--skip-outside" in machine.error("study", "import", new.id, name)
        notes = machine.run("study", "import", new.id, name, "--skip-outside").stderr
        for remark in ("1 row marked as retracted", "1 row outside", "max_trials is used up"):
            assert remark in notes
        assert "excluded" not in notes
        assert [trial["f"] for trial in new.trials()] == [1, 2]


def test_the_list_fits_a_terminal_with_its_numbers_whole(machine, user):
    user.study(name="wing-section", max_trials=1, known=[{"x": [0, 0], "f": -1.234567891e-7}])
    lines = machine.run("study", "list", env={"COLUMNS": "80"}).stdout.splitlines()
    assert max(map(len, lines)) <= 80
    assert lines[1].endswith("-1.234567891e-07")
    assert user.user in machine.run("study", "list").stdout


def test_the_python_client_revises_in_the_forms_that_it_creates(user):
    parameters = [{"name": "t", "low": 1, "high": 2, "scale": "log", "size": 2}, (0, 1)]
    limits = {
        "constraints": [Constraint("c", high=1)],
        "linear": [{"coefficients": [1, 1, 1], "high": 4}],
    }
    study = user.client().create_study("s", parameters, 10, **limits)
    t, x2 = study.revise({"t": (0.5, 2)}).parameters
    assert (t, x2["high"]) == ({**parameters[0], "low": 0.5}, 1)
    assert study.revise(np.array([[1, 3], [0, 5]])).parameters[0] == {**parameters[0], "high": 3}
    assert study.revise({"t": {"scale": "linear"}}).linear
    status = study.revise(constraints=[Constraint("c", high=2)], linear=[], name="new")
    assert (status.constraints[0]["high"], status.linear, study.name) == (2, [], "new")
    with pytest.raises(ApiError, match="'z' must be the study's"):
        study.revise({"z": (0, 1)})
    [trial] = study.add_trials([{"x": [2, 2, 4], "f": 1, "constraints": [0]}])
    done = study.retract(np.array([trial]), again=True)
    assert (done.ids, done.again, study.status().best) == ([1], [2], None)
    assert study.to_pandas()["excluded"].fillna("").tolist() == ["retracted", ""]


def test_a_client_from_before_a_parameter_was_freed_makes_up_no_derivative_for_it(user):
    study = user.client().create_study("s", [(0, 1), (1, 1)], 10)
    [early] = study.ask()
    user.client().study("s").revise({"x2": (0, 1)})
    [late] = study.ask()
    for trial in (early, late):
        study.tell(trial.lease, 1, [1, np.nan])
    assert [trial.gradient for trial in study.trials()] == [[1, 0], None]
