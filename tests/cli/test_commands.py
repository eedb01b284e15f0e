import csv
import io
import json
import os
import pty
import re
import stat
import struct
import subprocess

import pytest

from lipgrad_cli.options import seconds
from tests.support.objectives import ripples
from tests.support.processes import LIPGRAD, SQUARE
from tests.support.waiting import until

STUDY = 'name = "wing"\nmax_trials = 20\n[parameters]\na = [-2, 3]\nb = [-1, 2]\n'
BOWL = "tests.support.objectives:bowl"


def test_a_first_start_needs_no_settings_and_saves_a_private_token(machine):
    server = machine.start("serve", "--port", 0)
    path = until(lambda: re.search("The admin token is in (.+)\n", server.log.read_text()))[1]
    assert stat.S_IMODE(os.stat(path).st_mode) == 0o600  # noqa: PTH116
    machine.write("wing.toml", STUDY)
    machine.run("study", "create", "wing.toml")
    assert (machine.folder / "lipgrad.db").exists()
    assert machine.folder.joinpath(path).read_text().strip() not in server.log.read_text()


def test_the_life_of_a_study(machine, user):
    machine.write("wing.toml", STUDY)
    created = machine.json("study", "create", "wing.toml")
    assert "wing: paused" in machine.run("study", "pause", "wing").stdout
    assert machine.json("study", "resume", created["id"])["state"] == "running"
    watcher = machine.start("study", "watch", "wing")
    machine.run("work", "wing", "--function", BOWL)
    assert watcher.wait() == 0
    assert "finished (max_trials), 20/20 trials" in watcher.log.read_text()
    assert "\x1b" not in watcher.log.read_text()
    assert re.search(r"wing .* finished \(max_trials\) +20/20", machine.run("study", "list").stdout)
    assert machine.json("study", "minima", "wing")[0]["x"] == pytest.approx([0.3, 0.3])
    assert machine.json("study", "extend", "wing", "--by", 5)["max_trials"] == 25
    assert machine.json("study", "set", "wing", "target=1")["stop_reason"] == "target"
    assert "its 20 results for good" in machine.error("study", "delete", "wing")
    machine.run("study", "delete", "wing", "--yes")
    assert "there is no study 'wing'" in machine.error("study", "show", "wing")


def test_a_terminal_gets_a_live_bar(machine, user):
    study = user.study(name="[bold]x", max_trials=2)
    study.evaluate(ripples)
    ours, theirs = pty.openpty()
    env = machine.env | {"TERM": "xterm", "COLUMNS": "120"}
    subprocess.run([*LIPGRAD, "study", "watch", study.id], env=env, stderr=theirs, check=True)
    shown = os.read(ours, 10_000).decode()
    assert "━" in shown
    assert "[bold]x: finished" in shown


def test_a_simulators_text_cannot_steer_the_terminal(machine, user):
    study = user.study()
    user.on(study.ask()[0], "fail", {"error": "\x1b[2Jmesh", "retry": False})
    assert r"\x1b[2Jmesh" in machine.run("study", "show", study.id).stdout
    assert machine.json("study", "retry", study.id) == {"ids": [1]}


def test_bad_input_is_one_line_that_names_its_cause(machine, user):
    machine.write("typo.toml", STUDY.replace("max_trials", "max_trails"))
    for arguments, cause in [
        (
            ["study", "create", "typo.toml"],
            "typo.toml: max_trails: unknown key; did you mean 'max_trials'?",
        ),
        (["study", "create", "absent.toml"], "absent.toml: No such file"),
        (["study", "list", "--token", "wrong"], "the token is unknown"),
        (["work", "wing"], "give either --function"),
        (["user", "list"], "a user token may not administer"),
        (["serve", "--port", 99999], "port (LIPGRAD_PORT)"),
    ]:
        assert cause in machine.error(*arguments)
    assert "not a time" in machine.error("work", "wing", "--timeout", "soon", status=2)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("90", 90),
        ("0.5s", 0.5),
        ("1h30m", 5400),
        ("01:30:00", 5400),
        ("0:1:05", 65),
        ("2-00:00:01", 172801),
    ],
)
def test_times(text, value):
    assert seconds(text) == value


def test_users_tokens_and_queues(machine, sqlite_server):
    machine.use(sqlite_server.admin)
    name = f"../{machine.folder.name}"
    machine.run("user", "create", name, "--weight", 2)
    assert machine.json("user", "set", name, "max_leases=4")["max_leases"] == 4
    machine.run("queue", "share", name, name)
    issued = machine.json(
        "token", "create", "--user", name, "--role", "viewer", "--expires-in", "2d"
    )
    assert issued["id"] in machine.run("token", "list").stdout
    assert name in machine.run("queue", "list", "--token", issued["token"]).stdout
    machine.run("queue", "unshare", name)
    machine.run("token", "revoke", issued["id"])
    assert "revoked" in machine.error("study", "list", "--token", issued["token"])


def bits(trials):
    return sorted(struct.pack("5d", *t["x"], t["f"], *t["gradient"]) for t in trials)


def test_export_and_import_keep_every_bit(machine, user):
    parameters = [SQUARE[0] | {"name": "f"}, SQUARE[1] | {"name": '=a,"b" é'}]
    source, copy, small = (
        user.study(parameters=parameters, max_trials=n) for n in (1203, 1300, 1100)
    )
    for trial, value in zip(source.ask(3), (-0.0, 5e-324, 1.7976931348623157e308), strict=True):
        user.on(trial, "tell", {"f": value, "gradient": [value, 1.234]})
    source.evaluate(ripples, batch=200)
    machine.run("study", "export", source.id, "--output", "all.csv")
    assert "max_trials" in machine.error("study", "import", small.id, "all.csv")
    assert (small.trials(), small.status()["state"]) == ([], "running")
    for _ in range(2):
        machine.run("study", "import", copy.id, "all.csv")
    assert (bits(copy.trials()), copy.status()["state"]) == (bits(source.trials()), "running")
    lines = machine.run("study", "export", source.id, "--format", "jsonl").stdout.splitlines()
    assert bits(map(json.loads, lines)) == bits(source.trials())


def test_a_spreadsheet_runs_none_of_the_exported_text(machine, user):
    study = user.study()
    user.on(
        study.ask(worker="@SUM(A1)")[0], "fail", {"error": '=HYPERLINK("x")\nmore', "retry": False}
    )
    [row] = csv.DictReader(io.StringIO(machine.run("study", "export", study.id).stdout))
    assert (row["worker"], row["error"]) == ("'@SUM(A1)", '\'=HYPERLINK("x")\nmore')
