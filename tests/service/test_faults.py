"""A seeded run in which servers, workers and the database die, and replies get lost.

TEST_FAULTS=full runs it with 16 workers and 5000 trials.
"""

import json
import os
import random
from collections import Counter
from contextlib import closing
from itertools import pairwise

import httpx
import pytest

from tests.support.processes import Server
from tests.support.proxy import Proxy
from tests.support.rows import rows
from tests.support.tiling import assert_tiles
from tests.support.waiting import until

WORKERS, TRIALS, ROUNDS = (16, 5000, 6) if os.environ.get("TEST_FAULTS") == "full" else (4, 500, 2)

# Each evaluation has a value of its own, so the database shows which one it kept.
WORKER = """
import json, os, random
from lipgrad_client import Client
from tests.support.objectives import ripples

record = open(f"evaluations-{os.getpid()}.jsonl", "a", buffering=1)

def objective(x):
    f, gradient = ripples(x.tolist())
    f += random.random() * 1e-9
    record.write(json.dumps([x.tolist(), f]) + "\\n")
    return f, gradient

Client().work(objective, study="faults")
"""


@pytest.mark.timeout(TRIALS // 2)
@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_nothing_is_lost_or_counted_twice(machine, request, kind):
    draw = random.Random(7)
    cluster = request.getfixturevalue("own_postgres") if kind == "postgres" else None
    db = cluster.new_database() if cluster else str(machine.folder / "faults.db")
    servers = [Server(machine, db, token="admin") for _ in range(2 if cluster else 1)]
    user = servers[0].admin.new_user()
    study = user.study(name="faults", max_trials=TRIALS, lease_seconds=3, max_attempts=99)
    machine.write("worker.py", WORKER)

    def completed():
        try:
            return user.send("GET", study.path).json().get("counts", {}).get("completed", 0)
        except httpx.TransportError:
            return 0

    with closing(Proxy([server.url for server in servers], drop_rate=0.03)) as proxy:
        env = {"LIPGRAD_URL": proxy.url, "LIPGRAD_TOKEN": user.issue("worker").token}
        workers = [machine.spawn(["python", "worker.py"], env) for _ in range(WORKERS)]
        faults = ["server", "worker", "worker", "database" if cluster else "worker"] * ROUNDS
        draw.shuffle(faults)
        for number, fault in enumerate(faults, start=1):
            until(lambda n=number: completed() >= TRIALS * n / (len(faults) + 2), seconds=120)
            if fault == "worker":
                workers.pop(draw.randrange(WORKERS)).kill()
                workers.append(machine.spawn(["python", "worker.py"], env))
            elif fault == "server":
                victim = draw.choice(servers)
                victim.kill()
                victim.start()
            else:
                cluster.crash()
                cluster.start()
        assert [worker.wait() for worker in workers] == [0] * WORKERS
    assert proxy.dropped > 0
    assert {status for _, _, status, _ in proxy.exchanges} <= {200, 409, 503}
    check(machine, db, study, proxy.exchanges)


def check(machine, db, study, exchanges):
    trials = {trial["id"]: trial for trial in study.trials()}
    assert study.status()["counts"] == {"completed": TRIALS, "failed": 0, "pending": 0}
    assert len({tuple(trial["x"]) for trial in trials.values()}) == len(trials) == TRIALS

    lines = [
        line
        for path in machine.folder.glob("evaluations-*")
        for line in path.read_text().splitlines()
    ]
    evaluated = {(tuple(x), f) for x, f in map(json.loads, lines)}
    assert all((tuple(trial["x"]), trial["f"]) in evaluated for trial in trials.values())

    accepted = Counter()
    for path, body, status, reply in exchanges:
        if path.endswith("/ask") and status == 200:
            for sent, receipt in zip(body["results"], reply["results"], strict=True):
                trial = trials[int(sent["lease"].split("-")[1])]
                duplicates = [lease["f"] for lease in trial["leases"] if "f" in lease]
                kept = {"accepted": [trial["f"]], "duplicate": [trial["f"], *duplicates]}
                assert sent["f"] in kept[receipt["status"]]
                accepted[trial["id"]] += receipt["status"] == "accepted"
    assert max(accepted.values()) == 1
    assert len(accepted) > 0.99 * TRIALS
    assert all(
        [lease["state"] for lease in t["leases"]].count("accepted") == 1 for t in trials.values()
    )

    # A late result reopens no lease but moves its closing time, so its expiry bounds it instead.
    spans = rows(db, "SELECT trial, opened_at, closed_at, expires_at FROM leases ORDER BY 1, 2")
    for earlier, later in pairwise(spans):
        assert earlier.trial != later.trial or min(earlier[2:]) <= later.opened_at

    boxes = study.boxes()
    assert_tiles([b["low"] for b in boxes], [b["high"] for b in boxes], [(-2, 3), (-1, 2)])
