"""One request or study never stops the others. Slow work is held at a gate, never timed."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from lipgrad import Solver
from lipgrad.problem import statement
from lipgrad.stored import StoredSolver
from lipgrad_service import json_codec
from lipgrad_service.api import describing, fields, rendering, results
from lipgrad_service.errors import Unavailable
from lipgrad_service.queue import lanes, leasing, managing, steering, sweeping
from lipgrad_service.queue.study import Study
from lipgrad_service.queue.turn import Turn
from lipgrad_service.queue.uptime import Uptime
from lipgrad_service.records import ADMIN, StudyRecord
from lipgrad_service.storage import journal, studies
from tests.support.local import version
from tests.support.objectives import ripples
from tests.support.processes import SQUARE, result
from tests.support.rows import rows
from tests.support.waiting import until

BOUNDS = [(p["low"], p["high"]) for p in SQUARE]
WIDER = [p | {"high": 9} for p in SQUARE]


@pytest.fixture
def held(monkeypatch):
    """`held(owner, name, request)` starts a request, and stops it in its first call of a function.

    What it returns lets the request go on, and gives its result.
    """

    def hold(owner, name, request):
        original, reached, opened = getattr(owner, name), threading.Event(), threading.Event()

        def gate(*args, **kwargs):
            if not reached.is_set():
                reached.set()
                assert opened.wait(30), "the other requests were stopped too"
            return original(*args, **kwargs)

        monkeypatch.setattr(owner, name, gate)
        running = stack.enter_context(ThreadPoolExecutor(1)).submit(request)
        stack.callback(opened.set)
        assert reached.wait(30)
        return lambda: opened.set() or running.result()

    with ExitStack() as stack:
        yield hold


def known(count, b=0.25):
    return [{"x": [n / count, b], "f": n + b} for n in range(count)]


def solvers_points(count, method="hybrid"):
    solver = Solver(BOUNDS, method=method)
    return [solver.ask().x.tolist() for _ in range(count)]


HEAVY = {
    "ask": (StoredSolver, "ask", lambda s: s.ask(40)),
    "pool's ask": (StoredSolver, "ask", lambda s: s.api.post("/v1/ask", {"count": 40})),
    "given trials": (
        StoredSolver,
        "complete",
        lambda s: s.api.post(f"{s.path}/trials", {"trials": known(3)}),
    ),
    "creation": (StoredSolver, "complete", lambda s: s.api.study(known=known(3))),
    "change": (steering, "change", lambda s: s.change(lipschitz=3)),
    "revision": (StoredSolver, "take_over", lambda s: s.change(parameters=WIDER)),
    "retry": (managing, "retry", lambda s: s.api.post(f"{s.path}/retry")),
    "slice": (StoredSolver, "cut", lambda s: s.api.get(f"{s.path}/slice")),
    "reading": (describing, "study", lambda s: s.status()),
    "listing": (describing, "study", lambda s: s.api.get("/v1/studies")),
    "page": (describing, "trial", lambda s: s.trials()),
    "export": (describing, "trial", lambda s: s.api.send("GET", f"{s.path}/export")),
    "history": (describing, "feasibility", lambda s: s.api.get(f"{s.path}/history")),
    "parsing": (json_codec, "loads_long", lambda s: s.ask(0, worker="w" * 10**5)),
    "checking": (fields, "_are_numbers", lambda s: s.ask(0, results=[{"gradient": [0] * 10**5}])),
    "long result": (
        leasing,
        "read_result",
        lambda s: s.api.on(s.ask()[0], "tell", {"residuals": [1] * 10**5}),
    ),
}


@pytest.mark.parametrize("kind", HEAVY)
def test_others_are_served_while_a_heavy_request_works(local, held, kind):
    heavy, other = local.new_user().study(x0=[[0, 0]]), local.new_user().study()
    [trial] = other.ask()
    owner, name, request = HEAVY[kind]
    finish = held(owner, name, lambda: request(heavy))
    other.api.on(trial, "heartbeat")
    assert other.api.post("/v1/ask")["trials"]
    assert other.status()["leased"] == 2
    finish()


def test_one_studys_linear_constraints_do_not_wait_for_anothers(local, held):
    linear = [{"coefficients": [1, 1], "high": 1}]
    finish = held(statement, "region_of", lambda: local.new_user().study(linear=linear))
    assert local.new_user().study(linear=linear).ask()
    finish()


def test_a_small_ask_of_a_slow_study_holds_neither_the_writer_nor_the_pool(local, held, brief):
    slow, other = local.new_user().study(), local.new_user().study()
    slow.ask()
    finish = held(StoredSolver, "ask", lambda: slow.api.post("/v1/ask"))
    assert other.api.post("/v1/ask")["trials"]
    assert finish()["trials"]


def test_an_ask_in_many_turns_gets_the_solvers_points_and_so_does_its_repeat(local, brief, method):
    study, key = local.new_user().study(method=method), {"Idempotency-Key": "k"}
    first, again = (study.api.post(f"{study.path}/ask", {"count": 20}, headers=key) for _ in "12")
    assert [trial["x"] for trial in first["trials"]] == solvers_points(20, method)
    assert again["trials"] == first["trials"]
    assert version(local, study) > 20
    before = version(local, study)
    reports = [{"lease": trial["lease"], **result(ripples, trial)} for trial in first["trials"]]
    reply = study.api.post(f"{study.path}/ask", {"count": 3, "results": [*reports, reports[0]]})
    assert [receipt["status"] for receipt in reply["results"]] == ["accepted"] * 20 + ["duplicate"]
    assert (len(reply["trials"]), reply["progress"]["completed"]) == (3, 20)
    assert version(local, study) > before + 20


def test_an_ask_that_is_cut_short_leases_nothing_and_its_repeat_goes_on(local, brief, monkeypatch):
    study, write, commits = local.new_user().study(), journal.write, iter(range(100))

    def failing(connection, key, changes):
        if key == own and next(commits) == 5:
            raise Unavailable("the disk is full")
        write(connection, key, changes)

    [(own,)] = rows(local.db, f"SELECT key FROM studies WHERE id = '{study.id}'")

    monkeypatch.setattr(journal, "write", failing)
    study.api.post(f"{study.path}/ask", {"count": 12}, status=503)
    assert (study.status()["counts"]["pending"], study.status()["leased"]) == (5, 0)
    assert [trial["x"] for trial in study.ask(12)] == solvers_points(12)


def test_a_studys_own_workers_are_served_between_the_turns_of_an_ask(local, held, brief):
    study = local.new_user().study(max_trials=100)
    finish = held(StoredSolver, "ask", lambda: study.ask(40))
    with ThreadPoolExecutor(1) as thread:
        small = thread.submit(study.ask, 2)
        until(lambda: local.service.lanes._lanes[study.id].waiting)
        large = finish()
    assert (len(large), len(small.result()), study.status()["leased"]) == (40, 2, 42)
    assert max(trial["id"] for trial in small.result()) < 10


def test_a_cap_that_fills_during_a_turn_aside_still_holds(local, held, monkeypatch):
    monkeypatch.setattr(lanes, "SLICE", 100)
    user = local.new_user(max_leases=40)
    first, second = user.study(), user.study()
    finish = held(StoredSolver, "ask", lambda: first.ask(40))
    assert len(second.ask(5)) == 5
    assert [trial["x"] for trial in finish()] == solvers_points(35)


def test_a_turn_aside_that_another_server_overtakes_is_taken_again(pair, held):
    study = pair[0].study()
    given = {"trials": known(3)}
    finish = held(StoredSolver, "complete", lambda: study.api.post(f"{study.path}/trials", given))
    assert [trial["id"] for trial in study.through(pair[1]).ask(2)] == [1, 2]
    assert finish()["ids"] == [3, 4, 5]
    assert [trial["state"] for trial in study.trials()] == ["pending"] * 2 + ["completed"] * 3


def test_catching_up_with_much_does_not_hold_the_writer(pair, held):
    study, other = pair[0].study(max_trials=500), pair[0].study()
    study.ask(), other.ask()
    pair[1].post(f"{study.path}/trials", {"trials": known(400)})
    finish = held(Study, "apply_changes", study.ask)
    assert other.ask()
    assert finish()[0]["id"] == 402


def test_a_long_turn_is_a_stall_of_its_study(local, monkeypatch):
    study = local.new_user().study()
    monkeypatch.setattr(lanes, "PATIENCE", -1000)
    study.ask()
    assert local.service.lanes.uptime.stalled(study.id, 2000) > 1000
    assert local.service.lanes.uptime.stalled("another", 2000) < 1000


@pytest.mark.parametrize(("stalled", "now", "live"), [("a", 95, 1), ("a", 105, 0), ("b", 95, 0)])
def test_a_lease_lasts_as_much_longer_as_its_study_was_stalled(stalled, now, live):
    definition = {"method": "hybrid", "direction": "minimize", "corner": "low"}
    definition |= {"parameters": SQUARE, "constraints": [], "linear": []}
    settings = dict.fromkeys(("target", "patience", "lipschitz", "gap", "max_leases"))
    settings |= {"max_trials": 9, "lease_seconds": 60, "max_attempts": 3, "priority": 1}
    study = Study(StudyRecord(1, "a", 1, "", "", definition, "", 0, updated_at=0, **settings))
    leasing.offer(Turn(study, journal.Head(0, 0, 1, None), None), leasing.Asker(ADMIN, "", None), 1)
    study.take_changes(0)
    uptime = Uptime()
    uptime.serving_since(0)
    for seconds in (40, 30):  # They overlap.
        uptime.note_stall(stalled, seconds)
    leasing.expire(Turn(study, journal.Head(1, now, 1, None), None), now, uptime)
    assert len(study.live) == live


def test_role_and_length_are_checked_before_any_entry(local, monkeypatch):
    user, looks = local.new_user(), []
    body = {"name": "a", "parameters": SQUARE, "max_trials": 5}
    monkeypatch.setattr(fields, "_are_numbers", lambda *args: looks.append(args))
    user.issue("viewer").post("/v1/studies", b"not even JSON", status=403)
    refusal = user.post("/v1/studies", body | {"x0": [[0]] * 1001}, status=422)
    assert (refusal["detail"], looks) == ("x0: this server allows at most 1000, not 1001", [])
    refusal = user.post("/v1/studies", body | {"x0": [[0]] * 1000}, status=422)
    assert (len(refusal["errors"]), len(looks)) == (1, 1)


def test_a_long_reply_is_streamed_and_says_the_same(local, monkeypatch):
    study = local.new_user().study(context="é")
    study.evaluate(ripples, 12, batch=4)
    queries = ["", "?limit=7", "?limit=6&after=6", "?limit=5&order=newest", "?state=failed"]
    paths = [f"{study.path}/{route}{q}" for route in ("trials", "partition") for q in queries]
    whole = [study.api.call("GET", path) for path in paths]
    assert [page["next"] for page in whole[:5]] == [None, 7, None, 8, None]
    monkeypatch.setattr(results, "PAGE", 3)
    monkeypatch.setattr(results, "BOXES_AT_ONCE", 2)
    monkeypatch.setattr(rendering, "CHUNK", 50)
    monkeypatch.setattr(rendering, "WHOLE", 200)
    assert [study.api.call("GET", path) for path in paths] == whole
    study.change(max_trials=100)
    reply = study.api.send("POST", f"{study.path}/ask", {"count": 60})
    assert "content-length" not in reply.headers
    assert [trial["context"] for trial in reply.json()["trials"]] == ["é"] * 60


def test_a_deleted_study_is_gone_at_once_and_its_rows_go_in_slices(local, monkeypatch):
    user, remove, counts = local.new_user(), studies.remove_some, []
    study = user.study(max_trials=200, known=known(100))
    study.ask(20)
    [(key,)] = rows(local.db, f"SELECT key FROM studies WHERE id = '{study.id}'")

    def left():
        return len(rows(local.db, f"SELECT id FROM trials WHERE study_key = {key}"))

    def failing(*args):
        counts.append(left())
        if len(counts) == 3:
            raise Unavailable("the disk is full")
        return remove(*args)

    monkeypatch.setattr(studies, "remove_some", failing)
    monkeypatch.setattr(sweeping, "MOST", 20)
    user.call("DELETE", study.path, status=204)
    assert counts == [120, 100, 80]
    user.post(f"{study.path}/ask", status=404)
    assert (user.items("/v1/studies"), user.post("/v1/ask")["state"]) == ([], "idle")
    user.study(name=study.name)
    local.http.portal.call(sweeping.sweep, local.service.database)
    assert (left(), rows(local.db, f"SELECT id FROM studies WHERE key = {key}")) == (0, [])
