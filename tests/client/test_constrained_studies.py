"""Constraints, fits and other outputs, from the client and the command to a real server."""

import math
import threading

import numpy as np
import pandas
import pytest
from scipy.optimize import LinearConstraint

from lipgrad import Constraint, Parameter, PermanentFailure
from lipgrad_client import LipgradError
from tests.client.test_command_worker import script
from tests.support.processes import SQUARE, Server

ARRAY = [Parameter("t", -2, 2, size=2)]
LIMITS = [Constraint("disc", high=2), Constraint("each", -3, math.inf, size=2)]


def design(x, params):
    assert params == {"t": x.tolist()}
    return {
        "f": x.sum(),
        "gradient": {"t": [1, 1]},
        "hessian": np.zeros((2, 2)),
        "constraints": {"disc": x @ x, "each": x},
        "constraint_gradients": {"disc": 2 * x, "each": np.eye(2)},
        "mass": 3 * x[0],
    }


def folding(x):
    raise PermanentFailure("the mesh folds")


@pytest.fixture
def client(user):
    with user.client() as made:
        yield made


@pytest.mark.parametrize("differences", [None, "forward"])
def test_a_study_ends_on_its_constraint_and_says_what_that_costs(machine, client, differences):
    linear, seen = LinearConstraint([[1, -1]], -np.inf, 0.5), []
    study = client.create_study("s", ARRAY, 60, constraints=LIMITS, linear=linear)
    study.work(lambda x, params: seen.append(x) or design(x, params), differences=differences)
    assert max(a - b for a, b in seen) <= 0.5
    best = study.status().best
    assert (best.feasible, best.params["t"]) == (True, pytest.approx([-1, -1], abs=1e-3))
    assert [(a.name, a.multiplier) for a in best.active] == [("disc", pytest.approx(0.5, rel=1e-2))]
    shown = machine.run("study", "show", "s").stdout
    assert "(must be ≥ -3)" in shown
    assert "at its limit 2; raising that improves f by 0.5" in shown
    assert machine.run("study", "minima", "s").stdout.split()[2:7] == [
        *("t[0]", "t[1]", "disc", "each[0]", "each[1]")
    ]


def test_every_display_of_an_infeasible_best_says_so(machine, client):
    study = client.create_study("s", ARRAY, 4, constraints=[Constraint("disc", high=-1), LIMITS[1]])
    worked = machine.run("work", "s", "--function", f"{__name__}:design")
    assert "(infeasible)" in worked.stderr
    assert study.status().best.violated[0].name == "disc"
    for command in (["list"], ["show", "s"], ["extend", "s", "--by", 1]):
        assert "infeasible" in machine.run("study", *command).stdout
    assert "no result is feasible" in machine.run("study", "minima", "s").stderr


@pytest.mark.parametrize("ending", ["csv", "jsonl"])
def test_an_export_imports_whole_and_pandas_has_its_columns(machine, client, ending):
    study = client.create_study("s", ARRAY, 7, constraints=LIMITS)
    study.work(design, max_trials=6)
    study.ask()
    study.export(path := machine.folder / f"s.{ending}")
    copy = client.create_study("copy", ARRAY, 7, constraints=LIMITS)
    machine.run("study", "import", "copy", path)
    keys = ["x", "f", "gradient", "constraints", "constraint_gradients", "info"]
    keys += ["hessian"] * (ending == "jsonl")
    before, after = (
        [[vars(t)[k] for k in keys] for t in s.trials("completed")] for s in (study, copy)
    )
    assert before == after
    if ending == "csv":
        frame, exported = study.to_pandas(), pandas.read_csv(path, index_col="id")
        assert list(frame) == list(exported)
        numbers = list(frame)[list(frame).index("feasible") + 1 :]
        assert numbers[-1] == "info.mass"
        pandas.testing.assert_frame_equal(frame[numbers], exported[numbers])


def test_a_million_residuals_travel_reduced(machine, client):
    t = np.linspace(0, 1, 10**6)
    fit = {"residuals": np.cos(40 * t), "jacobian": np.column_stack([t, 0 * t])}
    study = client.create_study("s", SQUARE, 4, known=[{"x": [0.5, 0.5], **fit}])
    study.add_trials([{"x": [0.25, 0.5], **fit}])
    assert study.tell(study.ask()[0].lease, **fit) == "accepted"
    study.work(lambda x: fit)
    assert [trial.residual_count for trial in study.trials()] == [10**6] * 4
    assert study.status().best.fit.undetermined == ["b"]
    shown = machine.run("study", "show", "s").stdout
    assert "0.5 ± 0.00122" in shown
    assert "0.5 (undetermined)" in shown


def test_a_missing_constraint_is_named_and_the_lease_stays_usable(client):
    study = client.create_study("s", SQUARE, 4, constraints=LIMITS[0])
    [trial] = study.ask()
    with pytest.raises(ValueError, match="'disc' is missing"):
        study.tell(trial.lease, 1)
    assert study.tell(trial.lease, 1, constraints=[1]) == "accepted"
    with pytest.raises(LipgradError, match="a server cannot call a function"):
        client.create_study("t", SQUARE, 4, constraints={"type": "eq", "fun": sum})


def test_other_outputs_never_cost_the_result(machine):
    server = Server(machine, machine.folder / "own.db", max_data_bytes=300)
    outputs = iter([{"field": np.ones(10**6), "lock": threading.Lock()}, {"log": "x" * 400}])
    with server.admin.client() as client:
        study = client.create_study("s", SQUARE, 2)
        assert study.work(lambda x: {"f": 1, "evaluations": "many", **next(outputs)}).completed == 2
        first, second = study.trials("completed")
    assert (list(first.info), second.info) == (["evaluations", "field", "lock"], None)


def test_a_failure_that_will_repeat_is_not_run_three_times(machine, client):
    def attempts(name):
        return [trial.attempts for trial in client.study(name).trials("failed")]

    for name in ("raised", "pool", "file", "nan", "nan f"):
        client.create_study(name, SQUARE, 6, constraints=LIMITS[0])
    client.study("raised").work(folding)
    machine.run("work", "pool", "--function", f"{__name__}:folding")
    machine.run("work", "file", "--format", "plain", *script(machine, "echo fail permanently >$2"))
    assert attempts("raised") == attempts("pool") == attempts("file") == [1] * 6
    assert client.study("nan").work(lambda x: {"f": 1, "constraints": [math.nan]}).failed == 12
    client.study("nan f").work(lambda x: math.nan)
    assert attempts("nan") == attempts("nan f") == [2] * 6


def test_a_dakota_driver_finds_its_label_its_files_and_its_helpers(machine, client):
    study = client.create_study("s", SQUARE, 1, constraints=LIMITS[0])
    machine.write("helper", "#!/bin/sh\necho 1.5 mass 0.5 disc", executable=True)
    body = 'grep -q ASV_1:mass params.in.1 && helper > "$DAKOTA_RESULTS_FILE"'
    options = ["--format", "dakota", "--objective-label", "mass", "--file-tag"]
    machine.run("work", "s", *options, *script(machine, body))
    assert study.status().best.constraints == {"disc": 0.5}
