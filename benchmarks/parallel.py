"""The speed-up from many workers, in simulated time with log-normal durations (σ = 0.5)."""

import argparse
from functools import partial
from heapq import heappop, heappush

import numpy as np

from benchmarks import gkls, report, suites
from lipgrad import Solver, Trial
from lipgrad.solver import Method

WORKERS = (4, 16, 64)


def time_to_solve(method: Method, family: str, workers: int, index: int) -> float:
    """Until the result that solves the problem has arrived."""
    problem = gkls.load(family)[index]
    solver, random = Solver(problem.bounds, method=method), np.random.default_rng(index)
    now = 0.0
    running: list[tuple[float, int, Trial]] = []
    while True:
        while len(running) < workers and (trial := solver.ask()):
            heappush(running, (now + random.lognormal(sigma=0.5), trial.id, trial))
        now, _, trial = heappop(running)
        f, gradient = problem.evaluate(trial.x)
        if problem.is_solution(trial.x, f):
            return now
        solver.tell(trial.id, f, gradient)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--family", choices=gkls.PUBLISHED, default="3-hard")
    family = parser.parse_args().family
    title = f"Total time for the 100 functions of {family}: one worker's, over that of many"
    report.header(title, "Method", *(f"{workers} workers" for workers in WORKERS))
    with suites.cores() as pool:
        for method in ("hybrid", "paper"):
            alone, *others = (
                sum(pool(partial(time_to_solve, method, family, workers), range(100)))
                for workers in (1, *WORKERS)
            )
            report.row([method, *(f"{alone / time:.1f}" for time in others)])


if __name__ == "__main__":
    main()
