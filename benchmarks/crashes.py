"""What failed trials cost the hybrid: in regions where the simulator crashes, and at random."""

import argparse
from functools import partial
from itertools import product
from math import inf
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from benchmarks import methods, report, suites
from benchmarks.counter import Counter
from benchmarks.methods import Run
from benchmarks.problem import Problem, Vector, generator
from lipgrad import Solver

TRIALS = 300
DIMENSIONS = range(3, 9)
RIMS = {"half-space": 0.02, "inside a ball": 0.1, "outside a ball": 0.1}  # With the gap aimed at.


class Bowl:
    """An oblique bowl in the unit cube, whose centre lies where 30 to 50% of the cube fails.

    The optimiser is drawn on the rim, and the centre is then placed so that the slope there is
    normal to the rim. That makes it the global optimum: two of the working regions are convex, and
    around a failing ball the Lagrangian is.
    """

    def __init__(self, rim: str, N: int, number: int) -> None:
        rng = generator(f"{rim} {N}", number)
        turn = np.linalg.qr(rng.normal(size=(N, N)))[0]
        self._rim, self._hessian = rim, turn * np.geomspace(1, 10, N) @ turn.T
        self._normal, self._middle = rng.normal(size=N), rng.uniform(0.3, 0.7, N)
        self.share, sample = rng.uniform(0.3, 0.5), rng.random((50_000, N))
        self._level = np.quantile(self._danger(sample), 1 - self.share)
        self.optimiser, self.centre = next(
            points
            for start in sample
            if (abs((points := self._place(start, rng.uniform(0.3, 0.7))) - 0.5) < 0.48).all()
        )
        self.minimum = self.evaluate(self.optimiser)[0]

    def _danger(self, x: Vector) -> Vector:
        if self._rim == "half-space":
            return x @ self._normal
        distance = np.linalg.norm(x - self._middle, axis=-1)
        return -distance if self._rim == "inside a ball" else distance

    def _place(self, start: Vector, multiplier: float) -> Vector:
        """The point of the rim nearest to `start`, and the centre that makes it optimal."""
        if self._rim == "half-space":
            length = np.linalg.norm(self._normal)
            inwards = self._normal / length
            x = start + (self._level - self._danger(start)) / length * inwards
        else:
            x = self._middle + (start - self._middle) * self._level / self._danger(start)
            inwards = np.sign(self._level) * (x - self._middle)
        return np.array([x, x + multiplier * np.linalg.solve(self._hessian, inwards)])

    def fails(self, x: Vector) -> bool:
        return self._danger(x) > self._level

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        gradient = self._hessian @ (x - self.centre)
        return float(gradient @ (x - self.centre) / 2), gradient


class Ending(NamedTuple):
    share: float  # Of the box that fails.
    failed: float  # The share of the trials.
    gap: float  # The best f over the minimum, less 1. At the bowl's centre, f is 0.


def beside_a_rim(rim: str, N: int, number: int) -> Ending:
    bowl, solver, failed, best = Bowl(rim, N, number), Solver([(0, 1)] * N), 0, inf
    for _ in range(TRIALS):
        trial = solver.ask()
        if bowl.fails(trial.x):
            solver.fail(trial.id)
            failed += 1
        else:
            f, gradient = bowl.evaluate(trial.x)
            solver.tell(trial.id, f, gradient)
            best = min(best, f)
    return Ending(bowl.share, failed / TRIALS, best / bowl.minimum - 1)


def at_random(rate: float, problem: Problem) -> Run:
    """Failed trials are counted, and are not run again."""
    counter, random = Counter(problem, problem.cap), generator(problem.family, problem.number)
    solver = methods.new_solver("hybrid", counter)
    while not counter.is_over and (trial := solver.ask()):
        if random.random() < rate:
            counter.trials += 1
            solver.fail(trial.id)
        else:
            solver.tell(trial.id, *counter(trial.x))
    trials = counter.trials if counter.solved else problem.cap
    return Run(trials, counter.solved, family=problem.family, number=problem.number)


def print_rims(instances: int, pool: suites.Map) -> None:
    report.header(
        f"{TRIALS} trials on bowls in {DIMENSIONS[0]} to {DIMENSIONS[-1]} dimensions",
        *("Failing region", "Share of the box", "Share of the trials", "Runs within their share"),
        *("Above the best value: median", "worst", "Aim", "Runs within the aim"),
    )
    cases = list(product(DIMENSIONS, range(1, instances + 1)))
    for rim, aim in RIMS.items():
        endings = list(pool(partial(beside_a_rim, rim), *zip(*cases, strict=True)))
        shares, failed, gaps = zip(*endings, strict=True)
        thrifty = sum(ending.failed <= ending.share for ending in endings)
        failures = f"{fmean(shares):.0%}", f"{fmean(failed):.0%}", f"{thrifty}/{len(cases)}"
        close = f"{aim:.0%}", f"{sum(gap <= aim for gap in gaps)}/{len(cases)}"
        report.row([rim, *failures, f"{median(gaps):.1%}", f"{max(gaps):.1%}", *close])


def print_random(pool: suites.Map) -> None:
    report.header("Failures at random, on smooth", "Failing", "Solved", "Geometric mean", "Ratio")
    results = {rate: suites.apply(partial(at_random, rate), "smooth", pool) for rate in (0, 0.2)}
    for rate, runs in results.items():
        mean, plain = suites.mean(runs), suites.mean(results[0])
        cells = report.solved(runs), f"{report.over(runs)}{mean:.1f}", f"{mean / plain:.2f}"
        report.row([f"{rate:.0%}", *cells])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=3, help="bowls for each rim and dimension")
    suites.add_processes_option(parser)
    options = parser.parse_args()
    with suites.cores(options.processes) as pool:
        print_rims(options.instances, pool)
        print_random(pool)


if __name__ == "__main__":
    main()
