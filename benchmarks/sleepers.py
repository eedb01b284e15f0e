"""A real server and 16 worker processes whose objective sleeps, beside the simulated clock."""

import argparse
import time
from functools import partial
from multiprocessing import get_context
from statistics import geometric_mean
from typing import Any

import numpy as np

from benchmarks import clock, report, suites
from benchmarks.problem import Problem, Vector
from benchmarks.rig import Start, rig, seconds_for
from lipgrad_client import Client
from tests.support.processes import Server

WORKERS = 16
SECONDS = 1.0  # The mean sleep.
FAMILIES = {"rotated ellipsoid10": "validation", "fit growth": "validation", "pinene": "real"}


def find(family: str, number: int) -> Problem:
    problems = suites.problems(FAMILIES[family])
    return next(p for p in problems if (p.family, p.number) == (family, number))


def worker(url: str, token: str, family: str, number: int, solved: Any, start: Start) -> None:
    problem, study = find(family, number), Client(url, token).study(f"{family} {number}")
    random = np.random.default_rng()

    def objective(x: Vector) -> tuple[float, Vector]:
        time.sleep(SECONDS * clock.Durations().draw(random, 1)[0][0])
        f, gradient = problem.evaluate(x)
        if problem.is_solution(x, f):
            with solved.get_lock():
                solved.value = min(solved.value, time.monotonic() - began)
        return f, gradient

    start()
    began = time.monotonic()
    study.work(objective)


def real_time(server: Server, family: str, number: int) -> float:
    problem, user = find(family, number), server.admin.new_user()
    user.study(
        name=f"{family} {number}",
        parameters=[
            {"name": f"x{j}", "low": low, "high": high}
            for j, (low, high) in enumerate(problem.bounds)
        ],
        max_trials=problem.cap,
        target=problem.minimum + 1e-6 * max(1, abs(problem.minimum)),
    )
    solved = get_context("spawn").Value("d", np.inf)
    seconds_for(partial(worker, server.url, user.token, family, number, solved), WORKERS)
    return solved.value / SECONDS


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    report.header(
        "Time in mean durations: the geometric mean of two instances",
        *("Function", "Simulated, 1 worker", f"Simulated, {WORKERS}", f"Real, {WORKERS}"),
    )
    with rig("sqlite") as place:
        server = Server(place.machine, place.new_database())
        for family in FAMILIES:
            times = [
                [
                    *(
                        clock.wait("hybrid", workers, clock.Durations(), find(family, number)).time
                        for workers in (1, WORKERS)
                    ),
                    real_time(server, family, number),
                ]
                for number in (1, 2)
            ]
            report.row(
                [family, *(f"{geometric_mean(column):.1f}" for column in np.transpose(times))]
            )


if __name__ == "__main__":
    main()
