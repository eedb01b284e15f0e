"""A seeded run of a constrained study in which servers, workers and the database die, replies get
lost, a worker's disk fills, and a backup is restored.

TEST_FAULTS=full runs it with 16 workers and 5000 trials.
"""

import json
import os
import random
import resource
from collections import Counter, defaultdict
from contextlib import closing
from itertools import pairwise

import psutil
import pytest

from tests.support.disks import fill, small_disk
from tests.support.objectives import FENCES
from tests.support.processes import Server
from tests.support.proxy import Proxy
from tests.support.rows import rows
from tests.support.tiling import assert_tiles
from tests.support.waiting import until

WORKERS, TRIALS, ROUNDS = (16, 5000, 6) if os.environ.get("TEST_FAULTS") == "full" else (4, 500, 2)

# Each evaluation has a value of its own, so the database shows which one it kept. It adds a byte to
# `begun`, and waits while that is as long as `allowed`, so the study never outruns the faults.
SIMULATOR = """
import json, os, random, sys, time
from pathlib import Path
from tests.support.objectives import fenced

home = Path.home()

def evaluate(x):
    result = fenced(x)
    return result | {"f": result["f"] + random.random() * 1e-9}

def record(x, result):
    with open(home / f"evaluations-{os.getpid()}.jsonl", "a") as file:
        file.write(json.dumps([x, result["f"]]) + "\\n")
    return result

def objective(x):
    while (home / "begun").stat().st_size >= (home / "allowed").stat().st_size:
        (home / f"held-{os.getpid()}").touch()
        time.sleep(0.05)
    with open(home / "begun", "a") as file:
        file.write(".")
    return record(x.tolist(), evaluate(x.tolist()))

if sys.argv[1:]:
    x = json.loads(Path(sys.argv[1]).read_text())["x"]
    Path(sys.argv[2]).write_text(json.dumps(result := evaluate(x)))
    record(x, result)
else:
    from lipgrad_client import Client
    Client().work(objective, study="faults")
"""


class Run:
    """A study with its servers and workers. Most methods are a fault."""

    def __init__(self, machine, cluster):
        self.machine, self.cluster, self.draw = machine, cluster, random.Random(7)
        self.db = cluster.new_database() if cluster else str(machine.folder / "faults.db")
        self.servers = [Server(machine, self.db, token="admin") for _ in range(2 if cluster else 1)]
        self.user = self.servers[0].admin.new_user()
        machine.use(self.user)
        self.study = self.user.study(
            name="faults", max_trials=TRIALS, lease_seconds=3, max_attempts=99, **FENCES
        )
        self.proxy = Proxy([server.url for server in self.servers], drop_rate=0.03)
        self.env = {"LIPGRAD_URL": self.proxy.url, "LIPGRAD_TOKEN": self.user.issue("worker").token}
        machine.write("simulator.py", SIMULATOR)
        self.begun, self.allowed = machine.write("begun", ""), machine.write("allowed", "")
        self.workers = [self.new_worker() for _ in range(WORKERS)]
        self.killed = set()
        self.replaced = []  # The trials of the database that the restore did away with.

    def new_worker(self):
        return self.machine.spawn(["python", "simulator.py"], self.env)

    def completed(self):
        return self.study.status()["counts"]["completed"]

    def allow(self, evaluations):
        os.truncate(self.allowed, evaluations)

    def advance(self, evaluations, further):
        self.allow(evaluations + further)
        until(lambda: self.begun.stat().st_size >= evaluations, "the workers", seconds=120)

    def hold_workers(self):
        """Each in the middle of an evaluation, with all its earlier results acknowledged."""
        folder = self.machine.folder
        self.allow(0)
        for path in list(folder.glob("held-*")):
            path.unlink()
        until(lambda: all((folder / f"held-{w.pid}").exists() for w in self.workers), seconds=120)

    def kill_worker(self):
        victim = self.workers.pop(self.draw.randrange(WORKERS))
        victim.kill()
        self.killed.add(victim.pid)
        self.workers.append(self.new_worker())

    def kill_server(self):
        victim = self.draw.choice(self.servers)
        victim.kill()
        victim.start()

    def crash_database(self):
        self.cluster.crash()
        self.cluster.start()

    def fill_disk(self):
        """Under one more worker, while the others stand still so that it gets its turn."""
        self.hold_workers()
        disk, before = self.machine.folder / "disk", self.completed()
        with small_disk(disk) as is_mounted:
            command = ["--workdir", disk, "--", "python", "simulator.py", "{params}", "{results}"]
            env = self.env | {"LIPGRAD_SPOOL": str(disk / "spool")}
            worker = self.machine.start("work", "faults", *command, env=env)
            until(lambda: self.completed() > before)
            if is_mounted:
                until(lambda: fill(disk) or worker.poll() is not None)
                assert "No space left" in worker.log.read_text()
            else:
                psutil.Process(worker.pid).rlimit(resource.RLIMIT_FSIZE, (0, 0))
            assert worker.wait() != 0

    def back_up(self):
        if self.cluster:
            self.cluster.dump(self.db)
        else:
            self.machine.run("db", "backup", "backup.db", "--db", self.db)

    def restore(self):
        """As the manual has it: what was acknowledged since the backup comes from an export."""
        self.hold_workers()
        self.replaced = self.study.trials()
        self.user.client().study(self.study.id).export(self.machine.folder / "since.jsonl")
        for server in self.servers:
            server.kill()
        if self.cluster:
            self.cluster.restore(self.db)
        else:
            self.machine.run("db", "restore", "backup.db", "--db", self.db, "--yes")
        for server in self.servers:
            server.start()
        assert self.completed() < sum(trial["state"] == "completed" for trial in self.replaced)
        self.machine.run("study", "import", "faults", "since.jsonl")


@pytest.mark.timeout(TRIALS // 2)
@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_nothing_is_lost_or_counted_twice(machine, request, kind):
    run = Run(machine, request.getfixturevalue("own_postgres") if kind == "postgres" else None)
    last = run.crash_database if run.cluster else run.kill_worker
    faults = [run.kill_server, run.kill_worker, run.kill_worker, last] * ROUNDS
    run.draw.shuffle(faults)
    faults[ROUNDS:ROUNDS] = [run.back_up, run.fill_disk, run.kill_worker, run.restore]
    step = TRIALS // (len(faults) + 3)
    with closing(run.proxy):
        for number, fault in enumerate(faults, start=1):
            run.advance(number * step, further=step)
            fault()
        run.allow(10 * TRIALS)
        assert [worker.wait() for worker in run.workers] == [0] * WORKERS
    assert run.proxy.dropped > 0
    assert {status for _, _, status, _ in run.proxy.exchanges} <= {200, 404, 409, 503}
    assert run.study.status()["counts"] == {"completed": TRIALS, "failed": 0, "pending": 0}
    trials = run.study.trials()
    assert len({tuple(trial["x"]) for trial in trials}) == TRIALS
    check_evaluations(run, trials)
    check_receipts(run, trials)
    check_leases(run, trials)
    boxes = run.study.boxes()
    assert_tiles([b["low"] for b in boxes], [b["high"] for b in boxes], [(-2, 3), (-1, 2)])


def values_on_record(trials):
    """By point: the value that counts, and those of duplicates."""
    values = defaultdict(set)
    for trial in trials:
        values[tuple(trial["x"])] |= {entry.get("f") for entry in (trial, *trial["leases"])}
    return values


def check_evaluations(run, trials):
    """Against the workers' own records. A kill can cut only its victim's last one short."""
    evaluated, finished = set(), set()
    for path in run.machine.folder.glob("evaluations-*"):
        own = [(tuple(x), f) for x, f in map(json.loads, path.read_text().splitlines())]
        evaluated.update(own)
        finished.update(own[:-1] if int(path.stem.split("-")[1]) in run.killed else own)
    counted = {tuple(trial["x"]): trial["f"] for trial in trials}
    assert counted.items() <= evaluated
    on_record = values_on_record(trials + run.replaced)
    assert [(x, f) for x, f in finished if x not in counted or f not in on_record[x]] == []
    assert all(t["constraints"] == {"radius": sum(v * v for v in t["x"])} for t in trials)
    assert list(run.machine.folder.glob("spool/*.json")) == []


def check_receipts(run, trials):
    asks = [(body, reply) for _, body, _, reply in run.proxy.exchanges if "trials" in reply]
    points = {trial["lease"]: tuple(trial["x"]) for _, reply in asks for trial in reply["trials"]}
    counted = {tuple(trial["x"]): trial["f"] for trial in trials}
    on_record, accepted = values_on_record(trials + run.replaced), Counter()
    for body, reply in asks:
        for sent, receipt in zip(body["results"], reply["results"], strict=True):
            x, status = points[sent["lease"]], receipt["status"]
            if status == "rejected":  # It is sent again, with its point.
                assert "x" not in sent
            else:
                assert sent["f"] in {"accepted": [counted[x]], "duplicate": on_record[x]}[status]
                accepted[x] += status == "accepted"
    assert max(accepted.values()) == 1
    assert len(accepted) > 0.99 * TRIALS


def check_leases(run, trials):
    imported = {tuple(trial["x"]) for trial in run.replaced if trial["state"] == "completed"}
    for trial in trials:
        states = Counter(lease["state"] for lease in trial["leases"])
        assert states["failed"] == 0
        assert states["accepted"] in ((0, 1) if tuple(trial["x"]) in imported else (1,))
    spans = rows(run.db, "SELECT trial, opened_at, closed_at, expires_at FROM leases ORDER BY 1, 2")
    # One that stands in for a lease that the restore lost has no length.
    granted = [span for span in spans if span.expires_at > span.opened_at]
    assert len(granted) < len(spans)
    # A late result reopens no lease but moves its closing time, so its expiry bounds it instead.
    for earlier, later in pairwise(granted):
        assert earlier.trial != later.trial or min(earlier[2:]) <= later.opened_at
