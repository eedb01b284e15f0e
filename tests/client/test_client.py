import math
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial

import numpy as np
import pytest

from lipgrad import Parameter, minimize
from lipgrad_client import ApiError, Client, LipgradError, Unreachable
from tests.support.objectives import bowl, camel
from tests.support.postgres import free_port
from tests.support.processes import SQUARE
from tests.support.proxy import Proxy


@pytest.fixture
def client(user):
    with user.client() as made:
        yield made


def test_work_runs_a_study_to_its_end(client):
    study = client.create_study(name="camel", parameters=SQUARE, max_trials=60)
    summary = study.work(camel)
    status = client.study("camel").status()
    assert (summary.completed, summary.stop_reason, status.state) == (60, "finished", "finished")
    assert status.best.f == pytest.approx(-1.0316285) == study.minima()[0].f
    assert len(list(study.trials())) == 60
    assert len(list(study.partition())) > 1


def test_ask_and_tell_by_hand(client):
    study = client.create_study("a/b?c", [Parameter("k", 1e-3, 1, "log"), (0, 1)], 5)
    first, second, third = study.ask(3)
    assert list(first.params) == ["k", "x2"]
    assert study.tell(first.lease, np.float32(0.5), np.array([[1.0], [2.0]])) == "accepted"
    assert study.tell(second.lease, math.nan) == "failed"
    assert study.heartbeat(third.lease) == 60
    study.release(third.lease)
    with pytest.raises(ApiError, match="no longer live"):
        study.fail(third.lease, "too late")
    assert client.study("a/b?c").status().best.gradient == [1, 2]


def test_an_objective_gets_params_and_context_if_it_names_them(client):
    def objective(x, params, context):
        assert list(params.values()) == x.tolist()
        return context["level"], None

    study = client.create_study("s", SQUARE, 3, context={"level": 7})
    study.work(objective)
    assert study.status().best.f == 7


@pytest.mark.parametrize(
    ("objective", "context", "f"),
    [
        (partial(lambda x, params: params["a"], params={"a": 99}), None, 99),
        (partial(lambda x, context: context, context=99), 7, 99),
        (lambda x, params=np.full(2, 99): params[0], None, 99),  # noqa: B008
        (lambda x, params=None: params["a"], None, 1),
        (lambda x, context=99: context, None, 99),
        (lambda x, context=99: context, 7, 7),
    ],
)
def test_an_objective_keeps_values_of_its_own(client, objective, context, f):
    study = client.create_study("s", SQUARE, 1, context=context, x0=[[1, 0]])
    study.work(objective)
    assert study.status().best.f == f


def test_an_export_follows_a_link_and_never_belies_its_ending(client, tmp_path):
    study = client.create_study("s", SQUARE, 1)
    (tmp_path / "latest.csv").symlink_to("march.csv")
    study.export(tmp_path / "latest.csv")
    assert (tmp_path / "latest.csv").is_symlink()
    assert "x.a" in (tmp_path / "march.csv").read_text(encoding="utf-8")
    with pytest.raises(LipgradError, match="CSV or JSON Lines"):
        study.export(tmp_path / "march.json")


def test_exceptions_and_values_that_are_not_finite_become_failures(client):
    def objective(x):
        return bowl(x) if -1 < x[0] < 2 else (math.inf, None) if x[0] < 0 else 1 / 0

    study = client.create_study("s", SQUARE, 40, max_attempts=1)
    study.work(objective)
    causes = {trial.error.partition("\n")[0] for trial in study.trials("failed")}
    assert causes == {"f is inf", "ZeroDivisionError: division by zero"}


def test_a_typo_stops_the_worker_before_it_burns_the_budget(client):
    study = client.create_study("s", SQUARE, 500)
    with pytest.raises(LipgradError, match=r"every evaluation so far has failed.*AttributeError"):
        study.work(lambda x: x.sine())
    status = study.status()
    assert (status.counts.failed + status.counts.pending, status.leased) == (5, 0)


def test_finite_differences_report_their_true_cost(client):
    study = client.create_study("s", SQUARE, 10)
    assert study.work(lambda x: bowl(x)[0], differences="central").evaluations == 50
    assert [trial.info for trial in study.trials()] == [{"evaluations": 5}] * 10
    assert study.status().best.f < 1e-12


def test_one_slow_trial_holds_up_no_other(client):
    first, others_done, count = threading.Lock(), threading.Event(), []

    def objective(x):
        if first.acquire(blocking=False):
            assert others_done.wait(60)
        count.append(1)
        if len(count) == 29:
            others_done.set()
        return bowl(x)

    with ThreadPoolExecutor(2) as executor:
        assert (
            client.create_study("s", SQUARE, 30).work(objective, executor=executor).completed == 30
        )


def test_a_dask_cluster_is_kept_full(client):
    from distributed import Event, LocalCluster

    def meeting(label):
        def objective(x):
            """The first trial waits until one that comes much later has run elsewhere."""
            if x.tolist() == [0.5, 0.5]:
                assert Event(label).wait(60)
            elif x.tolist() == [-2, -1]:
                Event(label).set()
            return float(x @ x), 2 * x

        return objective

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        cluster.get_client() as dask,
    ):
        executor = dask.get_executor(pure=False)
        assert (
            minimize(meeting("a"), [(-2, 3), (-1, 2)], executor=executor, max_trials=60).fun < 1e-12
        )
        study = client.create_study("s", SQUARE, 60)
        assert study.work(meeting("b"), executor=executor).completed == 60
        assert study.status().best.f < 1e-12


def test_lost_replies_neither_lose_a_result_nor_strand_a_lease(user):
    study = user.study(max_trials=40)
    with closing(Proxy([user.url], drop_rate=0.3)) as proxy:
        assert Client(proxy.url, user.token).work(bowl, study=study.name).completed == 40
    assert proxy.dropped > 5
    assert [len(trial["leases"]) for trial in study.trials()] == [1] * 40


def test_limits_stop_a_worker(client):
    study = client.create_study("s", SQUARE, 50)
    assert vars(study.work(bowl, max_trials=7, batch=3))["completed"] == 7
    assert study.work(bowl, max_time=0).stop_reason == "max_time"
    study.pause()
    assert study.work(bowl, max_idle=0.1).stop_reason == "max_idle"
    assert vars(study.status().counts) == {"completed": 7, "failed": 0, "pending": 0}


def test_a_frame_has_a_row_per_trial(client):
    study = client.create_study("s", SQUARE, 6)
    study.work(bowl)
    frame = study.to_pandas()
    assert frame[["x.a", "x.b"]].to_numpy().tolist() == [trial.x for trial in study.trials()]
    assert frame["f"].min() == study.status().best.f


def test_a_wrong_address_or_a_missing_token_is_named():
    url = f"http://127.0.0.1:{free_port()}"
    with pytest.raises(Unreachable, match=f"cannot reach {url}"):
        Client(url, "token").studies()
    with pytest.raises(LipgradError, match="set LIPGRAD_TOKEN"):
        Client(url)
    with pytest.raises(LipgradError, match="must look like"):
        Client("localhost:8470", "token")


def test_a_worker_imports_no_server_code_and_help_imports_nothing_heavy():
    def imported(modules):
        script = f"import sys, {modules}; print(*sys.modules)"
        return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())

    server = {"lipgrad_service", "fastapi", "sqlalchemy", "alembic", "pydantic", "scipy"}
    assert not imported("lipgrad_cli.main") & {*server, "numpy", "httpx", "rich"}
    worker = "lipgrad_client.client, lipgrad_client.worker.loop, lipgrad_client.worker.command"
    assert not imported(worker) & server


def test_a_cancelled_evaluation_is_given_back(client):
    class Fickle(ThreadPoolExecutor):
        cancelled = Future()

        def submit(self, *arguments):
            if self.cancelled.done():
                return super().submit(*arguments)
            self.cancelled.cancel()
            return self.cancelled

    study = client.create_study("s", SQUARE, 4)
    with Fickle(2) as executor:
        assert study.work(bowl, executor=executor).completed == 4
