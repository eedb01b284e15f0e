"""What widening the bounds of a study saves, against starting a fresh one in the wider box."""

import argparse
from functools import partial
from typing import NamedTuple

from benchmarks import report, suites
from benchmarks.counter import Counter
from benchmarks.methods import Run
from benchmarks.problem import Problem
from lipgrad.stored import StoredSolver

SHORT_BY = 0.2  # The first box ends this far before the optimum, as a part of the way there.


class Pair(NamedTuple):
    fresh: Run
    widened: Run


def finish(solver: StoredSolver, problem: Problem) -> Run:
    counter = Counter(problem, problem.cap)
    while not counter.is_over and (trial := solver.ask()):
        solver.tell(trial.id, *counter(trial.x))
    return Run(counter.trials, counter.solved, family=problem.family, number=problem.number)


def compare(per_parameter: int, problem: Problem) -> Pair | None:
    """None if the first box is not known to lack the optimum: there may be several."""
    N = len(problem.bounds)
    whole, axis = [(0.0, 1.0)] * N, problem.number % N
    fresh = StoredSolver(whole)
    run = finish(fresh, problem)
    if not run.solved:
        return None
    # One bound cuts it off. The larger side remains.
    t, narrow = fresh.best.x[axis], list(whole)
    narrow[axis] = (0, t - SHORT_BY * t) if t > 0.5 else (t + SHORT_BY * (1 - t), 1)
    first, counter = StoredSolver(narrow), Counter(problem, per_parameter * N)
    while not counter.is_over and (trial := first.ask()):
        first.tell(trial.id, *counter(trial.x))
    if counter.solved:
        return None
    widened = StoredSolver(whole)
    widened.take_over(first, range(1, first.trial_count + 1))
    return Pair(run, finish(widened, problem))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--before", type=int, nargs="+", default=[10, 30], help="per parameter")
    suites.add_processes_option(parser)
    options = parser.parse_args()
    report.header(
        "Further trials to the optimum on smooth, as a geometric mean",
        *("Trials before, per parameter", "Solved", "Fresh", "Widened", "Ratio"),
    )
    with suites.cores(options.processes) as pool:
        for before in options.before:
            pairs = filter(None, suites.apply(partial(compare, before), "smooth", pool))
            fresh, widened = zip(*pairs, strict=True)
            old, new = suites.mean(fresh), suites.mean(widened)
            means = f"{old:.1f}", f"{report.over(widened)}{new:.1f}", f"{new / old:.2f}"
            report.row([before, report.solved(widened), *means])


if __name__ == "__main__":
    main()
