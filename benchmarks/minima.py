"""Whether the minima that the hybrid lists are minima: a short step downhill must not gain."""

import argparse
from functools import partial

import numpy as np
from scipy.optimize import linprog

from benchmarks import methods, report, suites
from benchmarks.counter import Counter
from benchmarks.problem import Problem, Result, Vector

STEPS = np.geomspace(1e-8, 1e-3, 6)  # In the unit cube.
NOTICEABLE = 1e-6  # Of max(1, |f|).
SUITES = ["real", "real-aside", "smooth", "validation", "cec2006", "constrained", "3-hard"]


def check(problem: Problem, trials: int) -> tuple[int, int]:
    """The minima that are listed after so many trials, and those of them that a step improves."""
    counter = Counter(problem, cap=np.inf)

    def evaluate(t: Vector) -> Result:
        counter.solved = False
        return counter.trial(t)

    solver = methods.new_solver("hybrid", counter)
    while counter.trials < trials and (trial := solver.ask()):
        solver.tell(trial.id, **methods.told("hybrid", evaluate(trial.x)))
    improved = 0
    for minimum in solver.minima:
        here = evaluate(minimum.x)
        steps = [_downhill(minimum.x, here, counter, length) for length in STEPS]
        there = [evaluate(np.clip(minimum.x + step, 0, 1)) for step in steps]
        needed = here.f - NOTICEABLE * max(1, abs(here.f))
        improved += any(r.f < needed and _is_as_feasible(r, here, counter) for r in there)
    return len(solver.minima), improved


def _downhill(t: Vector, here: Result, counter: Counter, length: float) -> Vector:
    """Against the gradient; under constraints, the best step that keeps them to first order."""
    if here.constraints is None:
        slope = np.where(np.where(here.gradient > 0, t > 0, t < 1), here.gradient, 0)
        return -length * slope / (np.linalg.norm(slope) or 1)
    rows = np.concatenate([here.constraint_gradients, -here.constraint_gradients])
    room = np.concatenate([counter.highs - here.constraints, here.constraints - counter.lows])
    box = np.column_stack([np.maximum(-t / length, -1), np.minimum((1 - t) / length, 1)])
    step = linprog(here.gradient, rows, np.clip(room / length, 0, 1e15), bounds=box).x
    return np.zeros(len(t)) if step is None else length * step


def _is_as_feasible(there: Result, here: Result, counter: Counter) -> bool:
    if here.constraints is None:
        return True
    lows, highs = np.fmin(counter.lows, here.constraints), np.fmax(counter.highs, here.constraints)
    return bool(np.all((lows - 1e-9 <= there.constraints) & (there.constraints <= highs + 1e-9)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=suites.NAMES, default=SUITES)
    parser.add_argument("--trials", type=int, default=600)
    suites.add_processes_option(parser)
    options = parser.parse_args()
    title = f"Minima after {options.trials} trials, on one instance of each function"
    report.header(title, "Suite", "Runs", "Runs with a minimum", "Listed", "Improved by a step")
    with suites.cores(options.processes) as pool:
        for suite in options.suites:
            job = partial(check, trials=options.trials)
            listed, improved = zip(*suites.apply(job, suite, pool, instances=1), strict=True)
            report.row([suite, len(listed), sum(map(bool, listed)), sum(listed), sum(improved)])


if __name__ == "__main__":
    main()
