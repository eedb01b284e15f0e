"""The solver's own time and memory as a study grows, beside Optuna's RandomSampler in memory."""

import argparse
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from benchmarks import gkls, report, validation
from benchmarks.problem import Problem, Vector
from benchmarks.throughput import optuna_objective
from lipgrad import Solver
from lipgrad.solver import Method

METHODS = ("hybrid", "paper")
STRIDE = 5000  # The time at a trial is the mean over this many before it and after it.


class Growth(NamedTuple):
    seconds: dict[int, float]  # Since the start, by trials.
    megabytes: dict[int, float]  # The whole process's peak, by trials.

    def microseconds_at(self, trials: int) -> float:
        return 1e6 * (self.seconds[trials + STRIDE] - self.seconds[trials - STRIDE]) / (2 * STRIDE)


class Rastrigin(Problem):
    """It keeps the hybrid's descents busy, which GKLS functions in many dimensions do not."""

    def __init__(self, N: int) -> None:
        super().__init__("rastrigin", 1, [(-4.0, 5.0 + j / N) for j in range(N)], cap=0)

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        angles = 2 * np.pi * x
        return x @ x - 10 * np.cos(angles).sum(), 2 * x + 20 * np.pi * np.sin(angles)

    def is_solution(self, x: Vector, f: float) -> bool:
        return f < 1e-6 - 10 * len(x)


def grow(method: Method, trials: int, problem: Problem | None = None) -> Growth:
    problem = problem or gkls.load("5-hard")[0]
    solver, growth = Solver(problem.bounds, method=method), Growth({}, {})
    began = time.perf_counter()
    while (trial := solver.ask()) and trial.id <= trials:
        solver.tell(trial.id, *problem.evaluate(trial.x))
        if trial.id % STRIDE == 0:
            growth.seconds[trial.id] = time.perf_counter() - began
            growth.megabytes[trial.id] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return growth


def optuna_seconds(trials: int) -> float:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=1))
    began = time.perf_counter()
    study.optimize(optuna_objective, n_trials=trials)
    return time.perf_counter() - began


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """In a fresh process, so that nothing is warm and its memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def print_growth(repeats: int, million: bool) -> None:
    rounds = [
        {method: alone(grow, method, 100_000 + STRIDE) for method in METHODS}
        | {"Optuna": alone(optuna_seconds, 10_000)}
        for _ in range(repeats)
    ]
    peer = 100 * median(done["Optuna"] for done in rounds)
    report.header(
        f"Microseconds per trial, median of {repeats}. Optuna's first 10,000 take {peer:.0f}",
        *("Method", "First 10,000", "Over Optuna's", "At 10,000", "At 100,000", "Ratio"),
    )
    for method in METHODS:
        runs = [done[method] for done in rounds]
        first = 100 * median(run.seconds[10_000] for run in runs)
        small, large = (median(run.microseconds_at(n) for run in runs) for n in (10_000, 100_000))
        times = [f"{first:.0f}", f"{first / peer:.2f}", f"{small:.0f}", f"{large:.0f}"]
        report.row([method, *times, f"{large / small:.2f}"])
    more = ("1,000,000 trials", "Ratio", "Seconds for them") if million else ()
    report.header("Peak megabytes of the whole process", "Method", "100,000 trials", *more)
    for method in METHODS:
        megabytes = median(done[method].megabytes[100_000] for done in rounds)
        cells = [method, f"{megabytes:.0f}"]
        if million:
            seconds, peak = (figures[10**6] for figures in alone(grow, method, 10**6))
            cells += [f"{peak:.0f}", f"{peak / megabytes:.1f}", f"{seconds:.0f}"]
        report.row(cells)


def print_dimensions(repeats: int) -> None:
    families = {
        "GKLS-like": [validation.wells(N, 10, 0.2, 1) for N in (5, 50)],
        "Rastrigin": [Rastrigin(N) for N in (5, 50)],
    }
    title = f"Microseconds per trial over the first 10,000, median of {repeats}"
    report.header(title, "Method", "Function", "5 parameters", "50 parameters", "Ratio")
    for method in METHODS:
        for name, problems in families.items():
            rounds = [
                [alone(grow, method, 10_000, problem).seconds[10_000] for problem in problems]
                for _ in range(repeats)
            ]
            few, many = (100 * median(column) for column in zip(*rounds, strict=True))
            report.row([method, name, f"{few:.0f}", f"{many:.0f}", f"{many / few:.1f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--million", action="store_true", help="also run a million trials")
    options = parser.parse_args()
    print_growth(options.repeats, options.million)
    print_dimensions(options.repeats)


if __name__ == "__main__":
    main()
