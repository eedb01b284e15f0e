"""A request's cost does not grow with the study. Work is counted, never timed."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from sqlalchemy import event
from starlette.testclient import TestClient

from lipgrad_service.api.app import create_app
from lipgrad_service.queue.watch import Watch
from lipgrad_service.service import Service
from lipgrad_service.settings import Settings
from lipgrad_service.storage.migrate import open_database
from tests.support.local import serving
from tests.support.objectives import ripples
from tests.support.processes import Api
from tests.support.rows import rows
from tests.support.waiting import until


class Meter:
    """Counts statements, and the steps of SQLite's virtual machine, which follow rows read."""

    def __init__(self, database):
        self.statements = self.steps = 0
        for engine in (database.reader, database.writer):
            event.listen(engine, "checkout", self._attach)

    def _attach(self, connection: sqlite3.Connection, *_):
        connection.set_trace_callback(lambda _: setattr(self, "statements", self.statements + 1))
        connection.set_progress_handler(lambda: setattr(self, "steps", self.steps + 1), 1)

    def cost(self, request):
        self.statements = self.steps = 0
        request()
        return self.statements, self.steps


@pytest.fixture(scope="module")
def metered(tmp_path_factory):
    async def rest(_):
        pass

    path = str(tmp_path_factory.mktemp("costs") / "a.db")
    with closing(open_database(path)) as database, pytest.MonkeyPatch.context() as patch:
        patch.setattr(Watch, "run", rest)  # Its own statements would be counted too.
        app = create_app(Service(Settings(), database, "token"))
        with TestClient(app, headers={"Authorization": "Bearer token"}) as http:
            api = Api("http://testserver", "token")
            api.http = http
            studies = [api.study(max_trials=9999, method="paper") for _ in range(2)]
            for study, trials in zip(studies, (300, 6000), strict=True):
                api.on(study.ask()[0], "fail", {"retry": False})
                study.evaluate(ripples, trials, batch=100)
            yield Meter(database), api, studies


@pytest.mark.parametrize(
    "route",
    [
        "",
        "/trials",
        "/trials?after=150",
        "/trials?order=newest",
        "/trials?state=failed",
        "/partition?after=99",
        "/minima",
    ],
)
def test_reading(metered, route):
    meter, api, studies = metered
    small, large = (meter.cost(lambda s=s: api.call("GET", s.path + route)) for s in studies)
    assert 0 < large[0] == small[0] <= 8
    assert large[1] <= 1.2 * small[1]


def test_listing_reads_no_trials(metered):
    meter, api, _ = metered
    assert meter.cost(lambda: api.get("/v1/studies"))[1] < 300


@pytest.mark.parametrize("action", ["tell", "heartbeat", "fail", "release"])
def test_reporting(metered, action):
    meter, api, studies = metered
    body = {"f": 50} if action == "tell" else None
    leased = [study.ask()[0] for study in studies]
    small, large = (meter.cost(lambda t=t: api.on(t, action, body)) for t in leased)
    assert 0 < large[0] == small[0] <= 8
    assert large[1] <= 1.2 * small[1]


def test_asking_writes_only_the_boxes_that_it_splits(metered):
    meter, api, (_, study) = metered
    before = study.status()["boxes"]
    statements, steps = meter.cost(
        lambda: api.post(f"{study.path}/ask", headers={"Idempotency-Key": "k"})
    )
    assert statements <= 8 + 1.5 * (study.status()["boxes"] - before)
    assert steps <= 200 * statements


def test_no_transaction_rewrites_a_matrix_and_the_cache_counts_them(metered):
    _, api, _ = metered
    N, M = 30, 100
    matrix = np.random.default_rng(1).random((M, N))
    study = api.study(
        parameters=[{"name": "t", "low": 0, "high": 1, "size": N}],
        constraints=[{"name": "c", "high": 2, "size": M}],
        linear=[{"coefficients": row, "high": N} for row in matrix.tolist()],
    )
    service = api.http.app.state.service
    leased = study.ask(3)
    before = service.lanes.cached_bytes
    derivatives = {"constraint_gradients": matrix.tolist(), "hessian": matrix[:N].tolist()}
    for trial in leased[:2]:
        api.on(trial, "tell", {"f": 1, "constraints": [2] * M, **derivatives})
    assert service.lanes.cached_bytes - before > 2 * 8 * (M + N) * N
    held = service.lanes.cached_bytes
    service.lanes.forget(study.id)
    api.on(leased[2], "heartbeat")
    assert service.lanes.cached_bytes == held
    [row] = rows(service.database.name, f"SELECT * FROM studies WHERE id = '{study.id}'")
    assert len(repr(row)) < len(repr(derivatives["hessian"])) / 4
    assert study.status()["best"]["hessian"] == derivatives["hessian"]


def test_postgres_keeps_no_plan_from_when_the_tables_were_empty(postgres, monkeypatch):
    monkeypatch.setattr("lipgrad_service.storage.postgres.PLAN_SECONDS", 0)
    db, trials = postgres.new_database(), 3000
    with serving(db) as api:
        api.study(max_trials=trials, method="paper").evaluate(ripples, batch=30)
    of_trials = "FROM pg_stat_user_tables WHERE relname = 'trials'"
    until(lambda: rows(db, f"SELECT n_tup_ins {of_trials}")[0][0] == trials)
    [(read,)] = rows(db, f"SELECT seq_tup_read + idx_tup_fetch {of_trials}")
    assert read < 200 * trials
