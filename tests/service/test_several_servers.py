"""Servers that share nothing but one PostgreSQL."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import pytest

from lipgrad import Solver
from tests.support.leases import open_asks
from tests.support.objectives import ripples, run
from tests.support.processes import Api, Machine, Server, result
from tests.support.rows import rows
from tests.support.waiting import until


@pytest.fixture(scope="module")
def servers(postgres, tmp_path_factory):
    """They start together, on an empty database."""
    machine, db = Machine(tmp_path_factory.mktemp("servers")), postgres.new_database()
    started = [Server(machine, db, wait=False, token="shared", db_connections=4) for _ in range(3)]
    try:
        for server in started:
            server.wait()
        yield started
    finally:
        machine.close()


def test_servers_that_start_together_migrate_once(servers):
    assert len(rows(servers[0].db, "SELECT * FROM alembic_version")) == 1
    assert rows(servers[0].db, "SELECT name FROM users WHERE id = 1") == [("admin",)]


def test_any_server_answers_any_request(servers, method):
    study = servers[0].admin.study(method=method, max_trials=90)
    turns, points = itertools.cycle(server.admin for server in servers), []
    while trials := study.through(next(turns)).ask():
        next(turns).on(trials[0], "heartbeat")
        next(turns).on(trials[0], "tell", result(ripples, trials[0]))
        points.append(trials[0]["x"])
        next(turns)
    expected = run(Solver([(-2, 3), (-1, 2)], method=method, max_trials=90), ripples)
    assert points == [trial.x.tolist() for trial in expected]


def test_a_long_poll_wakes_for_work_that_appears_through_another_server(servers):
    with ThreadPoolExecutor() as threads:
        poll = threads.submit(servers[0].admin.post, "/v1/ask", {"queues": ["new"], "wait": 60})
        until(lambda: open_asks(servers[0]) == 1)
        study = servers[1].admin.study(queue="new")
        assert poll.result()["trials"][0]["study"] == study.id


def test_a_revocation_holds_at_once_on_every_server(servers):
    user = servers[0].admin.new_user()
    elsewhere = Api(servers[1].url, user.token)
    elsewhere.get("/v1/me")
    servers[2].admin.call("DELETE", f"/v1/tokens/{user.token_id}")
    elsewhere.call("GET", "/v1/me", status=401)


def test_connections_stay_bounded_and_caps_hold_under_load(servers):
    user = servers[0].admin.new_user(max_leases=7)
    studies = [user.study() for _ in range(4)]
    apis = [Api(server.url, user.token) for server in servers]
    with ThreadPoolExecutor(60) as threads:
        leased = threads.map(lambda n: studies[n % 4].through(apis[n % 3]).ask(), range(120))
        assert sum(map(len, leased)) == 7
    ours = "application_name = 'lipgrad' AND datname = current_database()"
    query = f"SELECT 1 FROM pg_stat_activity WHERE {ours}"
    assert 3 <= len(rows(servers[0].db, query)) <= 3 * 4


def test_while_the_database_is_away_requests_get_503_and_then_service_resumes(
    machine, own_postgres
):
    server = Server(machine, own_postgres.new_database())
    user = server.admin.new_user()
    study = user.study()
    [trial] = study.ask()
    own_postgres.crash()
    for method, path, body in [
        ("GET", "/readyz", None),
        ("GET", study.path, None),
        ("POST", f"/v1/leases/{trial['lease']}/tell", {"f": 1}),
    ]:
        for api in (user, server.admin):
            reply = api.send(method, path, body)
            assert (reply.status_code, reply.headers["retry-after"]) == (503, "1")
    assert user.get("/healthz") == {"status": "ok"}
    own_postgres.start()
    assert user.on(trial, "tell", {"f": 1})["status"] == "accepted"
    assert "Traceback" not in server.log
