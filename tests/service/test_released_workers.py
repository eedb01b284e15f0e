"""The requests of the first release's workers and client, which know no constraints or arrays."""

import hashlib
import json
import math
import uuid

import pytest

from tests.service.test_sharing import Pool
from tests.support.objectives import FENCES, fenced
from tests.support.processes import SQUARE, Api
from tests.support.rows import rows
from tests.support.waiting import until

ARRAY = {"parameters": [{"name": "t", "low": 0, "high": 1, "size": 2}]}
BARE = {"f": 1.0, "gradient": [0.0, 0.0]}


def python_ask(api, path, status=200, **body):
    plain = Api(api.url, api.token)
    del plain.http.headers["user-agent"]
    body = {"count": 1, "worker": "old", "results": [], "wait": 0, "with_parameters": False} | body
    key = {"Idempotency-Key": f"{uuid.uuid4().hex}/0"}
    return plain.post(path, body, headers=key, status=status)


def script_ask(api, study, status=200, key=None):
    key = {"Idempotency-Key": key or str(uuid.uuid4())}
    return api.post("/v1/ask", {"study": study.name, "worker": "old"}, headers=key, status=status)


@pytest.mark.parametrize("options", [FENCES, ARRAY])
def test_the_python_worker_is_refused_before_it_runs_anything(user, options):
    study = user.study(**options)
    assert "upgrade lipgrad" in python_ask(user, f"{study.path}/ask", 409)["detail"]
    assert study.trials() == []
    other = user.study(linear=FENCES["linear"])
    assert {t["study"] for t in python_ask(user, "/v1/ask", count=4)["trials"]} == {other.id}


def test_the_shell_and_javascript_workers_are_stopped_after_one_run(api):
    study = api.study(**FENCES, max_attempts=1)
    for _ in range(2):  # Whoever is started again may have been upgraded.
        [trial] = script_ask(api, study)["trials"]
        assert "'radius' is missing" in api.on(trial, "tell", BARE, status=422)["detail"]
        api.on(trial, "fail", {"error": "the result was refused"})
        key = str(uuid.uuid4())
        for _ in range(2):
            assert "upgrade" in script_ask(api, study, 409, key)["detail"]
        api.on(trial, "tell", BARE, status=422)  # From its spool, at the next start.
    [trial] = study.trials()
    assert (trial["state"], trial["attempts"]) == ("pending", 0)
    assert "'old' sent a result without constraints" in study.status()["warnings"][0]


def test_a_rejected_entry_gets_its_receipt_and_its_lease_expires_for_free(api):
    study = api.study(**FENCES, max_attempts=1)
    [trial] = study.ask(worker="old")
    body = {"worker": "old", "wait": 0.01, "results": [{"lease": trial["lease"], **BARE}]}
    reply = api.post(f"{study.path}/ask", body)
    assert (reply["results"][0]["status"], reply["trials"]) == ("rejected", [])
    study.change(lease_seconds=0.05)
    api.on(trial, "heartbeat")
    until(lambda: study.status()["leased"] == 0, "the lease to expire")
    assert (study.trials()[0]["state"], study.trials()[0]["attempts"]) == ("pending", 0)
    assert api.on(trial, "tell", fenced(trial["x"]))["status"] == "accepted"
    assert study.ask(worker="old")


def test_a_nameless_worker_is_never_barred(user):
    study = user.study(**FENCES)
    user.on(study.ask()[0], "tell", BARE, status=422)
    assert study.ask()


def test_a_worker_that_has_sent_constraints_fails_like_any_other(user):
    study = user.study(**FENCES, max_attempts=1)
    first, second = study.ask(2, worker="new")
    user.on(first, "tell", fenced(first["x"]))
    user.on(second, "tell", BARE, status=422)
    user.on(second, "fail")
    assert (study.trials()[1]["state"], len(study.ask(worker="new"))) == ("failed", 1)


def test_a_pool_passes_such_a_worker_over(server, api):
    pool = Pool(server, api)
    constrained = api.study(queue=pool.queue, **FENCES)
    pool.worker.on(pool.ask(worker="old")[0], "tell", BARE, status=422)
    plain = api.study(queue=pool.queue)
    assert {trial["study"] for trial in pool.ask(4, worker="old")} == {plain.id}
    assert pool.ask(worker="new")[0]["study"] == constrained.id


def test_a_request_has_the_digest_that_the_first_release_stored(sqlite_server, user):
    known = {"x": {"a": 1, "b": 1}, "f": 2.0, "gradient": [None, 1]}
    body = {"name": "old", "parameters": SQUARE, "max_trials": 5, "known": [known], "x0": [[0, 0]]}
    study = user.study(**body)
    known["gradient"][0] = math.nan
    digest = hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()
    query = f"SELECT request_digest FROM studies WHERE id = '{study.id}'"
    assert rows(sqlite_server.db, query) == [(digest,)]
