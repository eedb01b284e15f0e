"""A worker's own faults, and its scheduler's doings, cost no attempt."""

import errno
import json
import os
import signal
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing

import psutil
import pytest

from lipgrad_client import Client, LipgradError
from tests.client.test_command_worker import is_alive, script
from tests.support.disks import fill, small_disk
from tests.support.leases import lease_states
from tests.support.objectives import bowl
from tests.support.processes import ROOT
from tests.support.proxy import Proxy
from tests.support.waiting import until

GOOD = """echo '{"f": 1}' > "$2" """


# With a page left the parameters fit, and it is the simulator that cannot write.
@pytest.mark.parametrize("leave", [0, 4096])
def test_a_full_disk_stops_the_worker(machine, user, leave):
    study, runs = user.study(max_trials=100), machine.folder / "lipgrad-runs"
    with small_disk(runs) as is_mounted:
        if not is_mounted:
            pytest.skip("mounting a tmpfs takes privileges")
        machine.run("work", study.id, "--max-trials", 1, *script(machine, GOOD))
        fill(runs, leave)
        assert "No space left" in machine.error("work", study.id, *script(machine, GOOD))
    assert study.status()["counts"] == {"completed": 1, "failed": 0, "pending": 1}
    assert lease_states(study, 2) == ["released"]


def test_a_program_that_has_vanished_stops_the_worker(machine, user):
    study = user.study()
    assert "cannot run" in machine.error("work", study.id, *script(machine, f'{GOOD}; rm "$0"'))
    assert [lease_states(study, trial) for trial in (1, 2)] == [["accepted"], ["released"]]


def test_an_objective_without_room_stops_the_worker(user):
    def objective(x):
        raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    study = user.study()
    with pytest.raises(LipgradError, match="at no cost in attempts"):
        user.client().work(objective, study=study.id)
    assert lease_states(study) == ["released"]


@pytest.mark.parametrize(
    ("body", "states"),
    [("print(x, flush=True)", ["released"]), ("raise OSError(32, '')", ["failed"])],
)
def test_an_output_that_nobody_reads_any_more_stops_the_worker(machine, user, body, states):
    study = user.study(max_trials=1, max_attempts=1)
    machine.write("loud.py", f"def f(x):\n    {body}\n")
    pipe = "| true" if "print" in body else ""
    machine.spawn(["sh", "-c", f"lipgrad work {study.id} --function loud:f {pipe}"]).wait()
    assert lease_states(study) == states


def test_a_template_that_does_not_fit_the_study_costs_no_attempt(machine, user):
    study = user.study()
    machine.write("case/deck", "{{a}} {{b}} {{c}}")
    options = ["--template", "case", "--fill", "deck", *script(machine, GOOD)]
    assert "{{c}} is no parameter" in machine.error("work", study.id, *options)
    assert lease_states(study) == ["released"]


def test_an_objective_that_cannot_be_called_takes_no_trial(user):
    async def later(x):
        return 1

    study, work = user.study(), user.client().work
    for objective, cause in ((lambda x, mesh: 1, "'mesh'"), (later, "async")):
        with pytest.raises(TypeError, match=cause):
            work(objective, study=study.id)
    with ProcessPoolExecutor(1) as pool, pytest.raises(LipgradError, match="process pool"):
        work(lambda x: 1, study=study.id, executor=pool)
    assert study.trials() == []


def test_instant_failures_slow_the_worker_down_and_the_study_warns(user, caplog):
    outcomes = iter([1])
    study = user.study(max_trials=100, max_attempts=1)
    work = user.client().work
    summary = work(lambda x: next(outcomes, None) or 1 / 0, study=study.id, max_time=3)
    assert summary.stop_reason == "max_time"
    assert summary.failed <= 12  # Five, and then rests of 0.25 s that grow.
    work(lambda x: 1 / 0, study=study.id, max_trials=6, give_up_after=0)
    assert "slows down" in caplog.text
    assert "in a row have failed" in "".join(study.status()["warnings"])
    work(bowl, study=study.id, max_trials=1)
    assert "in a row have failed" not in "".join(study.status()["warnings"])


def outlast_a_lease(study):
    [unattended] = study.ask()
    until(lambda: lease_states(study, unattended["id"]) == ["expired"])


def test_the_heartbeat_process_is_started_again_during_an_evaluation(user):
    def objective(x):
        children = psutil.Process().children()
        [keeper] = [c for c in children if "lipgrad_client.worker.keeper" in c.cmdline()]
        keeper.kill()
        outlast_a_lease(study)
        return lease_states(study) == ["live"] and 1

    study = user.study(lease_seconds=5)
    assert user.client().work(objective, study=study.id, max_trials=1).completed == 1


def test_heartbeats_go_on_after_a_proxys_404(user):
    def objective(x):
        proxy.own_reply = 404, {}
        until(lambda: proxy.answered)
        proxy.own_reply = None
        until(lambda: any(path.endswith("heartbeat") for path, *_ in proxy.exchanges))
        return 1

    study = user.study(lease_seconds=3)
    with closing(Proxy([user.url])) as proxy:
        summary = Client(proxy.url, user.token).work(objective, study=study.id, max_trials=1)
    assert summary.completed == 1


def test_an_objective_may_open_a_pool(machine, user):
    machine.write(
        "pooled.py",
        "import multiprocessing, time, lipgrad_client\n"
        "def f(x):\n"
        "    with multiprocessing.get_context('fork').Pool(2) as pool:\n"
        "        pool.apply_async(time.sleep, [600])\n"
        "        return pool.apply(sum, [x])\n"
        "lipgrad_client.Client().work(f, study='s')\n",
    )
    study = user.study(name="s", max_trials=5)
    worker = machine.spawn(["python", "pooled.py"])
    assert (worker.wait(), worker.log.read_text()) == (0, "")
    assert study.status()["counts"]["completed"] == 5


@pytest.mark.parametrize("ending", ["timeout", signal.SIGHUP, signal.SIGKILL])
def test_a_simulator_without_an_environment_is_ended_too(machine, user, ending):
    pids = machine.folder / "pids"
    body = f"setsid sleep 600 & echo $$ $! > {pids}.new; mv {pids}.new {pids}; wait"
    study = user.study(max_trials=1, max_attempts=1)
    timeout = ["--timeout", 2] if ending == "timeout" else []
    worker = machine.start("work", study.id, *timeout, "--", "env", "-i", "sh", "-c", body)
    until(pids.exists)
    if not timeout:
        worker.send_signal(ending)
    worker.wait()
    until(lambda: not any(is_alive(int(pid)) for pid in pids.read_text().split()))
    expected = {"timeout": "failed", signal.SIGHUP: "released", signal.SIGKILL: "live"}
    assert lease_states(study) == [expected[ending]]


def test_a_simulator_that_is_terminated_from_outside_gets_one_free_attempt(machine, user):
    study = user.study(max_trials=1, max_attempts=1)
    assert "signal 15" in machine.error("work", study.id, *script(machine, "kill $$"))
    assert lease_states(study) == ["released", "failed"]


@pytest.mark.parametrize(
    ("squeue", "limit"),
    [("exit 1", None), ("echo INVALID", None), ("echo UNLIMITED", "365d"), ("echo 5:00", "0:5:00")],
)
def test_the_slurm_recipe_takes_no_time_limit_by_guess(machine, squeue, limit):
    machine.write("bin/squeue", f"#!/bin/sh\n{squeue}\n", executable=True)
    machine.write("bin/lipgrad", '#!/bin/sh\necho "$@"\n', executable=True)
    env = {"PATH": f"{machine.folder}/bin:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
    job = machine.spawn(["bash", ROOT / "examples/slurm/workers.sbatch", "wing"], env)
    assert job.wait() == (0 if limit else 1)
    assert (f"--max-time {limit} " if limit else "no time limit") in job.log.read_text()


def test_a_dakota_driver_gets_only_the_files_that_it_names(machine, user):
    study = user.study(max_trials=1)
    body = 'test -s "$DAKOTA_PARAMETERS_FILE" && echo $# > "$DAKOTA_RESULTS_FILE"'
    machine.write("driver", f"#!/bin/sh\n{body}\n", executable=True)
    done = machine.run(
        "work", study.id, "--format", "dakota", "--json", "--", "./driver", "{results}"
    )
    assert (json.loads(done.stdout)["completed"], study.status()["best"]["f"]) == (1, 1)


def test_on_windows_the_error_names_the_platforms(user, monkeypatch):
    import lipgrad_client.worker.in_process  # noqa: F401

    client = user.client()
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        with pytest.raises(LipgradError, match="Linux and macOS; on Windows, run this in WSL"):
            client.work(bowl, study="any")
