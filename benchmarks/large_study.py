"""A study of 100,000 trials in the service: its cost per trial, its export, and its resumption."""

import argparse
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks import in_process, report
from benchmarks.rig import DATABASES, PARAMETERS, Rig, objective, rig, seconds_for
from benchmarks.throughput import WORKERS, lipgrad_worker
from tests.support.processes import Server, result
from tests.support.rows import rows
from tests.support.waiting import until

SMALL, LARGE = 10_000, 100_000
MEASURED = 2000  # Trials.
TELLS = 2000


def filled(server: Any, method: str, trials: int) -> Any:
    study = server.admin.study(parameters=PARAMETERS, method=method, max_trials=trials)
    server.admin.client().work(objective, study=study.id, batch=32)
    return study


def milliseconds_per_trial(server: Any, study: Any) -> float:
    study.change(max_trials=study.status()["max_trials"] + MEASURED)
    worker = partial(lipgrad_worker, server.url, server.token, study.id, 1)
    return 1e3 * seconds_for(worker, WORKERS) / MEASURED


def tell_milliseconds(study: Any, go_on: Callable[[int], bool]) -> list[float]:
    """How long each tell takes while `go_on(tells so far)`, for at most a minute."""
    times: list[float] = []
    deadline = time.monotonic() + 60
    while go_on(len(times)) and time.monotonic() < deadline:
        [trial] = study.ask()
        body = result(lambda x: objective(np.array(x)), trial)
        began = time.perf_counter()
        study.api.on(trial, "tell", body)
        times.append(1e3 * (time.perf_counter() - began))
    return times


def tells_around_an_export(place: Rig, study: Any) -> tuple[float, float]:
    """Their 99th percentile without an export, and during one."""
    calm = tell_milliseconds(study, lambda count: count < TELLS)
    folder = place.machine.folder / f"export-{time.monotonic_ns()}"
    folder.mkdir()
    export = place.machine.start("study", "export", study.id, "--output", folder / "all.csv")
    until(lambda: any(path.stat().st_size for path in folder.iterdir()))
    busy = tell_milliseconds(study, lambda _: export.poll() is None)
    assert export.wait() == 0
    return float(np.percentile(calm, 99)), float(np.percentile(busy, 99))


def resume(server: Any, large: Any, other: Any) -> tuple[float, float]:
    """Seconds for the first ask after a kill, and the slowest tell of another study meanwhile."""
    server.kill()
    server.start()
    tell_milliseconds(other, lambda count: count < 10)
    with ThreadPoolExecutor(1) as thread:
        began = time.perf_counter()
        first = thread.submit(large.ask)
        slowest = max(tell_milliseconds(other, lambda _: not first.done()))
        seconds = time.perf_counter() - began
    large.api.on(first.result()[0], "release")
    return seconds, slowest


def stored_bytes(db: str) -> int:
    if "://" in db:
        return int(rows(db, "SELECT pg_database_size(current_database())")[0][0])
    return Path(db).stat().st_size


def measure(place: Rig, method: str, repeats: int) -> dict[str, str]:
    server = Server(place.machine, place.new_database())
    place.machine.use(server.admin)
    empty = stored_bytes(server.db)
    large = filled(server, method, LARGE)
    size = (stored_bytes(server.db) - empty) / LARGE
    small = filled(server, method, SMALL - repeats * MEASURED // 2)

    def medians(measurement: Callable[[], Any]) -> list[float]:
        return list(map(median, zip(*(measurement() for _ in range(repeats)), strict=True)))

    early, late = medians(lambda: [milliseconds_per_trial(server, s) for s in (small, large)])
    for study in (small, large):
        study.change(max_trials=10**6)
    loading, slowest = medians(lambda: resume(server, large, small))
    [running] = medians(lambda: [in_process.alone(in_process.run, method, LARGE)[0]])
    calm, busy = medians(lambda: tells_around_an_export(place, large))
    server.stop()
    return {
        "ms per trial at 10,000, and at 100,000": f"{early:.2f}, {late:.2f} ({late / early:.2f}×)",
        "Seconds to run it in-process, and to resume it": (
            f"{running:.1f}, {loading:.1f} ({loading / running:.2f}×)"
        ),
        "Slowest tell of another study meanwhile, ms": f"{slowest:.0f}",
        "p99 of a tell, and during an export, ms": f"{calm:.1f}, {busy:.1f} ({busy / calm:.1f}×)",
        "Bytes stored per trial": f"{size:.0f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--databases", nargs="+", choices=DATABASES, default=DATABASES)
    parser.add_argument("--method", choices=in_process.METHODS, default="hybrid")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    columns = []
    for kind in options.databases:
        with rig(kind) as place:
            columns.append(measure(place, options.method, options.repeats))
    report.header(f"Medians of {options.repeats}", "Measure", *options.databases)
    for name in columns[0]:
        report.row([name, *(column[name] for column in columns)])


if __name__ == "__main__":
    main()
