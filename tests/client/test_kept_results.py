"""Every kept result is delivered, or else the user is told where it is and how to add it."""

import json
import re

import pytest

from lipgrad_client.worker.spool import Parcel, Spool
from tests.support.objectives import bowl
from tests.support.processes import Server


@pytest.fixture
def spool(tmp_path):
    (tmp_path / "spool").mkdir()
    return tmp_path / "spool"


def as_released(api, trial, f=42):
    result = {"lease": trial["lease"], "f": f, "gradient": [1, 2]}
    return json.dumps({"url": api.url, "study": trial["study"], "result": result})


def keep_forgotten(api, study, x):
    report = {"lease": f"{study.id}-9-{'0' * 16}", "f": 42, "gradient": [1, 2], "info": {"s": 7}}
    point = {"x": x, "params": dict(zip("ab", x, strict=True))}
    Spool(api.url).keep(Parcel(study.id, report, point), flush=False)


def deliver(api, study):
    api.issue("worker").client().work(bowl, study=study.id, max_trials=0)


def test_a_file_that_was_never_renamed_is_delivered_if_it_is_whole(user, spool, caplog):
    study = user.study()
    whole, torn, foreign = study.ask(3)
    (spool / "a.json.123").write_text(as_released(user, whole))
    (spool / "b.json.124").write_text(as_released(user, torn)[:-9])
    (spool / "shell").mkdir()
    (spool / "shell" / foreign["lease"]).write_text('{"f": 5}')
    deliver(user, study)
    assert [trial["f"] for trial in study.trials()] == [42, None, 5]
    assert [path.name for path in spool.rglob("*") if path.is_file()] == ["b.json.124"]
    assert f"cannot read the kept result {spool / 'b.json.124'}" in caplog.text


def test_results_for_another_server_are_pointed_out(user, spool, caplog):
    kept = {"url": "http://127.0.0.1:9", "study": "abc", "result": {"lease": "x", "f": 1}}
    (spool / "a.json").write_text(json.dumps(kept))
    deliver(user, user.study())
    assert "holds 1 kept result of the study abc at http://127.0.0.1:9" in caplog.text


def test_the_command_that_the_note_gives_needs_no_objective(machine, user, spool):
    study = user.study()
    [trial] = study.ask()
    (spool / "a.json").write_text(as_released(user, trial))
    machine.run("work", study.id, "--max-trials", 0, env={"LIPGRAD_SPOOL": str(spool)})
    assert [trial["f"] for trial in study.trials()] == [42]


def test_a_result_whose_lease_is_forgotten_is_added_by_its_point(user, spool):
    study = user.study()
    keep_forgotten(user, study, [0.25, 1.5])
    deliver(user, study)
    [trial] = study.trials()
    assert (trial["x"], trial["f"], trial["info"]) == ([0.25, 1.5], 42, {"s": 7})
    assert not list(spool.iterdir())


def test_a_result_without_room_comes_with_the_command_that_adds_it(machine, user, caplog):
    study = user.study(max_trials=1, known=[{"x": [0, 0], "f": 1}])
    keep_forgotten(user, study, [0.25, 1.5])
    deliver(user, study)
    assert "raise it first" in caplog.text
    [file] = re.findall(r"`lipgrad study import STUDY (\S+)` adds it", caplog.text)
    study.change(max_trials=2)
    machine.run("study", "import", study.id, file)
    assert (study.trials()[1]["x"], study.trials()[1]["f"]) == ([0.25, 1.5], 42)


def test_requests_shrink_to_the_servers_limits(machine, spool, caplog):
    api = Server(machine, "a.db", max_batch=10, max_request_bytes=3000).admin
    study = api.study(max_trials=30)
    for number, trial in enumerate(study.ask(6) + study.ask(6)):
        kept = json.loads(as_released(api, trial))
        kept["result"]["info"] = "x" * (5000 if number == 11 else 9)
        (spool / f"{number}.json").write_text(json.dumps(kept))
    assert api.client().work(bowl, study=study.id, jobs=12).completed == 18
    assert [trial.f for trial in api.client().study(study.id).trials()][:12] == [42] * 12
    assert not list(spool.iterdir())
    assert caplog.text.count("without its info") == 1
