"""The heaviest request of each route, at the limits, beside another user's worker."""

import argparse
import json
import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
import psutil

from benchmarks import report
from benchmarks.rig import DATABASES, Rig, rig
from tests.support.objectives import ripples
from tests.support.processes import SQUARE, Api, RemoteStudy, Server

N, M, BATCH, TRIALS = 100, 200, 1000, 10_000
BYTES = 8 * 2**20 - 1000
PLAIN = {"parameters": [{"name": "t", "low": -1, "high": 1, "size": N}], "max_trials": 10**5}
CONSTRAINED = PLAIN | {"constraints": [{"name": "c", "high": 1, "size": M}]}
MALFORMED = {
    "a flat `x0`": (b'{"name":"a","x0":[', b"0,", b"0]}"),
    "`parameters` without keys": (b'{"name":"a","parameters":[', b"{},", b"{}]}"),
    "a word at the end of a point": (b'{"name":"a","x0":[[', b"0,", b'"x"]]}'),
    "nested lists as a point": (b'{"name":"a","x0":[[', b"[[[[]]]],", b"0]]}"),
    "cut-off JSON": (b'{"name":"a","x0":[', b"0.5,", b""),
}

Case = tuple[str, Callable[[], object]]
random = np.random.default_rng(1)


def bystander(url: str, token: str, pipe: Any) -> None:
    """Keeps 8 leases of 4 seconds alive, and asks a pool. Reports its slowest calls when asked."""
    api = Api(url, token)
    study = api.study(lease_seconds=4, queue="own")
    held = study.ask(8)
    beats, asks = [0.0], [0.0]

    def timed(times: list[float], *request: Any) -> Any:
        began = time.perf_counter()
        reply = api.send("POST", *request)
        times.append(time.perf_counter() - began)
        time.sleep(0.05)
        return reply.json()

    def beat(turn: int) -> None:
        timed(beats, f"/v1/leases/{held[turn % 8]['lease']}/heartbeat")

    def ask(_: int) -> None:
        api.on(timed(asks, "/v1/ask")["trials"][0], "release")
        time.sleep(0.1)

    with ThreadPoolExecutor(2) as threads:
        loops = [threads.submit(deque, map(step, range(10**5)), 0) for step in (beat, ask)]
        while pipe.recv():
            time.sleep(0.2)  # A call that was held up is just being answered.
            assert not any(loop.done() for loop in loops), [loop.exception(0) for loop in loops]
            first = api.get(f"{study.path}/trials", limit=8)["items"]
            expired = sum(trial["leases"][0]["state"] == "expired" for trial in first)
            pipe.send((max(beats), max(asks), expired))
            beats[:], asks[:] = [0.0], [0.0]


@contextmanager
def beside(server: Any) -> Iterator[Callable[[], tuple[float, float, int]]]:
    context = get_context("spawn")
    ours, theirs = context.Pipe()
    user = server.admin.new_user()
    process = context.Process(target=bystander, args=(server.url, user.token, theirs))
    process.start()
    theirs.close()

    def slowest() -> Any:
        ours.send(True)
        return ours.recv()

    try:
        yield slowest
    finally:
        process.kill()
        process.join()


def request(api: Any, method: str, path: str, body: Any = None) -> Callable[[], object]:
    """The body is written beforehand and the reply thrown away, so the time is the server's."""
    content = None if body is None else json.dumps(body).encode()

    def send() -> None:
        with api.http.stream(method, path, content=content, timeout=1800) as reply:
            assert reply.is_success, reply.read()
            for _ in reply.iter_raw():
                pass

    return send


def values(x: Any) -> dict[str, Any]:
    x = np.array(x)
    levels = random.random(M).tolist()
    return {"f": float(x @ x), "gradient": (2 * x).tolist(), "constraints": levels}


def matrices() -> dict[str, Any]:
    rows = random.random((M, N))
    return {"constraint_gradients": rows.tolist(), "hessian": (rows.T @ rows).tolist()}


def known(count: int) -> list[dict[str, Any]]:
    return [{"x": x, **values(x)} for x in random.uniform(-1, 1, (count, N)).tolist()]


def working(api: Any) -> Iterator[Case]:
    def asking(study: Any, **body: Any) -> Callable[[], object]:
        return request(api, "POST", f"{study.path}/ask", body)

    linear = [{"coefficients": row, "high": 3} for row in random.normal(size=(M, N)).tolist()]
    body = CONSTRAINED | {"name": "linear", "linear": linear, "x0": [[0] * N], "known": []}
    yield "Create, with 200 linear rows", request(api, "POST", "/v1/studies", body)
    [described] = api.items("/v1/studies", name="linear")
    yield "Ask for 1,000 of that study", asking(RemoteStudy(api, described), count=BATCH)
    body = CONSTRAINED | {"name": "known", "known": known(BATCH)}
    yield "Create, with 1,000 results", request(api, "POST", "/v1/studies", body)
    paper = api.study(**PLAIN, method="paper", lease_seconds=3600)
    yield "Ask for 1,000, by the paper's method", asking(paper, count=BATCH)
    failures = [{"lease": trial["lease"], "error": "e" * 4000} for trial in paper.ask(BATCH)]
    paper.change(max_attempts=1)
    yield "Report 1,000 failures", asking(paper, count=0, results=failures)
    yield "Retry them", request(api, "POST", f"{paper.path}/retry")
    yield "Its partition", request(api, "GET", f"{paper.path}/partition?limit={BATCH}")
    yield "Its slice", request(api, "GET", f"{paper.path}/slice?y=1")
    study = api.study(**CONSTRAINED, queue="pool", lease_seconds=3600)
    body = {"count": BATCH, "queues": ["pool"]}
    yield "Ask a pool for 1,000", request(api, "POST", "/v1/ask", body)
    results = [{"lease": trial["lease"], **values(trial["x"])} for trial in study.ask(BATCH)]
    yield "Report 1,000 results", asking(study, count=0, results=results)
    results = [{"lease": t["lease"], **values(t["x"]), **matrices()} for t in study.ask(13)]
    yield "Report 8 MB of matrices, and ask", asking(study, count=100, results=results)
    [trial] = study.ask()
    fit = {"residuals": [1] * 3800, "jacobian": random.random((3800, N)).tolist()}
    path = f"/v1/leases/{trial['lease']}/tell"
    yield "Tell a Jacobian of 8 MB", request(api, "POST", path, fit | {"constraints": [0] * M})


def large(api: Any) -> Iterator[Case]:
    study = api.study(**CONSTRAINED)
    get = partial(request, api, "GET")
    best = {"x": [0] * N, **values([0] * N), **matrices(), "constraints": [1] * M}
    body = {"trials": [*known(900), best]}
    yield "Add 900 results", request(api, "POST", f"{study.path}/trials", body)
    path = f"{study.path}/imports/a"
    for part in range(TRIALS // BATCH):
        upload = request(api, "PUT", f"{path}/{part}", {"trials": known(BATCH)})
        if part:
            upload()
        else:
            yield "Send a part of an import", upload
    yield "Import 10,000 results", request(api, "POST", path, {"parts": TRIALS // BATCH})
    yield "Then: ask for 1,000", request(api, "POST", f"{study.path}/ask", {"count": BATCH})
    yield "Set `lipschitz`", request(api, "PATCH", study.path, {"lipschitz": 2})
    yield "Read the study", get(study.path)
    yield "List the studies", get(f"/v1/studies?limit={BATCH}")
    yield "A page of 1,000 trials", get(f"{study.path}/trials?limit={BATCH}")
    yield "The same, sorted", get(f"{study.path}/trials?limit={BATCH}&sort=constraint.c[7]")
    charts = ("minima", "history", "slice", "influence")
    for route in (*charts, "export?format=jsonl", "export?format=csv"):
        yield f"`/{route}`", get(f"{study.path}/{route}")
    api.study().ask()  # The server has room for one study in memory.
    yield "Load it, and ask", request(api, "POST", f"{study.path}/ask")
    yield "Delete it", request(api, "DELETE", study.path)


def steering(api: Any) -> Iterator[Case]:
    study, [whole] = api.study(**CONSTRAINED, lease_seconds=3600), PLAIN["parameters"]
    ask, retract = (
        partial(request, api, "POST", f"{study.path}/{to}") for to in ("ask", "retract")
    )
    revise = partial(request, api, "PATCH", study.path)
    for _ in range(TRIALS // BATCH):  # As a worker's results, and without the time of a search.
        points = random.uniform(-1, 1, (BATCH, N)).tolist()
        api.post(f"{study.path}/trials", {"trials": [{"x": x} for x in points]})
        trials = study.ask(BATCH, worker="w")
        study.ask(0, results=[{"lease": t["lease"], **values(t["x"])} for t in trials])
    yield "Widen a study of 10,000", revise({"parameters": [whole | {"high": 2}]})
    yield "Then: ask", ask()
    yield "Narrow it", revise({"parameters": [whole | {"high": 0.99}]})
    yield "Change its constraints", revise({"constraints": [{"name": "c", "high": 2, "size": M}]})
    yield "Retract 1,000, to run them again", retract({"trials": [*range(1, 1001)], "again": True})
    yield "Retract a worker's 10,000", retract({"worker": "w"})
    yield "Have them all run again", retract({"worker": "w", "again": True})
    study = api.study(method="paper", max_trials=2 * TRIALS, lease_seconds=3600)
    study.evaluate(ripples, TRIALS, batch=BATCH)
    study.change(parameters=[p | {"high": 9} for p in SQUARE])
    body = {"parameters": SQUARE}
    yield "Restore the bounds of a partition of 10,000", request(api, "PATCH", study.path, body)
    yield "Then: ask for 1,000", request(api, "POST", f"{study.path}/ask", {"count": BATCH})


def heaviest(place: Rig, cases: Callable[[Any], Iterator[Case]], **settings: Any) -> None:
    server = Server(place.machine, place.new_database(), **settings)
    with beside(server) as slowest:
        for name, send in cases(server.admin.new_user()):
            slowest()
            began = time.perf_counter()
            send()
            seconds = time.perf_counter() - began
            beat, ask, expired = slowest()
            report.row([name, f"{seconds:.2f}", f"{beat:.2f}", f"{ask:.2f}", expired])
    server.stop()


def malformed(place: Rig) -> None:
    for name, (start, entry, end) in MALFORMED.items():
        server = Server(place.machine, place.new_database())
        body = start + entry * (BYTES // len(entry)) + end
        memory = psutil.Process(server.process.pid).memory_info
        with beside(server) as slowest, ThreadPoolExecutor(1) as thread:
            slowest()
            before, peak = memory().rss, 0
            sent = thread.submit(server.admin.send, "POST", "/v1/studies", body)
            while not sent.done():
                peak = max(peak, memory().rss)
                time.sleep(0.005)
            beat = slowest()[0]
        server.stop()
        assert sent.result().is_client_error
        began = time.perf_counter()
        json.loads(body if end else body + b"0]}")
        parsing, seconds = time.perf_counter() - began, sent.result().elapsed.total_seconds()
        megabytes = f"{(peak - before) / 2**20:.0f}"
        report.row([name, f"{seconds:.2f}", f"{parsing:.2f}", megabytes, f"{beat:.2f}"])


def main() -> None:
    parts = ("working", "large", "steering", "malformed")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--databases", nargs="+", choices=DATABASES, default=DATABASES)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    for kind in options.databases:
        columns = ("Request", "Takes", "Slowest heartbeat", "Slowest ask", "Leases expired")
        report.header(f"Seconds on {kind}, from a load of {os.getloadavg()[0]:.1f}", *columns)
        with rig(kind) as place:
            if "working" in options.parts:
                heaviest(place, working)
            if "large" in options.parts:
                heaviest(place, large, cache_mb=1)
            if "steering" in options.parts:
                heaviest(place, steering)
    if "malformed" in options.parts:
        columns = ("8 MB of", "Refused in", "`json.loads`", "Extra MB", "Slowest heartbeat")
        report.header(f"Seconds, from a load of {os.getloadavg()[0]:.1f}", *columns)
        with rig("sqlite") as place:
            malformed(place)


if __name__ == "__main__":
    main()
