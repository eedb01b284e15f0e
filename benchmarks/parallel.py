"""How much many workers shorten the wait, in simulated time.

Beside ours stand the figures recorded for commit 4832a37, and as many independent restarts of the
best local peer as there are workers. Durations are log-normal: "usual" has σ = 0.5, "uneven" has
σ = 1.5, and "lossy" is "usual" with one trial in ten that never comes back.
"""

import argparse
import json
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from statistics import geometric_mean

from benchmarks import clock, gkls, methods, report, suites
from benchmarks.clock import DURATIONS, HORIZONS, Wait

RECORD = Path(__file__).parent / "data" / "4832a37.json"
RECORDED_SUITES = ["real", "real-aside", "smooth", "validation", "3-hard"]
RECORDED_CASES = [*(("usual", workers) for workers in HORIZONS), ("uneven", 16), ("lossy", 16)]
SUITES = [*RECORDED_SUITES, "cec2006", "constrained", "constrained-aside"]

Waits = Mapping[str, Wait]  # By problem.


def run(
    method: str,
    suite: str,
    workers: int,
    durations: str = "usual",
    pool: suites.Map = map,
    *,
    instances: int | None = None,
) -> Waits:
    """By default on two instances of each function, or one if the durations are not usual."""
    if instances is None:
        usual, other = (100, 20) if suite in gkls.PUBLISHED else (2, 1)
        instances = usual if durations == "usual" else other
    job = partial(clock.wait, method, workers, DURATIONS[durations])
    names = suites.apply(lambda p: f"{p.family} {p.number}", suite, instances=instances)
    return dict(zip(names, suites.apply(job, suite, pool, instances), strict=True))


def recorded(suite: str, workers: int, durations: str = "usual") -> Waits:
    """The hybrid of commit 4832a37. Empty where it was not recorded."""
    figures = json.loads(RECORD.read_text()).get(f"{suite}, {durations}, {workers}", {})
    return {
        name: Wait(time, trials, solved=time < HORIZONS[workers])
        for name, (time, trials) in figures.items()
    }


def record(path: Path, pool: suites.Map) -> None:
    lines = []
    for suite, (durations, workers) in product(RECORDED_SUITES, RECORDED_CASES):
        waits = run("hybrid", suite, workers, durations, pool)
        figures = {name: [round(wait.time, 3), wait.trials] for name, wait in waits.items()}
        lines.append(f' "{suite}, {durations}, {workers}": {json.dumps(figures)}')
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def mean_time(waits: Waits) -> float:
    return geometric_mean(wait.time for wait in waits.values())


def time_ratio(ours: Waits, theirs: Waits) -> float:
    """The geometric mean, over the problems that both ran."""
    return geometric_mean(ours[name].time / theirs[name].time for name in ours if name in theirs)


def best_peer(suite: str, workers: int, durations: str, pool: suites.Map) -> tuple[str, Waits]:
    constrained = suites.problems(suite)[0].limits
    peers = ["SLSQP-scaled"] if constrained else ["SLSQP", "L-BFGS-B", "multistart"]
    results = {peer: run(peer, suite, workers, durations, pool) for peer in peers}
    return min(results.items(), key=lambda item: mean_time(item[1]))


def _figures(waits: Waits) -> list[str]:
    runs = list(waits.values())
    trials = geometric_mean(wait.trials for wait in runs)
    return [report.solved(runs), f"{report.over(runs)}{mean_time(waits):.1f}", f"{trials:.0f}"]


def _speed_ups(waits: Waits, alone: Waits) -> Iterable[str]:
    """Horizons differ, so only problems that are solved both ways can tell."""
    pairs = [(alone[p].time, waits[p].time) for p in alone if alone[p].solved and waits[p].solved]
    if not pairs:
        return "", ""
    one, many = zip(*pairs, strict=True)
    return f"{geometric_mean(one) / geometric_mean(many):.1f}", f"{sum(one) / sum(many):.1f}"


def print_suite(
    method: str, suite: str, counts: Sequence[int], durations: str, pool: suites.Map
) -> None:
    report.header(
        f"{suite}, {durations} durations: geometric means, with time in mean durations",
        *("Method", "Workers", "Solved", "Time", "Trials"),
        *("Speed-up", "Speed-up in total time", f"Time of {method} over this"),
    )
    alone = [{}, {}, {}]
    for workers in sorted(counts):
        ours = run(method, suite, workers, durations, pool)
        peer, restarts = best_peer(suite, workers, durations, pool)
        old = recorded(suite, workers, durations)
        rows = {method: ours, "4832a37": old, f"independent {peer}": restarts}
        alone = list(rows.values()) if workers == 1 else alone
        for (name, waits), single in zip(rows.items(), alone, strict=True):
            if waits:
                ratio = f"{time_ratio(ours, waits):.2f}"
                report.row([name, workers, *_figures(waits), *_speed_ups(waits, single), ratio])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=suites.NAMES, default=SUITES)
    parser.add_argument("--workers", nargs="+", type=int, choices=HORIZONS, default=HORIZONS)
    parser.add_argument("--durations", nargs="+", choices=DURATIONS, default=["usual"])
    parser.add_argument("--method", choices=methods.OURS, default="hybrid")
    parser.add_argument("--record", type=Path, metavar="FILE", help="see data/README.md")
    suites.add_processes_option(parser)
    options = parser.parse_args()
    with suites.cores(options.processes) as pool:
        if options.record:
            record(options.record, pool)
            return
        for suite in options.suites:
            if methods.takes(options.method, suites.problems(suite)[0]):
                for durations in options.durations:
                    print_suite(options.method, suite, options.workers, durations, pool)


if __name__ == "__main__":
    main()
