from sqlalchemy import select

from lipgrad_service.storage import schema
from tests.support.rows import rows
from tests.support.waiting import until


def test_tokens_and_leases_appear_in_neither_the_tokens_table_nor_the_log(server, api):
    worker = api.issue("worker")
    [trial] = api.study().through(worker).ask()
    worker.on(trial, "tell", {"f": "bad"}, status=422)
    seen = repr(rows(server.db, select(schema.tokens))) + server.log + repr(api.get("/v1/tokens"))
    assert worker.token_id in seen
    assert not any(
        secret in seen for secret in (worker.token, api.token, server.token, trial["lease"])
    )


def test_a_revoked_token_stops_working_at_once(api):
    viewer = api.issue("viewer")
    viewer.get("/v1/studies")
    api.call("DELETE", f"/v1/tokens/{viewer.token_id}")
    viewer.call("GET", "/v1/studies", status=401)


def test_a_token_expires_and_cannot_be_outlived_by_those_it_issues(api):
    brief = api.issue("user", expires_in=3600)
    assert brief.post("/v1/tokens", {})["expires_at"] == brief.get("/v1/me")["expires_at"]
    fleeting = api.issue("viewer", expires_in=0.2)
    until(lambda: fleeting.send("GET", "/v1/me").status_code == 401)


def test_a_user_issues_tokens_only_for_itself(api):
    api.post("/v1/tokens", {"user": "admin", "role": "viewer"}, status=403)
    api.post("/v1/tokens", {"role": "admin"}, status=403)
    assert api.post("/v1/tokens", {"user": api.user, "role": "worker"})["user"] == api.user
