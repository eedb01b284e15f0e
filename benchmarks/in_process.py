"""The solver's own time and memory as a study grows, beside Optuna's RandomSampler in memory."""

import argparse
import resource
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np

from benchmarks import gkls, report, validation
from benchmarks.problem import Problem, Vector
from lipgrad.solver import Method
from lipgrad.stored import StoredSolver

METHODS = ("hybrid", "paper")
SMALL, LARGE = 10_000, 100_000
BLOCK, BLOCKS = 500, 20  # The time at a trial is the mean over so many trials around it.


class Search:
    def __init__(self, method: Method, problem: Problem | None = None) -> None:
        self._problem = problem or gkls.load("5-hard")[0]
        self.solver = StoredSolver(self._problem.bounds, method=method)

    def seconds_for(self, trials: int) -> float:
        began = time.perf_counter()
        for _ in range(trials):
            trial = self.solver.ask()
            assert trial
            self.solver.tell(trial.id, *self._problem.evaluate(trial.x))
        return time.perf_counter() - began


class Rastrigin(Problem):
    """It keeps the hybrid's descents busy, which GKLS functions in many dimensions do not."""

    def __init__(self, N: int) -> None:
        super().__init__("rastrigin", 1, [(-4.0, 5.0 + j / N) for j in range(N)], cap=0)

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        angles = 2 * np.pi * x
        return x @ x - 10 * np.cos(angles).sum(), 2 * x + 20 * np.pi * np.sin(angles)

    def is_solution(self, x: Vector, f: float) -> bool:
        return f < 1e-6 - 10 * len(x)


def run(method: Method, trials: int, problem: Problem | None = None) -> tuple[float, float]:
    """Seconds, and the whole process's peak megabytes."""
    seconds = Search(method, problem).seconds_for(trials)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def growth(method: Method) -> list[float]:
    """Microseconds per trial around SMALL and LARGE, then boxes per trial around each.

    Two searches take turns, so that a busy moment of the machine slows both alike.
    """
    searches, window = [Search(method), Search(method)], BLOCK * BLOCKS
    for search, trials in zip(searches, (SMALL, LARGE), strict=True):
        search.seconds_for(trials - window // 2)
    before = np.array([search.solver.box_count for search in searches])
    seconds = np.sum([[s.seconds_for(BLOCK) for s in searches] for _ in range(BLOCKS)], axis=0)
    boxes = [search.solver.box_count for search in searches] - before
    return [*(1e6 * seconds / window), *(boxes / window)]


def optuna_seconds(trials: int) -> float:
    import optuna

    from benchmarks.throughput import optuna_objective  # It would add to the others' memory.

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=1))
    began = time.perf_counter()
    study.optimize(optuna_objective, n_trials=trials)
    return time.perf_counter() - began


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """In a fresh process, so that nothing is warm and its memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def print_times(repeats: int) -> None:
    rounds = [
        [alone(optuna_seconds, SMALL), *(alone(run, method, SMALL)[0] for method in METHODS)]
        for _ in range(repeats)
    ]
    peer, *ours = 1e6 * np.median(rounds, axis=0) / SMALL
    report.header(
        f"Microseconds per trial, median of {repeats}. Optuna's first 10,000 take {peer:.0f}",
        *("Method", "First 10,000", "Over Optuna's", "At 10,000", "At 100,000", "Ratio"),
        "New boxes per trial",
    )
    for method, first in zip(METHODS, ours, strict=True):
        small, large, *boxes = np.median([alone(growth, method) for _ in range(repeats)], axis=0)
        times = [f"{first:.0f}", f"{first / peer:.2f}", f"{small:.0f}", f"{large:.0f}"]
        report.row([method, *times, f"{large / small:.2f}", "{:.1f}, then {:.1f}".format(*boxes)])


def with_workers(N: int, trials: int) -> float:
    """Seconds for a Rosenbrock function on 16 workers, most of which help one descent."""
    from scipy.optimize import rosen, rosen_der

    solver = StoredSolver([(-2.0, 2.5 + j / N) for j in range(N)])
    began = time.perf_counter()
    out = deque(solver.ask() for _ in range(16))
    for _ in range(trials):
        trial = out.popleft()
        solver.tell(trial.id, rosen(trial.x), rosen_der(trial.x))
        out.append(solver.ask())
    return time.perf_counter() - began


def print_workers() -> None:
    trials = 600
    peer = 1e3 * alone(optuna_seconds, SMALL) / SMALL
    title = f"Milliseconds per trial with 16 workers, over {trials}. Optuna takes {peer:.2f}"
    report.header(title, "Parameters", "hybrid", "Over Optuna's")
    for N in (10, 100):
        ours = 1e3 * alone(with_workers, N, trials) / trials
        report.row([N, f"{ours:.1f}", f"{ours / peer:.0f}"])


def print_memory(million: bool) -> None:
    more = ("1,000,000 trials", "Ratio") if million else ()
    report.header("Peak megabytes of the whole process", "Method", "100,000 trials", *more)
    for method in METHODS:
        _, megabytes = alone(run, method, LARGE)
        cells = [method, f"{megabytes:.0f}"]
        if million:
            _, peak = alone(run, method, 10**6)
            cells += [f"{peak:.0f}", f"{peak / megabytes:.1f}"]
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
            rounds = [[alone(run, method, SMALL, p)[0] for p in problems] for _ in range(repeats)]
            few, many = 1e6 * np.median(rounds, axis=0) / SMALL
            report.row([method, name, f"{few:.0f}", f"{many:.0f}", f"{many / few:.1f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--million", action="store_true", help="also run a million trials")
    options = parser.parse_args()
    print_times(options.repeats)
    print_dimensions(options.repeats)
    print_workers()
    print_memory(options.million)


if __name__ == "__main__":
    main()
