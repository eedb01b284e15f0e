from concurrent.futures import ThreadPoolExecutor

import pytest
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


def works(*holders):
    return [holder.send("GET", "/v1/me").status_code == 200 for holder in holders]


def test_revocation_reaches_through_any_depth_and_no_further(api):
    parent, sibling = api.issue("user"), api.issue("user")
    child = parent.issue("user")
    worker = child.issue("worker")
    [trial] = api.study().through(worker).ask()
    api.call("DELETE", f"/v1/tokens/{parent.token_id}")
    worker.on(trial, "heartbeat", status=401)
    assert works(api, sibling, parent, child, worker) == [True, True, False, False, False]
    listed = [(t["issued_by"], bool(t["revoked_at"])) for t in api.items("/v1/tokens")]
    assert listed == [
        ("admin", False),
        (api.token_id, True),
        (api.token_id, False),
        (parent.token_id, True),
        (child.token_id, True),
    ]


def test_no_token_that_is_issued_during_a_revocation_survives_it(api):
    parent = api.issue("user")
    child = parent.issue("user")

    def issue_until_refused():
        return any(child.send("POST", "/v1/tokens", {}).status_code == 401 for _ in range(500))

    with ThreadPoolExecutor() as threads:
        refused = [threads.submit(issue_until_refused) for _ in range(4)]
        until(lambda: len(api.items("/v1/tokens")) > 10)
        api.call("DELETE", f"/v1/tokens/{parent.token_id}")
    assert all(future.result() for future in refused)
    assert [t["id"] for t in api.items("/v1/tokens") if not t["revoked_at"]] == [api.token_id]


def test_a_limited_token_cannot_issue_a_wider_one(api):
    for role in ("worker", "viewer"):
        api.issue(role, queues=["a"]).post("/v1/tokens", {"role": role}, status=403)
    api.post("/v1/tokens", {"role": "user", "queues": ["a"]}, status=422)


def test_a_disabled_user_is_shut_out_and_keeps_their_studies(server, api):
    admin, study, worker = server.admin, api.study(), api.issue("worker")
    [trial] = study.through(worker).ask()
    revoked = api.issue("viewer")
    api.call("DELETE", f"/v1/tokens/{revoked.token_id}")
    path = f"/v1/users/{api.user}"
    api.call("PATCH", path, {"disabled": True}, status=403)
    assert admin.call("PATCH", path, {"disabled": True})["disabled"] is True
    assert admin.call("PATCH", path, {"weight": 2})["disabled"] is True
    worker.on(trial, "tell", {"f": 1}, status=401)
    assert works(api, worker, admin) == [False, False, True]
    admin.post("/v1/tokens", {"user": api.user}, status=409)
    assert study.through(admin).status()["leased"] == 1
    assert admin.call("PATCH", path, {"disabled": False})["disabled"] is False
    assert worker.on(trial, "tell", {"f": 1})["status"] == "accepted"
    assert works(api, revoked) == [True, False]
    admin.call("PATCH", "/v1/users/admin", {"disabled": True}, status=422)


def test_disabling_reaches_what_a_user_issued_in_other_names(server, api):
    other = server.admin.new_user()
    alias = server.admin.issue("admin", user=api.user).issue("user", user=other.user)
    server.admin.call("PATCH", f"/v1/users/{api.user}", {"disabled": True})
    assert works(other, alias) == [True, False]
    assert [bool(token["suspended_at"]) for token in other.items("/v1/tokens")] == [False, True]


@pytest.mark.parametrize("kind", ["users", "tokens", "queues"])
def test_lists_come_in_pages_only_for_those_who_ask(server, api, kind):
    for number in range(5):
        server.admin.new_user()
        api.issue("viewer")
        api.study(queue=f"{api.user} {number}")
    caller = server.admin if kind == "users" else api
    whole = caller.get(f"/v1/{kind}")
    limit = len(whole["items"]) // 3 + 1
    pages = [caller.get(f"/v1/{kind}", limit=limit)]
    while pages[-1]["next"] is not None:
        pages.append(caller.get(f"/v1/{kind}", limit=limit, after=pages[-1]["next"]))
    assert whole["next"] is None
    assert len(pages) > 1
    assert len(pages[0]["items"]) == limit
    assert [item for page in pages for item in page["items"]] == whole["items"]
