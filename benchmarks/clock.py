"""The time that many workers need to solve a problem, on a simulated clock.

The unit of time is a trial's mean duration.
"""

import sys
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from benchmarks import methods
from benchmarks.counter import Counter
from benchmarks.peers import PEERS
from benchmarks.problem import Problem, Vector, generator

# By the number of workers: when a run ends unsolved. That is after about 2,000 to 5,000 trials.
HORIZONS = {1: 2000, 4: 500, 16: 150, 64: 80}
REPLACED_AFTER = 10


class Durations(NamedTuple):
    """Log-normal. A lost trial never comes back, and holds its worker until that is replaced."""

    sigma: float = 0.5
    lost: float = 0.0

    def draw(self, random: Generator, count: int) -> tuple[Vector, NDArray[np.bool_]]:
        durations = random.lognormal(-(self.sigma**2) / 2, self.sigma, count)
        lost = random.random(count) < self.lost
        return np.where(lost, REPLACED_AFTER, durations), lost


DURATIONS = {"usual": Durations(), "uneven": Durations(sigma=1.5), "lossy": Durations(lost=0.1)}


class Wait(NamedTuple):
    time: float  # Until the result that solves the problem has arrived, or else the horizon.
    trials: int  # Handed out by then.
    solved: bool


def wait(method: str, workers: int, durations: Durations, problem: Problem) -> Wait:
    """Our methods share one search among the workers. A peer restarts on each, independently."""
    random = generator(f"durations of {problem.family}", problem.number)
    simulate = _independent if method in PEERS else _shared
    return simulate(method, workers, durations, problem, random)


def _shared(
    method: str, workers: int, durations: Durations, problem: Problem, random: Generator
) -> Wait:
    counter = Counter(problem, cap=sys.maxsize)
    solver, now, trials, running = methods.new_solver(method, counter), 0.0, 0, []
    while True:
        while len(running) < workers and (trial := solver.ask()):
            [duration], [lost] = durations.draw(random, 1)
            heappush(running, (now + float(duration), trial.id, trial, lost))
            trials += 1
        if not running or running[0][0] >= HORIZONS[workers]:
            return Wait(HORIZONS[workers], trials, solved=False)
        now, _, trial, lost = heappop(running)
        if not lost:
            result = counter.trial(trial.x)
            if counter.solved:
                return Wait(now, trials, solved=True)
            solver.tell(trial.id, **methods.told(method, result))


def _independent(
    method: str, workers: int, durations: Durations, problem: Problem, random: Generator
) -> Wait:
    """A worker's replacement repeats the lost trial, and goes on with the same descent."""
    first, clocks = HORIZONS[workers], []
    for worker in range(workers):
        spans, lost = durations.draw(random, 3 * HORIZONS[workers])
        clocks.append(spans.cumsum())
        arrivals = clocks[-1][~lost]
        counter = Counter(problem, cap=int(arrivals.searchsorted(first)))
        counter.seed += 1000 * worker
        methods.search(method, counter)
        if counter.solved:
            first = float(arrivals[counter.trials - 1])
    trials = sum(int(clock.searchsorted(first)) + 1 for clock in clocks)
    return Wait(first, trials, solved=first < HORIZONS[workers])
