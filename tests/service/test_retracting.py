"""Retracting results, and evaluating their points again."""

import csv
import io
import json

import pytest

from tests.support.local import forget
from tests.support.objectives import bowl, ripples
from tests.support.processes import result


def test_after_a_retraction_it_is_as_if_the_result_had_never_come(api):
    def seen(study):
        status, history = study.status(), api.get(f"{study.path}/history")
        cut = api.get(f"{study.path}/slice", y=1)
        return (
            [status[key] for key in ("best", "bound", "warnings")],
            api.get(f"{study.path}/minima")["items"],
            [(step["results"], step["trial"], step["f"]) for step in history["improvements"]],
            [dot for dot in history["trials"] if dot["f"] is not None],
            api.get(f"{study.path}/influence"),
            cut["boxes"],
            [dot for dot in cut["diagram"] if dot["on_hull"]],
        )

    spoilt, clean = (api.study(lipschitz=27, max_trials=150, x0=[[2.9, 1.9]]) for _ in range(2))
    for study in (clean, spoilt):
        [slow] = study.ask()
        study.evaluate(ripples, 120)
        last = study.ask(8)
        if study is spoilt:
            api.on(slow, "tell", {"f": -1e30, "gradient": [1, 1]})
        for trial in reversed(last):
            api.on(trial, "tell", result(ripples, trial))
    assert spoilt.status()["best"]["f"] == -1e30
    assert spoilt.retract(trials=[1]) == {"ids": [1], "again": []}
    assert seen(spoilt) == seen(clean)
    assert all(seen(clean))
    assert clean.status()["bound"]["value"] is not None
    table = list(csv.DictReader(io.StringIO(api.send("GET", f"{spoilt.path}/export").text)))
    assert [(row["f"], row["excluded"]) for row in table if row["excluded"]] == [
        ("-1e+30", "retracted")
    ]
    lines = api.send("GET", f"{spoilt.path}/export?format=jsonl").text.splitlines()
    assert json.loads(lines[0])["excluded"] == "retracted"
    assert "excluded" not in api.send("GET", f"{clean.path}/export").text


def test_the_history_is_rebuilt_in_the_order_in_which_results_came(api):
    study = api.study()
    trials = study.ask(4)
    reports = [{"lease": trials[n]["lease"], "f": f} for n, f in ((3, 5), (0, 1), (2, 4), (1, 3))]
    study.ask(0, results=reports)
    study.retract(trials=[1])
    steps = api.get(f"{study.path}/history")["improvements"]
    assert [(step["results"], step["trial"]) for step in steps] == [(1, 4), (2, 3), (3, 2)]


@pytest.mark.parametrize("limit", [{"target": -100}, {"patience": 5}])
def test_a_study_that_finished_on_a_retracted_value_resumes(api, limit):
    study = api.study(**limit)
    api.on(junk := study.ask()[0], "tell", {"f": -1e30})
    study.evaluate(bowl)
    assert study.status()["stop_reason"] in limit
    study.retract(trials=[junk["id"]])
    assert study.status()["state"] == "running"
    points = study.evaluate(bowl)
    assert len(points) >= 5
    assert junk["x"] not in points


def test_a_workers_results_are_evaluated_again_once_even_beyond_the_budget(api):
    study = api.study(max_trials=6)
    for worker in ("good", "bad", "bad"):
        for trial in study.ask(2, worker=worker):
            api.on(trial, "tell", {"f": -1} if worker == "bad" else result(bowl, trial))
    reply = {"ids": [3, 4, 5, 6], "again": [7, 8, 9, 10]}
    assert [study.retract(worker="bad", again=True) for _ in range(2)] == [reply] * 2
    assert study.evaluate(bowl) == [trial["x"] for trial in study.trials()[2:6]]
    status, trials = study.status(), study.trials()
    assert (status["state"], status["max_trials"]) == ("finished", 10)
    assert status["best"]["f"] == min(bowl(trial["x"])[0] for trial in trials)
    assert [(t["f"], t["excluded"]) for t in trials[2:6]] == [(-1, "retracted")] * 4
    [made] = study.revisions()
    assert made.pop("at") > status["created_at"]
    assert made == {
        "number": 1,
        "author": api.user,
        "changed": {"max_trials": {"old": 6, "new": 10}},
        "retracted": [3, 4, 5, 6],
        "worker": "bad",
        "again": [7, 8, 9, 10],
    }


def test_a_retracted_point_takes_a_corrected_value_but_not_its_own_again(local):
    study = local.study(known=[{"x": [0, 0], "f": -9}])
    study.retract(trials=[1])
    given = [{"x": [0, 0], "f": -9}, {"x": [0, 0]}, {"x": [0, 0], "f": 2}, {"x": [0, 0], "f": 1}]
    assert local.post(f"{study.path}/trials", {"trials": given})["ids"] == [1, 1, 2, 2]
    forget(local, study)
    assert study.ask()
    assert study.status()["best"]["f"] == 2


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ({}, 422, "either trials or worker"),
        ({"trials": [1], "worker": "w"}, 422, "either trials or worker"),
        ({"trials": [1, 9]}, 422, "there is no trial 9"),
        ({"trials": [1, 2]}, 409, "trial 2 has no result to retract"),
        ({"worker": "w"}, 422, "no result from a worker named 'w'"),
    ],
)
def test_a_refused_retraction_changes_nothing(user, body, status, cause):
    study = user.study(known=[{"x": [0, 0], "f": 1}])
    study.ask(worker="w")
    before = study.status()
    assert cause in study.retract(status, **body)["detail"]
    assert study.status() == before
