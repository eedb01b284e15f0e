"""The shell and JavaScript workers, against a real server."""

import shutil
import signal
from contextlib import closing

import pytest

from tests.support import tools
from tests.support.leases import lease_states
from tests.support.processes import ROOT
from tests.support.proxy import Proxy
from tests.support.waiting import until

# Both wait for the file "go" without yielding, fail at a = 3, give too long a gradient at
# a = 2.5, fail for good at a = 2.6, give NaN at a = 2.7, have too much to say at a = 2.8, and are
# a bowl with a constraint and other outputs elsewhere.
SHELL = """#!/bin/sh
until [ -e go ]; do sleep 0.02; done
jq 'if .params.a == 3 then error("bad mesh")
    elif .params.a == 2.5 then {f: 1, gradient: [1, 2, 3]}
    elif .params.a == 2.6 then {error: "it folds", retry: false}
    elif .params.a == 2.7 then {f: nan}
    else {f: (.x | map(. * .) | add), gradient: (.x | map(2 * .)), constraints: {lift: .x[1]},
          constraint_gradients: [[0, 1]], residuals: [1e-9],
          log: (if .params.a == 2.8 then "x" * 99999 else "ok" end)} end'
"""
JAVASCRIPT = """
import { existsSync } from "node:fs";
export default function ({ x, params }) {
  while (!existsSync("go")) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
  if (params.a === 3) throw new Error("bad mesh");
  if (params.a === 2.5) return { f: 1, gradient: [1, 2, 3] };
  if (params.a === 2.6) return { error: "it folds", retry: false };
  if (params.a === 2.7) return { f: NaN };
  return {
    f: x[0] ** 2 + x[1] ** 2, gradient: Float64Array.from(x, (t) => 2 * t),
    constraints: { lift: x[1] },
    constraint_gradients: [Float64Array.of(0, 1)], residuals: [1e-9], big: 1n,
    log: params.a === 2.8 ? "x".repeat(99999) : "ok",
  };
}
"""


@pytest.fixture(params=["shell", "javascript"])
def start(request, machine, user):
    if request.param == "shell":
        tools.program("curl"), tools.program("jq")
        program, objective = [ROOT / "clients/shell/worker.sh"], machine.write("f.sh", SHELL, True)
    else:
        program = [tools.program("node"), ROOT / "clients/javascript/worker.mjs"]
        objective = machine.write("f.mjs", JAVASCRIPT)
    machine.use(user.issue("worker"))
    yield lambda study, **env: machine.spawn([*program, study.name, objective], env)
    machine.write("go", "")


def test_it_finishes_a_study_through_failures_and_lost_replies(machine, user, start):
    study = user.study(max_trials=8, x0=[[1, 1], [3, 0]], max_attempts=1)
    machine.write("go", "")
    with closing(Proxy([user.url], drop_rate=0.2, seed=1)) as proxy:
        worker = start(study, LIPGRAD_URL=proxy.url)
        assert worker.wait() == 0, worker.log.read_text()
    assert proxy.dropped > 0
    assert [len(trial["leases"]) for trial in study.trials()] == [1] * 8
    assert "bad mesh" in study.trials(state="failed")[0]["error"]
    assert study.status()["best"]["f"] < 1e-12


def test_it_passes_on_constraints_other_outputs_and_certain_failures(machine, user, start):
    x0 = [[1, 0.5], [2.6, 0], [2.7, 0], [2.8, 0]]
    study = user.study(max_trials=4, x0=x0, constraints=[{"name": "lift", "low": 0}])
    machine.write("go", "")
    worker = start(study)
    assert worker.wait() == 0
    assert "Terminated" not in worker.log.read_text()
    good, folded, nan, talkative = study.trials()
    assert (good["constraints"], good["constraint_gradients"]) == ({"lift": 0.5}, [[0, 1]])
    assert (good["info"]["residuals"], good["info"]["log"]) == ([1e-9], "ok")
    assert [(t["state"], t["attempts"]) for t in (folded, nan)] == [("failed", 1), ("failed", 2)]
    assert (talkative["state"], talkative["info"]) == ("completed", None)


def test_a_refused_result_fails_its_attempt_and_is_kept(machine, user, start):
    study = user.study(max_trials=2, x0=[[2.5, 0]], max_attempts=1)
    machine.write("go", "")
    assert start(study).wait() == 0
    assert "3 values, but there are 2" in study.trials(state="failed")[0]["error"]
    assert len(list((machine.folder / "spool").glob("*/*"))) == 1


def test_it_sends_heartbeats_and_releases_its_lease_on_sigterm(user, start):
    study = user.study(lease_seconds=2)
    worker = start(study)
    until(study.trials)
    [unattended] = study.ask()
    until(lambda: lease_states(study, unattended["id"]) == ["expired"])
    worker.send_signal(signal.SIGTERM)
    assert worker.wait() == 143
    assert lease_states(study) == ["released"]


def test_it_delivers_the_result_that_an_earlier_worker_kept(machine, user, start):
    study = user.study(max_trials=1)
    machine.write("go", "")
    with closing(Proxy([user.url])) as proxy:
        proxy.swallows = lambda body: b'"f"' in body
        worker = start(study, LIPGRAD_URL=proxy.url)
        until(lambda: proxy.swallowed)
        worker.kill()
    assert start(study).wait() == 0
    assert lease_states(study) == ["accepted"]


def test_it_delivers_a_result_that_it_cannot_keep(machine, user, start):
    study = user.study(max_trials=1)
    worker = start(study)
    until(study.trials)
    shutil.rmtree(machine.folder / "spool")
    machine.write("go", "")
    assert worker.wait() == 0
    assert lease_states(study) == ["accepted"]


def test_it_rides_out_a_proxys_404(machine, user, start):
    study = user.study(max_trials=1)
    with closing(Proxy([user.url])) as proxy:
        worker = start(study, LIPGRAD_URL=proxy.url)
        until(lambda: proxy.exchanges)
        proxy.own_reply = 404, {}
        machine.write("go", "")
        until(lambda: proxy.answered > 2)
        proxy.own_reply = None
        assert worker.wait() == 0
    assert lease_states(study) == ["accepted"]


def test_it_delivers_a_file_that_was_never_renamed_by_its_point(machine, user, start):
    study = user.study(max_trials=1)
    for folder in ("shell", "javascript"):
        machine.write(f"spool/{folder}/.{study.id}-7-{'0' * 16}", '{"f": 4, "x": [1, 2]}')
        machine.write(f"spool/{folder}/.{study.id}-8-{'0' * 16}", '{"f": 4')
    worker = start(study)
    assert worker.wait() == 0
    assert [(trial["x"], trial["f"]) for trial in study.trials()] == [([1, 2], 4)]
    assert f"{study.id}-8-" in worker.log.read_text()


def test_the_shell_worker_copes_with_a_command_that_ends_at_once(machine, user):
    tools.program("curl"), tools.program("jq")
    study = user.study(max_trials=12)
    worker = machine.spawn([ROOT / "clients/shell/worker.sh", study.id, "echo", '{"f": 1}'])
    assert worker.wait() == 0
    assert study.status()["counts"]["completed"] == 12
