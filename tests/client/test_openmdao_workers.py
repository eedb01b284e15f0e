"""Given a study's name, an OpenMDAO script is one of its workers."""

import json

import numpy as np
import pytest

from lipgrad_client import LipgradError
from lipgrad_client.openmdao import LipgradDriver
from tests.support.openmdao_models import formulas, sellar_by_slsqp


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def beam(client, upper=5, objective="f", units="m", size=2, **options):
    driver = LipgradDriver(client=client, study="beam", **{"max_trials": 20, **options})
    problem = formulas(
        driver,
        *("f = -sum((x - 3)**2)", "g = x[0]", "total = sum(x)", f"c = x[0]**2 * ones({size})"),
        x={"val": np.array([1.0, 2.0]), "units": "m"},
        c=np.ones(size),
    )
    problem.model.add_design_var("x", lower=0, upper=upper, units=units)
    problem.model.add_objective(objective, scaler=-1)
    problem.model.add_constraint("c", upper=4)
    problem.model.add_constraint("total", upper=4.5, linear=True)
    problem.setup()
    return problem


def test_three_copies_of_one_script_share_sellars_study(machine, user):
    command = ["python", "-m", "tests.support.openmdao_models", "sellar"]
    workers = [machine.spawn([*command, number]) for number in range(3)]
    slsqp = sellar_by_slsqp()
    for worker in workers:
        assert worker.wait() == 0, worker.log.read_text()
        success, objective, *constraints = json.loads(worker.log.read_text().splitlines()[-1])
        assert (success, objective <= slsqp + 1e-4, max(constraints) <= 1e-6) == (True,) * 3
    [study] = user.client().studies()
    trials = list(study.trials())
    assert (len(trials), len({trial.worker for trial in trials})) == (60, 3)
    assert trials[0].params == {"z[0]": 5, "z[1]": 2, "x": 1}


def test_the_study_is_the_models_problem_and_a_latecomer_gets_its_best_design(user):
    client = user.client()
    assert beam(client).run_driver().success
    status = client.study("beam").status()
    assert (status.direction, len(status.linear), status.constraints[0]["size"]) == (
        "maximize",
        1,
        2,
    )
    assert status.best.params == {"x": pytest.approx([2, 2.5], abs=1e-4)}
    late = beam(client, upper=6)
    with pytest.warns(RuntimeWarning, match=r"other limits than the model for x\[0\]"):
        result = late.run_driver()
    assert (result.success, result.model_evals) == (True, 1)
    assert late["x"].tolist() == status.best.x


@pytest.mark.parametrize(
    ("change", "named"),
    [({"objective": "g"}, "maximize g"), ({"units": "dm"}, "'x': 'dm'"), ({"size": 3}, r"c\[2\]")],
)
def test_another_model_may_not_join(user, change, named):
    beam(user.client(), max_trials=1).run_driver()
    with pytest.raises(LipgradError, match=f"'beam' is for another model.*{named}"):
        beam(user.client(), **change).run_driver()


def test_a_worker_token_serves_the_study_that_another_has_left_unfinished(user):
    first = beam(user.client(), max_time=0)
    assert not first.run_driver().success
    assert "is still running" in first.driver.message
    client = user.issue("worker").client()
    with pytest.raises(LipgradError, match="is for another model"):
        beam(client, objective="g").run_driver()
    worker = beam(client)
    worker.run_driver()
    assert "ran 20 trials. Its token may not read" in worker.driver.message
    assert user.client().study("beam").status().counts.completed == 20


def test_too_many_constraints_for_the_server_get_advice(user):
    with pytest.raises(LipgradError, match=r"constraints: .*200.*KSComp"):
        beam(user.client(), size=201).run_driver()
