"""`lipgrad work --function` as a real process."""

import signal
from contextlib import closing

import psutil
import pytest

from tests.service.test_operations import GATED
from tests.support.leases import lease_states, open_asks
from tests.support.processes import Server
from tests.support.proxy import Proxy
from tests.support.waiting import until

BOWL = "tests.support.objectives:bowl"


def test_jobs_run_at_once(machine, user):
    machine.write("gated.py", GATED)
    study = user.study(max_trials=7)
    worker = machine.start("work", study.name, "--function", "gated.py:f", "--jobs", 3)
    until(lambda: study.status()["leased"] == 3)
    machine.write("go", "")
    assert worker.wait() == 0
    assert "This worker completed 7 and failed 0" in worker.log.read_text()


@pytest.mark.parametrize(
    "command", [["lipgrad", "work", "s", "--function", "hog:f"], ["python", "hog.py"]]
)
def test_heartbeats_go_on_while_the_objective_holds_the_gil(machine, user, command):
    machine.write(
        "hog.py",
        "import ctypes, lipgrad_client\n"
        "def f(x): ctypes.PyDLL(None).sleep(7); return 1, [0, 0]\n"
        "if __name__ == '__main__': lipgrad_client.Client().work(f, study='s')\n",
    )
    study = user.study(name="s", max_trials=1, lease_seconds=4, max_attempts=1)
    assert machine.spawn(command).wait() == 0
    assert [(t["attempts"], t["leases"][0]["error"]) for t in study.trials()] == [(1, None)]


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_releases_the_leases(machine, user, number, status):
    machine.write("gated.py", GATED)
    study = user.study()
    worker = machine.start("work", study.id, "--function", "gated:f", "--jobs", 2)
    until(lambda: study.status()["leased"] == 2)
    worker.send_signal(number)
    assert worker.wait() == status
    assert [lease_states(study, trial) for trial in (1, 2)] == [["released"]] * 2
    assert "Traceback" not in worker.log.read_text()


def test_on_sigusr1_a_worker_finishes_what_is_running_and_stops(machine, user):
    machine.write("gated.py", GATED)
    study = user.study()
    worker = machine.start("work", study.id, "--function", "gated:f", "--jobs", 2)
    until(lambda: len(psutil.Process(worker.pid).children()) == 3)  # With its heartbeats.
    worker.send_signal(signal.SIGUSR1)
    machine.write("go", "")
    assert worker.wait() == 0
    assert study.status()["counts"] == {"completed": 2, "failed": 0, "pending": 0}
    assert "Stopped on SIGUSR1" in worker.log.read_text()


def test_on_sigusr1_an_idle_worker_stops(machine, user, sqlite_server):
    study = user.study()
    study.change(state="paused")
    worker = machine.start("work", study.id, "--function", BOWL, "--json")
    until(lambda: open_asks(sqlite_server))
    worker.send_signal(signal.SIGUSR1)
    assert worker.wait() == 0
    assert '"stop_reason": "drained"' in worker.log.read_text()


def test_a_worker_rides_out_an_outage(machine):
    server = Server(machine, "a.db")
    machine.use(server.admin)
    machine.write("gated.py", GATED)
    study = server.admin.study(max_trials=4)
    worker = machine.start("work", study.id, "--function", "gated:f")
    until(study.trials)
    server.kill()
    machine.write("go", "")
    until(lambda: "trying again" in worker.log.read_text())
    server.start()
    assert worker.wait() == 0
    assert [len(trial["leases"]) for trial in study.through(server.admin).trials()] == [1] * 4


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_worker_ended_between_evaluating_and_reporting_loses_no_result(machine, user, number):
    machine.write("once.py", "def f(x): return 42, [1, 2]")
    study = user.study(max_trials=1)
    with closing(Proxy([user.url])) as proxy:
        proxy.swallows = lambda body: b'"f"' in body
        worker = machine.start("work", study.id, "--function", "once:f", "--url", proxy.url)
        until(lambda: proxy.swallowed)
        worker.send_signal(number)
        worker.wait()
    assert study.status()["best"] is None
    assert machine.json("work", study.id, "--function", BOWL)["completed"] == 0
    assert study.status()["best"]["f"] == 42
    assert not list((machine.folder / "spool").iterdir())


def test_a_crash_or_a_timeout_costs_one_attempt_and_not_the_worker(machine, user):
    machine.write(
        "moody.py",
        "import os, signal\n"
        "def f(x):\n"
        "    if x[0] == 1: os.kill(os.getpid(), signal.SIGKILL)\n"
        "    if x[0] == 2: signal.pause()\n"
        "    return 1, [0, 0]\n",
    )
    study = user.study(max_trials=3, max_attempts=1, x0=[[1, 0], [2, 0], [3, 0]])
    machine.run("work", study.id, "--function", "moody:f", "--timeout", "2s")
    crashed, slow, fine = study.trials()
    assert "killed by signal 9" in crashed["error"]
    assert "timed out after 2 s" in slow["error"]
    assert fine["f"] == 1


def test_a_function_that_cannot_be_loaded_takes_no_trial(machine, user):
    study = user.study()
    assert "No module named 'nowhere'" in machine.error("work", study.id, "--function", "nowhere:f")
    assert "there is no study 'wnig'" in machine.error("work", "wnig", "--function", BOWL)
    assert study.trials() == []


def test_a_worker_token_serves_a_queue(machine, user):
    studies = [user.study(queue="cfd", max_trials=4) for _ in range(2)]
    other = user.study()
    machine.use(user.issue("worker", queues=["cfd"]))
    summary = machine.json("work", "--queue", "cfd", "--function", BOWL, "--max-idle", "0.5")
    assert (summary["completed"], summary["stop_reason"]) == (8, "max_idle")
    assert ([study.status()["state"] for study in studies], other.trials()) == (
        ["finished"] * 2,
        [],
    )


def test_what_an_objective_prints_stays_out_of_the_json(machine, user):
    machine.write("loud.py", "def f(x): print('iteration 1'); return 1, [0, 0]")
    study = user.study(max_trials=2)
    assert machine.json("work", study.id, "--function", "loud:f")["completed"] == 2
