"""Metrics, logs, TLS, backups, moving, and a full disk."""

import json
import re
import resource
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from lipgrad import Solver
from lipgrad_client import LipgradError
from tests.support import tools
from tests.support.objectives import ripples, run
from tests.support.processes import Api, Server
from tests.support.rows import rows
from tests.support.waiting import until


def test_metrics_count_requests_and_trials(server, api):
    queue = f'{api.user} "quoted"'
    api.study(queue=queue).evaluate(ripples, 4)
    text = server.admin.issue("viewer").send("GET", "/metrics").text
    samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
    completed = {"queue": queue, "state": "completed"}
    assert [s.value for s in samples if (s.name, s.labels) == ("lipgrad_trials", completed)] == [4]
    assert "/v1/studies/{study_id}/ask" in {s.labels.get("route") for s in samples}


def test_the_api_docs_need_no_other_host(sqlite_server):
    page = sqlite_server.admin.send("GET", "/docs").text
    assert "://" not in page
    scripts = [part.partition('"')[0] for part in page.split('src="')[1:]]
    assert [sqlite_server.admin.send("GET", script).status_code for script in scripts] == [200]


def test_logs_can_be_json_lines(machine):
    server = Server(machine, "a.db", "--log-format", "json")
    study = server.admin.study(name='a "b"')
    server.stop()
    events = [json.loads(line) for line in server.log.splitlines() if line.startswith("{")]
    assert [event["event"] for event in events] == [
        "new database",
        "serving",
        "study created",
        "stopped",
    ]
    assert (events[2]["study"], events[2]["name"]) == (study.id, 'a "b"')


def test_tls_with_a_private_certificate_authority(machine):
    request = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=lipgrad"
    command = [tools.program("openssl"), *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=machine.folder, check=True, capture_output=True)
    server = Server(machine, "a.db", "--tls-cert", "cert.pem", "--tls-key", "key.pem")
    study = server.admin.study(max_trials=3)
    with pytest.raises(LipgradError, match="LIPGRAD_CA_FILE"):
        server.admin.client().studies()
    machine.use(server.admin)
    function = "tests.support.objectives:bowl"
    machine.run("work", study.id, "--function", function, env={"LIPGRAD_CA_FILE": "cert.pem"})
    assert server.url.startswith("https:")
    assert study.status()["counts"]["completed"] == 3


def test_a_backup_taken_under_load_can_be_served(machine):
    server = Server(machine, "a.db")
    study = server.admin.study(max_trials=10**5)
    with ThreadPoolExecutor() as threads:
        busy = threads.submit(study.evaluate, ripples)
        until(lambda: study.status()["counts"]["completed"] > 20)
        machine.run("db", "backup", "copy.db", "--db", "a.db")
        study.change(state="paused")
        points = busy.result()
    assert "never overwrites" in machine.error("db", "backup", "copy.db", "--db", "a.db")
    copied = study.through(Server(machine, "copy.db").admin).trials()
    assert len(copied) > 20
    assert [trial["x"] for trial in copied] == points[: len(copied)]


def test_a_study_moved_to_postgres_goes_on_with_the_same_points(machine, postgres, method):
    server, db = Server(machine, "a.db"), postgres.new_database()
    user = server.admin.new_user()
    study = user.study(method=method, max_trials=90)
    points = study.evaluate(ripples, 45)
    assert "another lipgrad process" in machine.error("db", "move", db, "--db", "a.db")
    server.stop()
    machine.run("db", "move", db, "--db", "a.db")
    assert "must be empty" in machine.error("db", "move", db, "--db", "a.db")
    points += study.through(Api(Server(machine, db).url, user.token)).evaluate(ripples)
    expected = run(Solver([(-2, 3), (-1, 2)], method=method, max_trials=90), ripples)
    assert points == [trial.x.tolist() for trial in expected]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_full_disk_acknowledges_nothing_and_the_worker_delivers_later(machine):
    """A limit on the size of the server's files stands in for the full disk."""
    server = Server(machine, machine.folder / "a.db")
    machine.use(server.admin)
    study = server.admin.study(max_trials=2)
    [held] = study.ask()
    machine.write("gated.py", GATED)
    worker = machine.start("work", study.id, "--function", "gated:f", "--max-trials", 1)
    until(lambda: study.status()["leased"] == 2)
    size = Path(f"{server.db}-wal").stat().st_size
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
    refused = server.admin.on(held, "tell", {"f": 1}, status=503)
    assert "disk" in refused["detail"]
    machine.write("go", "")
    until(lambda: re.search("disk.*trying again", worker.log.read_text()))
    assert rows(server.db, "SELECT id FROM trials WHERE f IS NOT NULL") == []
    assert study.status()["best"] is None
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert worker.wait() == 0
    assert server.admin.on(held, "tell", {"f": 1})["status"] == "accepted"
    assert [trial["f"] for trial in study.trials()] == [1, 42]


GATED = """
import os, time
def f(x):
    while not os.path.exists("go"):
        time.sleep(0.01)
    return 42, [0, 0]
"""
