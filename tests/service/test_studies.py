import pytest

from lipgrad import Parameter, Solver
from tests.support.objectives import bowl, camel, ripples, run
from tests.support.processes import SQUARE, result
from tests.support.tiling import assert_tiles


def test_the_service_hands_out_the_points_of_the_library(api, method):
    parameters = [*SQUARE, {"name": "k", "low": 0.1, "high": 7, "scale": "log"}]
    options = {"method": method, "direction": "maximize", "corner": "high", "max_trials": 60}
    study = api.study(parameters=parameters, **options)
    solver = Solver([Parameter(**p) for p in parameters], **options)
    expected = run(solver, ripples)
    assert study.evaluate(ripples) == [trial.x.tolist() for trial in expected]
    assert [t["source"] for t in study.trials()] == [trial.source for trial in expected]
    status = study.status()
    assert (status["state"], status["stop_reason"]) == ("finished", "max_trials")
    assert status["counts"] == {"completed": 60, "failed": 0, "pending": 0}
    assert (status["best"]["x"], status["best"]["f"]) == (solver.best.x.tolist(), solver.best.f)


def test_creating_the_same_study_again_finds_it_and_another_definition_conflicts(api):
    body = {"name": "wing", "parameters": SQUARE, "max_trials": 5}
    first = api.post("/v1/studies", body, status=201)
    assert (first["method"], first["best"], first["state"]) == ("hybrid", None, "running")
    api.call("PATCH", f"/v1/studies/{first['id']}", {"max_trials": 9})
    assert api.post("/v1/studies", body, status=200)["id"] == first["id"]
    assert (
        "differs in method"
        in api.post("/v1/studies", body | {"method": "paper"}, status=409)["detail"]
    )


def test_names_are_unique_per_owner(api, server):
    assert api.study(name="wing").id != server.admin.new_user().study(name="wing").id


def test_raising_the_budget_resumes_a_finished_study(api):
    study = api.study(max_trials=3)
    assert len(study.ask(10)) == 3
    assert study.ask() == []
    assert "already has 3 trials" in study.change(409, max_trials=2)["detail"]
    study = api.study(max_trials=3)
    study.evaluate(bowl)
    assert "has finished" in study.change(409, state="running")["detail"]
    assert study.change(max_trials=5)["state"] == "running"
    assert len(study.evaluate(bowl)) == 2


def test_a_paused_study_hands_out_nothing_but_takes_results(api):
    study = api.study()
    [trial] = study.ask()
    study.change(state="paused")
    assert api.post(f"{study.path}/ask")["state"] == "paused"
    assert study.ask() == []
    assert api.on(trial, "tell", result(bowl, trial))["status"] == "accepted"
    study.change(state="running")
    assert len(study.ask()) == 1


def test_a_target_finishes_the_study_and_later_results_still_count(api):
    study = api.study(target=1.0)
    first, second = study.ask(2)
    api.on(first, "tell", {"f": 0.5})
    assert (study.status()["stop_reason"], study.ask()) == ("target", [])
    assert api.on(second, "tell", {"f": 0.25})["status"] == "accepted"
    assert study.status()["best"]["f"] == 0.25
    assert study.change(target=None)["state"] == "running"


def test_deleting_removes_the_study_and_frees_its_name(api):
    study = api.study(name="gone")
    [trial] = study.ask()
    api.call("DELETE", study.path, status=204)
    api.call("GET", study.path, status=404)
    api.on(trial, "tell", {"f": 1}, status=404)
    assert api.study(name="gone").trials() == []


def test_pages_cover_everything_once(api):
    study = api.study(max_trials=23, method="paper")
    study.evaluate(ripples, batch=4)
    for _ in range(3):
        api.study()
    for path, count in [
        (f"{study.path}/trials", 23),
        (f"{study.path}/partition", study.status()["boxes"]),
        ("/v1/studies", 4),
    ]:
        ids, after = [], 0
        while after is not None:
            page = api.get(path, limit=3, after=after)
            ids, after = ids + [item["id"] for item in page["items"]], page["next"]
        assert len(ids) == len(set(ids)) == count
    boxes = study.boxes()
    assert_tiles([b["low"] for b in boxes], [b["high"] for b in boxes], [(-2, 3), (-1, 2)])


def test_a_warm_start_evaluates_no_point_twice(api):
    known = [{"x": [0.5, 0.5], "f": 9.0, "gradient": [1, 1]}, {"x": {"b": -1, "a": -2}, "f": 8.0}]
    study = api.study(x0=[[1, 1], [1, 1], [0.5, 0.5]], known=known, max_trials=70)
    assert study.status()["counts"] == {"completed": 2, "failed": 0, "pending": 1}
    again = api.post(f"{study.path}/trials", {"trials": [{"x": [1, 1]}, {"x": [2, 2]}]})
    assert again["ids"] == [3, 4]
    points = study.evaluate(ripples)
    assert points[:2] == [[1, 1], [2, 2]]
    assert len({(0.5, 0.5), (-2, -1), *map(tuple, points)}) == 70


def test_given_points_go_in_all_or_not_at_all(api):
    study = api.study(max_trials=2)
    refused = api.post(
        f"{study.path}/trials", {"trials": [{"x": [0, 0]}, {"x": [9, 0]}]}, status=422
    )
    assert "trials[1]: x: a = 9.0 is outside" in refused["detail"]
    api.post(f"{study.path}/trials", {"trials": [{"x": [0, n]} for n in range(3)]}, status=409)
    assert study.trials() == []


def test_the_minima_the_bound_and_warnings_are_reported(api):
    study = api.study(max_trials=200, lipschitz=1)
    study.evaluate(camel, batch=2)
    values = [minimum["f"] for minimum in api.get(f"{study.path}/minima")["items"]]
    assert values[:2] == pytest.approx([-1.0316285] * 2)
    assert values == sorted(values)
    assert "too small" in study.status()["warnings"][0]
    status = study.change(lipschitz=700)
    assert (status["warnings"], status["bound"]["value"] < -1.0316) == ([], True)
    status = study.change(gap=2 * status["bound"]["gap"], max_trials=300)
    assert status["stop_reason"] == "gap"


def test_a_running_study_warns_of_gradients_that_are_all_zero(api):
    study = api.study()
    study.evaluate(lambda x: (ripples(x)[0], [0, 0]), trials=20)
    assert "every gradient is zero" in study.status()["warnings"][0]
