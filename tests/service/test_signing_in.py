"""One-time codes that sign a browser in."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from tests.support.processes import Api, Server


def new_code(api):
    return Api(api.url, api.post("/v1/sign-in-codes", status=201)["code"])


def test_a_code_brings_one_token_like_its_issuers_and_is_none_itself(server, api):
    code = new_code(api)
    code.call("GET", "/v1/me", status=401)
    with ThreadPoolExecutor(6) as threads:
        replies = list(threads.map(lambda _: code.send("POST", "/v1/sign-in"), range(6)))
    assert sorted(reply.status_code for reply in replies) == [200] + [401] * 5
    [token] = [reply.json()["token"] for reply in replies if reply.is_success]
    me = Api(api.url, token).get("/v1/me")
    assert (me["user"], me["role"]) == (api.user, "user")
    assert me["expires_at"]
    assert code.token not in server.log
    assert token not in server.log


def test_codes_and_their_tokens_end_with_their_issuer(server, api):
    brief = api.issue("user", expires_in=500)
    session = Api(api.url, new_code(brief).post("/v1/sign-in")["token"])
    assert session.get("/v1/me")["expires_at"] == brief.get("/v1/me")["expires_at"]
    unused = new_code(brief)
    api.call("DELETE", f"/v1/tokens/{brief.token_id}")
    unused.post("/v1/sign-in", status=401)
    session.call("GET", "/v1/me", status=401)


def test_an_old_code_is_refused(sqlite_server, user):
    code = new_code(user)
    with closing(sqlite3.connect(sqlite_server.db)) as db, db:
        ageing = "UPDATE tokens SET created_at = created_at - 121 WHERE issued_by = ?"
        db.execute(ageing, [user.token_id])
    assert "lipgrad dashboard" in code.post("/v1/sign-in", status=401)["detail"]


def test_another_server_takes_the_code(postgres_server, machine):
    other = Server(machine, postgres_server.db)
    code = new_code(postgres_server.admin)
    token = Api(other.url, code.token).post("/v1/sign-in")["token"]
    assert Api(postgres_server.url, token).get("/v1/me")["role"] == "admin"
    code.post("/v1/sign-in", status=401)


def test_the_command_tells_a_viewer_to_paste_the_token(machine, user):
    machine.use(user.issue("viewer"))
    assert f"open {user.url}/ and paste" in machine.run("dashboard", status=1).stderr
