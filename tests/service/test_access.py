"""Every route of the OpenAPI document, against every role and a foreign user."""

import uuid

from tests.support.processes import SQUARE, Api

CALLERS = ["admin", "user", "worker", "viewer", "foreign user", "foreign worker", "nobody"]
OK = "2xx"
OPEN = [OK] * 7
ANY_TOKEN = [OK, OK, OK, OK, OK, OK, 401]
ADMIN = [OK, 403, 403, 403, 403, 403, 401]
LIST = [OK, OK, 403, OK, OK, 403, 401]
CREATE = [OK, OK, 403, 403, OK, 403, 401]
READ_STUDY = [OK, OK, 403, OK, 404, 404, 401]
MANAGE_STUDY = [OK, OK, 403, 403, 404, 404, 401]
EVALUATE = [OK, OK, OK, 403, 404, 404, 401]

EXPECTED = {
    "GET /healthz": (OPEN, None),
    "GET /readyz": (OPEN, None),
    "GET /metrics": (ADMIN, None),
    "GET /v1/me": (ANY_TOKEN, None),
    "POST /v1/studies": (CREATE, {"name": "new", "parameters": SQUARE, "max_trials": 1}),
    "GET /v1/studies": (LIST, None),
    "GET /v1/studies/{study_id}": (READ_STUDY, None),
    "PATCH /v1/studies/{study_id}": (MANAGE_STUDY, {"state": "paused"}),
    "DELETE /v1/studies/{study_id}": (MANAGE_STUDY, None),
    "GET /v1/studies/{study_id}/trials": (READ_STUDY, None),
    "POST /v1/studies/{study_id}/trials": (MANAGE_STUDY, {"trials": [{"x": [0, 0]}]}),
    "PUT /v1/studies/{study_id}/imports/{key}/{part}": (MANAGE_STUDY, {"trials": []}),
    "POST /v1/studies/{study_id}/imports/{key}": (MANAGE_STUDY, {"parts": 1}),
    "POST /v1/studies/{study_id}/retry": (MANAGE_STUDY, None),
    "POST /v1/studies/{study_id}/retract": (MANAGE_STUDY, {"trials": [1]}),
    "GET /v1/studies/{study_id}/revisions": (READ_STUDY, None),
    "GET /v1/studies/{study_id}/minima": (READ_STUDY, None),
    "GET /v1/studies/{study_id}/partition": (READ_STUDY, None),
    "GET /v1/studies/{study_id}/history": (READ_STUDY, None),
    "GET /v1/studies/{study_id}/influence": (READ_STUDY, None),
    "GET /v1/studies/{study_id}/slice": (READ_STUDY, None),
    "GET /v1/studies/{study_id}/export": (READ_STUDY, None),
    "POST /v1/studies/{study_id}/ask": (EVALUATE, None),
    "POST /v1/ask": ([OK, OK, OK, 403, OK, OK, 401], {"count": 0}),
    "POST /v1/leases/{lease}/tell": (EVALUATE, {"f": 1}),
    "POST /v1/leases/{lease}/fail": (EVALUATE, None),
    "POST /v1/leases/{lease}/heartbeat": (EVALUATE, None),
    "POST /v1/leases/{lease}/release": (EVALUATE, None),
    "POST /v1/users": (ADMIN, {"name": "new"}),
    "GET /v1/users": (ADMIN, None),
    "PATCH /v1/users/{name}": (ADMIN, {"weight": 2}),
    "POST /v1/tokens": (CREATE, {"role": "viewer"}),
    "POST /v1/sign-in-codes": (CREATE, None),
    "POST /v1/sign-in": ([401] * 7, None),  # It takes a code, and no token.
    "GET /v1/tokens": (CREATE, None),
    "DELETE /v1/tokens/{token_id}": ([OK, OK, 403, 403, 404, 403, 401], None),
    "GET /v1/queues": (LIST, None),
    "PUT /v1/queues/{name}": (ADMIN, {"members": []}),
    "DELETE /v1/queues/{name}": (ADMIN, None),
}


def test_every_route_against_every_role(server, api):
    stranger = server.admin.new_user()
    own = [api, api.issue("worker"), api.issue("viewer")]
    callers = [server.admin, *own, stranger, stranger.issue("worker"), Api(server.url, "x")]
    del callers[-1].http.headers["Authorization"]
    paths = api.get("/openapi.json")["paths"]
    routes = {f"{method.upper()} {path}" for path in paths for method in paths[path]}
    assert routes == set(EXPECTED)
    for route, (expected, body) in EXPECTED.items():
        method, path = route.split()
        found = []
        for caller in callers:
            study = api.study()
            if "imports" in path:
                api.call("PUT", f"{study.path}/imports/k/0", {"trials": []})
            if "retract" in path:
                api.post(f"{study.path}/trials", {"trials": [{"x": [0, 0], "f": 1}]})
            target = path.format(
                key="k",
                part=0,
                study_id=study.id,
                lease=study.ask()[0]["lease"] if "lease" in path else None,
                token_id=api.post("/v1/tokens", {})["id"] if "token_id" in path else None,
                name=api.user,
            )
            named = {"name": uuid.uuid4().hex} if "name" in (body or ()) else {}
            before = study.status()
            status = caller.send(method, target, body and body | named).status_code
            found.append(OK if status < 300 else status)
            assert status < 300 or study.status() == before
        assert dict(zip(CALLERS, found, strict=True)) == dict(
            zip(CALLERS, expected, strict=True)
        ), route


def test_lists_and_pools_show_nothing_of_other_users(server, api):
    study, stranger = api.study(queue="mine"), server.admin.new_user()
    [trial] = study.ask()
    assert stranger.items("/v1/studies") == stranger.get("/v1/queues")["items"] == []
    assert [token["user"] for token in stranger.get("/v1/tokens")["items"]] == [stranger.user]
    reply = stranger.post("/v1/ask", {"results": [{"lease": trial["lease"], "f": 1}]})
    assert (reply["trials"], reply["results"][0]["status"]) == ([], "rejected")
    stranger.post("/v1/ask", {"study": study.id}, status=404)
    stranger.post("/v1/tokens", {"role": "worker", "study": study.id}, status=404)


def test_a_scoped_token_sees_only_its_study_or_queues(api):
    inside, outside = api.study(queue="cfd"), api.study()
    [foreign_trial] = outside.ask()
    for scope in ({"study": inside.name}, {"queues": ["cfd"]}):
        worker, viewer = api.issue("worker", **scope), api.issue("viewer", **scope)
        assert {t["study"] for t in worker.post("/v1/ask", {"count": 4})["trials"]} == {inside.id}
        worker.post(f"{outside.path}/ask", status=404)
        worker.on(foreign_trial, "tell", {"f": 1}, status=404)
        assert [study["id"] for study in viewer.items("/v1/studies")] == [inside.id]
