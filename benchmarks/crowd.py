"""A thousand connected workers over 200 studies, on loopback, for a bounded time.

Half of them serve one study each, and half a queue with all the studies. Each study has three
seats, so 600 workers evaluate and send heartbeats while 400 wait in long polls.
"""

import argparse
import asyncio
import json
import random
import resource
import time
from collections import Counter
from typing import Any

import numpy as np
import psutil

from benchmarks import report
from benchmarks.rig import DATABASES, PARAMETERS, Rig, objective, rig
from tests.support.processes import Server, result
from tests.support.rows import rows

WORKERS, STUDIES, USERS, SEATS = 1000, 200, 10, 3
LEASE, BEAT, WAIT = 15, 5, 10  # Seconds.
BEATS = (2, 10)  # The least and the most in one evaluation.
CONNECTIONS = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'lipgrad'"


class Crowd:
    """It speaks bare HTTP, since a thousand real clients would take the server's processor."""

    def __init__(self, port: int, token: str, seconds: float) -> None:
        self._port, self._token, self._end = port, token, time.monotonic() + seconds
        self.counts: Counter[str] = Counter()
        self.heartbeat_ms: list[float] = []

    @property
    def is_over(self) -> bool:
        return time.monotonic() > self._end

    async def work(self, number: int, path: str, scope: dict[str, Any]) -> None:
        draw, results = random.Random(number), []
        await asyncio.sleep(draw.uniform(0, BEAT))
        streams = await asyncio.open_connection("127.0.0.1", self._port)
        while not self.is_over:
            body = {"wait": WAIT, "worker": f"w{number}", "results": results, **scope}
            reply, results = await self._post(streams, path, body), []
            self.counts.update(receipt["status"] for receipt in reply.get("results", ()))
            for trial in reply.get("trials", ()):
                self.counts["busy"] += 1
                await self._keep_alive(streams, trial["lease"], draw.randint(*BEATS))
                self.counts["busy"] -= 1
                outcome = result(lambda x: objective(np.array(x)), trial)
                results = [{"lease": trial["lease"], **outcome}]
        await self._post(streams, path, {"count": 0, "results": results})
        streams[1].close()

    async def _keep_alive(self, streams: Any, lease: str, beats: int) -> None:
        for _ in range(beats):
            if not self.is_over:
                await asyncio.sleep(BEAT)
                began = time.perf_counter()
                await self._post(streams, f"/v1/leases/{lease}/heartbeat", {})
                self.heartbeat_ms.append(1e3 * (time.perf_counter() - began))

    async def _post(self, streams: Any, path: str, body: dict[str, Any]) -> Any:
        reader, writer = streams
        content, key = json.dumps(body), self.counts["requests"]
        self.counts["requests"] += 1
        head = f"POST {path} HTTP/1.1\r\nHost: crowd\r\nAuthorization: Bearer {self._token}\r\n"
        head += f"Idempotency-Key: {key}\r\nContent-Length: {len(content)}\r\n\r\n"
        writer.write((head + content).encode())
        async with asyncio.timeout(WAIT + 60):
            answer = (await reader.readuntil(b"\r\n\r\n")).lower()
            length = int(answer.partition(b"content-length:")[2].split()[0])
            self.counts["errors"] += answer.split()[1] != b"200"
            return json.loads(await reader.readexactly(length))


def create_studies(server: Any) -> list[Any]:
    users = [server.admin.new_user() for _ in range(USERS)]
    server.admin.call("PUT", "/v1/queues/pool", {"members": [user.user for user in users]})
    options = {"max_trials": 10_000, "queue": "pool", "max_leases": SEATS, "lease_seconds": LEASE}
    return [users[n % USERS].study(parameters=PARAMETERS, **options) for n in range(STUDIES)]


async def measure(place: Rig, seconds: float) -> dict[str, Any]:
    server = Server(place.machine, place.new_database())
    studies, process = create_studies(server), psutil.Process(server.process.pid)
    crowd = Crowd(int(server.port), server.admin.issue("worker").token, seconds)
    ways = [(f"{studies[n % STUDIES].path}/ask", {}) for n in range(WORKERS // 2)]
    ways += [("/v1/ask", {"queues": ["pool"]})] * (WORKERS // 2)
    running = asyncio.gather(*(crowd.work(n, *way) for n, way in enumerate(ways)))
    samples = []
    while not (await asyncio.wait([running], timeout=1))[0]:
        if not crowd.is_over:
            connections = rows(server.db, CONNECTIONS)[0][0] if "://" in server.db else 0
            megabytes = process.memory_info().rss / 2**20
            samples.append((megabytes, connections, process.cpu_percent(), crowd.counts["busy"]))
    running.result()
    server.stop()
    megabytes, connections, load, busy = np.array(samples).T
    half = len(samples) // 2
    expired = rows(server.db, "SELECT count(*) FROM leases WHERE error IS NOT NULL")[0][0]
    return {
        "Requests": crowd.counts["requests"],
        "Errors": crowd.counts["errors"] + crowd.counts["rejected"],
        "Leases expired": expired,
        "Results accepted": crowd.counts["accepted"],
        f"Seats taken of {STUDIES * SEATS}, second half": f"{busy[half:].mean():.0f}",
        "Server's megabytes, halfway and at the end": f"{megabytes[half]:.0f}, {megabytes[-1]:.0f}",
        "Most database connections": f"{connections.max():.0f}" if connections.any() else "",
        "Server's load, second half, % of a core": f"{load[half:].mean():.0f}",
        "Heartbeat, median and p99, ms": ", ".join(
            f"{ms:.0f}" for ms in np.percentile(crowd.heartbeat_ms, [50, 99])
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--databases", nargs="+", choices=DATABASES, default=DATABASES)
    parser.add_argument("--seconds", type=float, default=120)
    options = parser.parse_args()
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2 * WORKERS), hard))
    columns = []
    for kind in options.databases:
        with rig(kind) as place:
            columns.append(asyncio.run(measure(place, options.seconds)))
    report.header(f"{WORKERS} workers for {options.seconds:g} s", "Measure", *options.databases)
    for name in columns[0]:
        report.row([name, *(column[name] for column in columns)])


if __name__ == "__main__":
    main()
