"""Revising a running study, and moving it."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from lipgrad.paper import phases
from lipgrad_service.errors import Unavailable
from lipgrad_service.storage import journal
from tests.support.local import forget, serving, version
from tests.support.objectives import FENCES, bowl, fenced, ripples
from tests.support.processes import SQUARE, RemoteStudy, Server, result
from tests.support.rows import rows
from tests.support.stored import STORED, load
from tests.support.tiling import assert_tiles
from tests.support.waiting import until


def box(a, b):
    return [dict(zip(("name", "low", "high"), e, strict=True)) for e in (("a", *a), ("b", *b))]


NARROW = box((1, 3), (1, 2))  # Without the optimum of `bowl`.


def inside(x, parameters):
    return all(p["low"] <= t <= p["high"] for t, p in zip(x, parameters, strict=True))


def test_workers_go_on_through_widening_narrowing_and_restoring(api, method):
    study = api.study(parameters=NARROW, method=method, max_trials=5000)
    stages, told, stop = [NARROW], {}, threading.Event()

    def work():
        held = []
        while not stop.is_set():
            first = len(stages) - 2 if is_changing.is_set() else len(stages) - 1
            for trial in study.ask(3 - len(held)):
                assert any(inside(trial["x"], stage) for stage in stages[first:])
                held.append(trial)
            trial = held.pop(0)
            assert api.on(trial, "tell", result(bowl, trial))["status"] == "accepted"
            assert told.setdefault(tuple(trial["x"]), trial) is trial

    def go_on_to(optimum):
        count = len(told)
        near = pytest.approx(optimum, abs=0.02 if method == "paper" else 1e-6)
        until(lambda: len(told) > count + 20 or any(w.done() for w in workers))
        until(lambda: study.status()["best"]["f"] == near or any(w.done() for w in workers))

    is_changing = threading.Event()
    with ThreadPoolExecutor(2) as threads:
        workers = [threads.submit(work) for _ in range(2)]
        try:
            go_on_to(0.98)
            for parameters, optimum in (SQUARE, 0), (box((-2, -1), (-1, 2)), 1.69), (SQUARE, 0):
                is_changing.set()
                stages.append(parameters)
                study.change(parameters=parameters)
                is_changing.clear()
                go_on_to(optimum)
        finally:
            stop.set()
    assert [worker.result() for worker in workers] == [None, None]
    done = study.trials(state="completed")
    assert {tuple(t["x"]): t["f"] for t in done} == {x: bowl(x)[0] for x in told}
    assert {trial["excluded"] for trial in done} == {None}


def test_the_partition_restarts_in_the_new_box(api):
    study = api.study(method="paper", max_trials=100)
    study.evaluate(ripples, 40)
    study.change(parameters=NARROW)
    assert study.boxes() == api.get(f"{study.path}/slice", y=1)["boxes"] == []
    study.evaluate(ripples, 8)
    boxes = study.boxes()
    assert len(boxes) == study.status()["boxes"]
    assert_tiles([b["low"] for b in boxes], [b["high"] for b in boxes], [(1, 3), (1, 2)])


def test_trials_outside_are_not_handed_out_and_their_results_are_kept(api):
    study = api.study(x0=[[-1, 0], [-1, 1], [-1, 2], [0, 0]], max_trials=6)
    key = {"Idempotency-Key": "k"}
    late, crashed = study.ask(2)
    api.post(f"{study.path}/ask", headers=key)
    study.change(parameters=NARROW)
    assert api.post(f"{study.path}/ask", headers=key)["trials"][0]["expires_in"] == 0
    api.on(crashed, "fail")
    assert [inside(x, NARROW) for x in study.evaluate(bowl)] == [True, True]
    assert study.status()["state"] == "finished"
    assert api.on(late, "tell", {"f": -5, "x": late["x"]})["status"] == "accepted"
    status = study.status()
    assert (status["best"]["f"] > 0, status["excluded"]) == (True, {"retracted": 0, "outside": 1})
    assert [trial["excluded"] for trial in study.trials()] == ["outside"] * 4 + [None] * 2
    status = study.change(parameters=SQUARE)
    assert (status["state"], status["best"]["f"]) == ("running", -5)
    assert [trial["id"] for trial in study.ask(5)] == [2, 3, 4]


def test_a_late_result_may_lack_the_derivative_by_what_was_fixed(api):
    study = api.study(parameters=box((-2, 3), (1, 1)))
    [trial] = study.ask()
    study.change(parameters=SQUARE)
    assert api.on(trial, "tell", {"f": 1, "gradient": {"a": 2}})["status"] == "accepted"
    [trial] = study.ask()
    api.on(trial, "tell", {"f": 1, "gradient": {"a": 2}}, status=422)


def test_constraint_limits_and_linear_constraints_change(api):
    study = api.study(**FENCES, max_trials=200)
    study.evaluate(fenced, 30)
    status = study.change(constraints=[{"name": "radius", "high": 0.01}], linear=[])
    assert (status["linear"], status["constraints"][0]["high"]) == ([], 0.01)
    study.evaluate(fenced, 40)
    best = study.status()["best"]
    assert best["feasible"]
    assert best["constraints"]["radius"] == pytest.approx(0.01, abs=1e-5)


def test_arrays_are_revised_whole(api):
    array = {"name": "t", "low": 1, "high": 2, "size": 3}
    study = api.study(parameters=[array], max_trials=100)
    study.evaluate(bowl, 15)
    assert "of size 2" in study.change(422, parameters=[array | {"size": 2}])["detail"]
    study.change(parameters=[array | {"low": 0.01, "scale": "log"}])
    study.evaluate(bowl, 40)
    assert study.status()["best"]["params"]["t"] == pytest.approx([0.3] * 3, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "status", "cause"),
    [
        ({"parameters": SQUARE[::-1]}, 422, "parameters[0]: this is 'b', where the study has 'a'"),
        ({"parameters": SQUARE[:1]}, 422, "this is nothing, where the study has 'b'"),
        ({"constraints": [{"name": "c", "low": 0}]}, 422, "where the study has nothing"),
        ({"linear": [{"coefficients": [1, 1], "low": 9}]}, 422, "no point within the bounds"),
        ({"linear": [{"coefficients": {"z": 1}, "low": 0}]}, 422, "no parameter named 'z'"),
        ({"parameters": NARROW, "gap": 1}, 422, "gap needs lipschitz"),
        ({"parameters": NARROW, "max_trials": 2}, 409, "already has 3 trials"),
        ({"parameters": NARROW, "name": "taken"}, 409, "a study named 'taken' exists"),
        ({"parameters": NARROW, "target": 99, "state": "paused"}, 409, "has finished"),
    ],
)
def test_a_refused_revision_changes_nothing(user, changes, status, cause):
    user.study(name="taken")
    study = user.study(max_trials=3)
    study.evaluate(bowl)
    before = study.status()
    assert cause in study.change(status, **changes)["detail"]
    assert study.status() == before
    assert study.change(parameters=SQUARE)["revisions"] == 0


def test_a_revision_that_is_cut_short_leaves_the_old_study(local, monkeypatch):
    study, write = local.study(**FENCES), journal.write
    study.evaluate(fenced, 20)

    def seen():
        improvements = local.get(f"{study.path}/history")["improvements"]
        return study.status(), study.trials(), study.boxes(), study.revisions(), improvements

    def failing(connection, key, changes):
        write(connection, key, changes)
        raise Unavailable("the disk is full")

    before = seen()
    with monkeypatch.context() as patch:
        patch.setattr(journal, "write", failing)
        study.change(503, parameters=NARROW, linear=[])
        study.retract(503, trials=[1, 2], again=True)
    assert seen() == before
    assert study.ask()[0]["linear"]


def test_a_kill_during_revisions_leaves_one_of_them_whole(machine, db):
    server = Server(machine, db)
    known = [{"x": [n / 40 - 2, 1.5], "f": -n} for n in range(200)]
    study = server.admin.study(known=known, max_trials=2000)
    stages = [box((-2, high), (-1, 2)) for high in (3, 0, 1, 2)]

    def revise_on():
        for number in range(1, 1000):
            study.change(parameters=stages[number % 4])

    with ThreadPoolExecutor(1) as thread:
        thread.submit(revise_on)
        until(lambda: study.status()["revisions"] > 2)
        server.kill()
    server.start()
    study = study.through(server.admin)
    status, history = study.status(), server.admin.get(f"{study.path}/history")
    stage = stages[len(study.revisions()) % 4]
    counting = sum(inside(entry["x"], stage) for entry in known)
    assert [p["high"] for p in status["parameters"]] == [p["high"] for p in stage]
    assert status["best"]["id"] == len(history["improvements"]) == counting
    assert all(inside(trial["x"], stage) for trial in study.ask(20))


def steer(studies):
    """The points of one course of events, in which each step may go through another server."""
    points = next(studies).evaluate(ripples, 40)
    out = next(studies).ask(3)
    next(studies).change(parameters=box((-1, 4), (-1, 1)))
    for trial in out:
        next(studies).api.on(trial, "tell", result(ripples, trial))
    points += next(studies).evaluate(ripples, 20)
    next(studies).retract(trials=[44, 50, next(studies).status()["best"]["id"]], again=True)
    for _ in range(3):
        points += next(studies).evaluate(ripples, 7)
    next(studies).change(parameters=SQUARE)
    for _ in range(3):
        points += next(studies).evaluate(ripples, 7)
    return points, next(studies).boxes(), next(studies).status()["best"]


def test_two_servers_and_a_reloaded_copy_agree_with_one_server(pair, method):
    one, other = pair
    alone, shared, reloaded = (one.study(method=method, max_trials=200) for _ in range(3))
    expected = steer(iter([alone] * 99))
    assert steer(iter([shared, shared.through(other)] * 50)) == expected
    assert steer(forget(one, reloaded) or reloaded for _ in range(99)) == expected


def test_a_revision_writes_few_rows(local):
    study = local.study(max_trials=200)
    study.evaluate(ripples, 150, batch=10)
    study.change(parameters=box((-3, 3), (-1, 2)))
    study.retract(worker="")
    written = f"""SELECT mark FROM trials JOIN studies s ON key = study_key
        WHERE s.id = '{study.id}' AND trials.version >= restarted_in"""
    assert set(rows(local.db, written)) <= {("minimum",)}
    assert study.status()["excluded"]["retracted"] == 150
    assert local.get(f"{study.path}/minima")["reason"] == "no result counts"


def test_a_partition_that_meets_its_old_points_again_is_written_in_slices(
    local, brief, monkeypatch
):
    monkeypatch.setattr(phases, "KNOWN_AT_ONCE", 5)
    study = local.study(method="paper")
    points = study.evaluate(ripples, 30)
    study.change(parameters=NARROW)
    study.change(parameters=SQUARE)
    before = version(local, study)
    [trial] = study.ask()
    assert trial["x"] not in points
    assert version(local, study) >= before + 5


def test_a_study_of_the_first_release_keeps_its_history_through_a_rebuild(tmp_path):
    load(STORED / "0001.sql", tmp_path / "old.db")
    with serving(str(tmp_path / "old.db")) as admin:
        for described in admin.items("/v1/studies"):
            study = RemoteStudy(admin, described)
            before = admin.get(f"{study.path}/history")["improvements"]
            study.change(parameters=box((-9, 3), (-1, 2)))
            assert admin.get(f"{study.path}/history")["improvements"] == before != []
            assert len(study.evaluate(ripples, 10)) == 10


def test_a_moved_study_changes_workers_and_the_old_ones_still_deliver(server, api):
    study = api.study(queue="old")
    old, new = (api.issue("worker", queues=[queue]) for queue in ("old", "new"))
    [trial] = old.post("/v1/ask")["trials"]
    assert study.change(queue="new", name="moved")["name"] == "moved"
    assert old.post("/v1/ask")["trials"] == []
    assert old.on(trial, "tell", {"f": 1})["status"] == "accepted"
    [trial] = new.post("/v1/ask", {"study": "moved"})["trials"]
    old.on(trial, "tell", {"f": 1}, status=404)
    assert study.revisions()[0]["changed"]["queue"] == {"old": "old", "new": "new"}
    server.admin.call("PUT", f"/v1/queues/{api.user}", {"members": []})
    assert "may not submit" in study.change(403, queue=api.user)["detail"]
