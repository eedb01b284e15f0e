"""`lipgrad work STUDY -- program`."""

import json
import signal
import sys
import uuid
from contextlib import closing

import psutil
import pytest

from lipgrad_client.errors import EvaluationFailed, Unsuited
from lipgrad_client.models import LeasedTrial
from lipgrad_client.worker.command import CommandRunner, Simulator
from tests.support.leases import lease_states
from tests.support.waiting import until

# They write 1.0625 and the gradient (0.5, −2) at the point (0.25, −1).
SIMULATORS = {
    "json": """jq '{f: (.x[0]*.x[0] + .x[1]*.x[1]),
                     gradient: (.params | map_values(2 * .))}' "$1" > "$2" """,
    "plain": """awk '{f += $1*$1; g = g " " 2*$1} END {print f, g}' "$1" > "$2" """,
    "dakota": """awk 'NR == 2 || NR == 3 {f += $1*$1; g = g " " 2*$1}
                      END {print f, "obj_fn\\n[" g "]"}' "$1" > "$2" """,
}
# Its descendants leave the process group and the session, and ignore SIGTERM.
FAMILY = """#!/bin/sh
trap '' TERM
(setsid sh -c 'echo $$ >> "$HOME/pids"; exec sleep 600' &)
sh -c 'sleep 600 & echo $! >> "$HOME/pids"; wait' &
echo $$ >> "$HOME/pids"
wait
"""


def script(machine, body):
    machine.write("simulate", f"#!/bin/sh\n{body}\n", executable=True)
    return ["--", "./simulate", "{params}", "{results}"]


@pytest.mark.parametrize("format", SIMULATORS)
def test_each_format(machine, user, format):
    study = user.study(queue="q", max_trials=1, x0=[[0.25, -1]])
    options = ["--queue", "q", "--format", format, "--max-trials", 1]
    machine.run("work", *options, *script(machine, SIMULATORS[format]))
    best = study.status()["best"]
    assert (best["f"], best["gradient"]) == (1.0625, [0.5, -2])
    assert not list((machine.folder / "lipgrad-runs").iterdir())


PYTHON_READER = f"""{sys.executable} -c 'import json, sys; print({{}})' "$1" > "$2" """


@pytest.mark.parametrize(
    ("given", "body", "needed"),
    [
        ("json", SIMULATORS["plain"], "plain"),
        ("dakota", SIMULATORS["plain"], "plain"),
        ("json", SIMULATORS["dakota"], "dakota"),
        ("plain", SIMULATORS["dakota"], "dakota"),
        ("plain", SIMULATORS["json"], "json"),
        ("plain", """echo '{"f": 1}' > "$2" """, "json"),
        ("dakota", PYTHON_READER.format("json.load(open(sys.argv[1]))"), "json"),
        ("json", PYTHON_READER.format("list(map(float, open(sys.argv[1])))"), "plain"),
        ("json", "cat params.in", "dakota"),
        ("json", "echo 1 2 3 > results.txt", "plain"),
        ("json", 'echo nan > "$2"', None),
        ("json", "echo diverged >&2; exit 1", None),
        ("plain", 'echo 1 2 > "$2"', None),
    ],
)
def test_a_first_run_shows_the_format_that_a_simulator_needs(machine, given, body, needed):
    command = [word.replace("./", f"{machine.folder}/") for word in script(machine, body)[1:]]
    simulator = Simulator(command, given, machine.folder / "runs")
    trial = LeasedTrial("s", 1, "lease", [0.25, -1.0], {"a": 0.25, "b": -1.0}, None, 60)
    with closing(CommandRunner(simulator, f"{uuid.uuid4().hex}/", 1, None, None)) as runner:
        error = runner.submit(trial).exception()
    assert isinstance(error, EvaluationFailed)
    assert isinstance(error, Unsuited) == (f"need --format {needed}:" in str(error)) == bool(needed)


def test_the_wrong_format_stops_a_worker_after_one_run_and_costs_the_study_nothing(machine, user):
    study = user.study(max_trials=3)
    command = script(machine, f'echo >> "$HOME/runs"\n{SIMULATORS["plain"]}')
    assert "--format plain" in machine.run("work", study.id, *command, status=1).stderr
    assert (machine.folder / "runs").read_text() == "\n"
    machine.run("work", study.id, "--format", "plain", *command)
    assert [(trial["state"], trial["error"]) for trial in study.trials()] == [
        ("completed", None)
    ] * 3


def test_names_and_context_stay_data_and_the_token_stays_out(machine, user):
    hostile = "$(touch ~/pwned); `touch ~/pwned` {results}"
    parameters = [{"name": hostile, "low": 0, "high": 1}]
    study = user.study(name=f"../{hostile}", parameters=parameters, context=hostile, max_trials=1)
    body = """env > env; echo '{"f": 1}' > "$2" """
    machine.run("work", study.name, "--keep", *script(machine, body))
    [directory] = (machine.folder / "lipgrad-runs").iterdir()
    given = json.loads((directory / "params.json").read_text())
    assert (list(given["params"]), given["context"], "lease" in given) == (
        [hostile],
        hostile,
        False,
    )
    assert user.token not in (directory / "env").read_text()
    assert not (machine.folder / "pwned").exists()


def test_a_template_seeds_each_directory_with_the_values_filled_in(machine, user):
    machine.write("case/deck.in", "{{a}}\n{{ b:10.3f}}\n")
    machine.write("case/run.sh", "awk '{f += $1} END {print f, 1, 1}' deck.in")
    study = user.study(max_trials=2, x0=[[0.125, 1], [2, -0.5]])
    options = ["--format", "plain", "--template", "case", "--fill", "deck.in", "--results", "-"]
    machine.run("work", study.id, *options, "--", "sh", "run.sh")
    assert [trial["f"] for trial in study.trials()] == [1.125, 1.5]


def test_a_failure_records_the_status_and_the_end_of_stderr_and_keeps_its_directory(machine, user):
    study = user.study(max_trials=1, max_attempts=2)
    command = script(machine, "seq 100000 >&2; printf 'bad \\0\\377 mesh' >&2; exit 3")
    assert "exit status 3" in machine.error("work", study.id, *command)
    [trial] = study.trials()
    assert "exit status 3" in trial["error"]
    assert trial["error"].endswith("100000\nbad \ufffd\ufffd mesh")
    kept = list((machine.folder / "lipgrad-runs").iterdir())
    assert len(kept) == 2
    assert any(str(directory) in trial["error"] for directory in kept)


def family(machine):
    path = machine.folder / "pids"
    pids = until(lambda: path.exists() and len(found := path.read_text().split()) == 3 and found)
    return list(map(int, pids))


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("ending", ["timeout", signal.SIGTERM, signal.SIGKILL])
def test_no_descendant_outlives_its_evaluation(machine, user, ending):
    machine.write("family", FAMILY, executable=True)
    study = user.study(max_trials=1, max_attempts=1)
    timeout = ["--timeout", 2] if ending == "timeout" else []
    worker = machine.start("work", study.id, *timeout, "--", "./family")
    pids = family(machine)
    if not timeout:
        worker.send_signal(ending)
    worker.wait()
    if ending == signal.SIGKILL:
        until(lambda: not any(map(is_alive, pids)))
    assert not any(map(is_alive, pids))
    expected = {"timeout": "failed", signal.SIGTERM: "released", signal.SIGKILL: "live"}
    assert lease_states(study) == [expected[ending]]


def test_finite_differences_run_the_command_for_each_parameter(machine, user):
    study = user.study(max_trials=1, x0=[[3, 2]])
    command = script(machine, """awk '{f += $1*$1} END {printf "%.17g", f}' "$1" > "$2" """)
    done = machine.run("work", study.id, "--format", "plain", "--differences", "forward", *command)
    assert "in 3 runs" in done.stdout
    assert study.status()["best"]["gradient"] == pytest.approx([6, 4], rel=1e-6)


def test_a_program_that_cannot_run_takes_no_trial(machine, user):
    study = user.study()
    machine.write("plain", "")
    assert "there is no program ./nope" in machine.error("work", study.id, "--", "./nope")
    assert "not executable" in machine.error("work", study.id, "--", "./plain")
    assert study.trials() == []


def test_what_a_run_writes_after_it_was_told_to_stop_is_no_result(machine, user):
    study = user.study()
    body = """trap : TERM; sleep 600 & touch ~/started; wait; echo '{"f": -999}' > "$2" """
    worker = machine.start("work", study.id, *script(machine, body))
    until((machine.folder / "started").exists)
    worker.terminate()
    assert worker.wait() == 143
    assert lease_states(study) == ["released"]


def test_a_good_runs_directory_stays_until_its_result_is_safe(machine):
    path = machine.write("f", """#!/bin/sh\necho '{"f": 1}' > results.json""", executable=True)
    runs, trial = machine.folder / "runs", LeasedTrial("s", 1, "lease", [0.0], {"a": 0.0}, None, 9)
    simulator = Simulator([str(path)], folder=runs)
    with closing(CommandRunner(simulator, uuid.uuid4().hex, 1, None, None)) as runner:
        assert runner.submit(trial).result().f == 1
        assert len(list(runs.glob("*/results.json"))) == 1
        runner.tidy(trial)
        assert not list(runs.iterdir())


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("#!/bin/sh\r\n", "Windows line break"),
        ("echo 1\n", "must start with a line such as #!"),
        ("#!/bin/sh\necho 1 2 3 > results.json", "is --format plain missing?"),
        ("#!/bin/sh\necho no mesh >&2; exit 2", "exit status 2: no mesh"),
    ],
)
def test_the_usual_slips_are_named(machine, user, text, hint):
    machine.write("simulate", text, executable=True)
    study = user.study(max_trials=1, max_attempts=1)
    assert hint in machine.error("work", study.id, "--", "./simulate")


def test_a_template_that_would_hide_a_parameter_or_a_step_is_pointed_out(machine, user):
    machine.write("case/deck.in", "{{a:12.5e}}")
    options = ["work", user.study(max_trials=2).id, "--template", "case", "--fill", "deck.in"]
    command = script(machine, """echo '{"f": 1}' > "$2" """)
    assert "rounds its values" in machine.error(*options, "--differences", "forward", *command)
    assert machine.run(*options, *command).stderr.count("the template has no place for b") == 1


@pytest.mark.parametrize("results", ["/shared.txt", "../out.txt", "./params.json"])
def test_a_results_file_that_need_not_be_the_runs_own_is_refused(machine, user, results):
    study = user.study()
    assert "--results" in machine.error("work", study.id, "--results", results, "--", "true")
    assert study.trials() == []
