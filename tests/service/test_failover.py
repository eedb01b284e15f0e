"""PostgreSQL with a real standby, with a frozen host, and with rows that others have locked."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from sqlalchemy import make_url, text

from lipgrad_service.storage.database import locate
from tests.support.objectives import ripples
from tests.support.postgres import LocalPostgres
from tests.support.processes import Server
from tests.support.rows import connect, rows
from tests.support.waiting import until


def is_ready(server):
    return server.admin.send("GET", "/readyz").status_code == 200


@pytest.mark.parametrize(
    ("given", "hosts", "ports"),
    [
        ("postgresql://u:p,w@a:1,b:2/db?sslmode=require", "a,b", "1,2"),
        ("postgres://u:p,w@a,[::1]:2/db", "a,::1", "5432,2"),
        ("postgresql://u:p,w@/db?host=a,b&port=1,2", "a,b", "1,2"),
    ],
)
def test_a_url_may_list_hosts(given, hosts, ports):
    url = locate(given)
    assert (url.password, url.database) == ("p,w", "db")
    assert (url.query["host"], url.query["port"]) == (hosts, ports)


@pytest.mark.parametrize("fate", ["demoted", "read-only", "frozen"])
def test_the_server_follows_the_primary(machine, own_postgres, fate):
    first, db = own_postgres, own_postgres.new_database()
    with closing(LocalPostgres(follows=first)) as second:
        ports = [first.url.port, second.url.port]
        both = ",".join(f"127.0.0.1:{port}" for port in ports[:: 1 if fate == "demoted" else -1])
        url = db.replace(f"127.0.0.1:{ports[0]}", both) + "?connect_timeout=2"
        server = Server(machine, url, db_timeout=2)
        study = server.admin.study(max_trials=20)
        points = study.evaluate(ripples, 10)
        [out] = study.ask()
        copy = db.replace(f":{ports[0]}/", f":{ports[1]}/")
        [(sent,)] = rows(db, "SELECT pg_current_wal_lsn()")
        until(lambda: rows(copy, f"SELECT pg_last_wal_replay_lsn() >= '{sent}'")[0][0])

        def fail_over():
            until(lambda: not is_ready(server))
            server.admin.on(out, "tell", {"f": 1}, status=503)
            second.promote()
            until(lambda: is_ready(server))
            assert server.admin.client().request(
                "POST", f"/v1/leases/{out['lease']}/tell", {"f": 1}
            )
            points.extend([out["x"], *study.evaluate(ripples)])

        if fate == "frozen":
            with first.frozen():
                fail_over()
        else:
            if fate == "demoted":
                first.demote()
            else:  # Its connections stay open.
                first.execute("ALTER SYSTEM SET default_transaction_read_only = on")
                first.execute("SELECT pg_reload_conf()")
            fail_over()
        assert [trial["x"] for trial in study.trials(state="completed")] == points
        assert rows(copy, "SELECT completed FROM studies") == [(20,)]
        assert make_url(db).password not in server.log
        assert "Traceback" not in server.log


def test_sigterm_ends_a_server_whose_database_is_frozen(machine, own_postgres):
    server = Server(machine, f"{own_postgres.new_database()}?connect_timeout=2", db_timeout=3600)
    with own_postgres.frozen():
        assert not is_ready(server)
        assert server.stop() == 0


def test_locked_studies_stop_neither_others_nor_sigterm(machine, postgres):
    server = Server(machine, postgres.new_database())
    admin = server.admin
    locked = [admin.study() for _ in range(8)]
    free = admin.study()
    waiting = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database()"
    waiting += " AND wait_event_type = 'Lock'"
    with ThreadPoolExecutor(8) as threads, connect(server.db) as other:
        other.execute(text(f"SELECT 1 FROM studies WHERE id <> '{free.id}' FOR UPDATE"))
        asks = [threads.submit(admin.send, "POST", f"{s.path}/ask", {}) for s in locked[:4]]
        deletions = [threads.submit(admin.send, "DELETE", s.path) for s in locked[4:]]
        until(lambda: rows(server.db, waiting))
        assert len(free.evaluate(ripples, 3)) == 3
        assert not any(request.done() for request in asks + deletions)
        assert server.stop() == 0
        assert {request.result().status_code for request in asks + deletions} == {503}


def test_a_request_goes_through_once_its_study_is_unlocked(postgres_server):
    study = postgres_server.admin.new_user().study()
    waiting = "SELECT query_start FROM pg_stat_activity WHERE wait_event_type = 'Lock'"
    waiting += " AND datname = current_database()"
    tries = set()
    with ThreadPoolExecutor() as threads, connect(postgres_server.db) as other:
        other.execute(text(f"SELECT 1 FROM studies WHERE id = '{study.id}' FOR UPDATE"))
        ask = threads.submit(study.ask)
        until(lambda: tries.update(rows(postgres_server.db, waiting)) or len(tries) > 1)
    assert len(ask.result()) == study.status()["leased"] == 1


def test_a_pool_passes_over_a_locked_study_and_other_leases_still_expire(postgres_server):
    user = postgres_server.admin.new_user()
    locked, free = user.study(), user.study(lease_seconds=1)
    with connect(postgres_server.db) as other:
        other.execute(text(f"SELECT 1 FROM studies WHERE id = '{locked.id}' FOR UPDATE"))
        assert [trial["study"] for trial in user.post("/v1/ask", {})["trials"]] == [free.id]
        until(lambda: free.status()["leased"] == 0)
