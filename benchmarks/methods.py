"""Our methods and their peers behind one interface."""

import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import lipgrad
from benchmarks.counter import Counter, Over
from benchmarks.peers import PEERS
from benchmarks.problem import Problem, Result

# With "-residuals", the solver is told a fit's residuals and Jacobian in place of f and gradient.
OURS = ["hybrid", "hybrid-residuals", "paper"]
NAMES = [*OURS, *PEERS]


class Run(NamedTuple):
    trials: int  # Up to and including the one that solved the problem, or else the cap.
    solved: bool
    boxes: int = 0
    family: str = ""
    number: int = 0


def takes(method: str, problem: Problem) -> bool:
    if problem.limits:
        return method in ("hybrid", "hybrid-residuals", "SLSQP-scaled", "ISRES")
    return problem.is_fit or method != "least_squares"


def new_solver(method: str, counter: Counter, kind: type = lipgrad.Solver) -> lipgrad.Solver:
    limits = zip(counter.lows, counter.highs, counter.tolerances, strict=True)
    constraints = [
        lipgrad.Constraint(f"c{i}", low, high, tolerance=tolerance)
        for i, (low, high, tolerance) in enumerate(limits)
    ]
    options = {"constraints": constraints} if constraints else {}
    return kind(counter.bounds, method=method.removesuffix("-residuals"), **options)


def told(method: str, result: Result) -> dict[str, Any]:
    """What one of our methods learns of a result, as arguments of `tell`."""
    parts = {name: part for name, part in result._asdict().items() if part is not None}
    fit = {name: parts.pop(name) for name in ("residuals", "jacobian") if name in parts}
    return fit if fit and method.endswith("-residuals") else parts


def search(method: str, counter: Counter) -> None:
    """With one worker, until the problem is solved or the cap is reached."""
    if method in PEERS:
        with suppress(Over), warnings.catch_warnings(action="ignore"):
            PEERS[method](counter)
        return
    # Imported late, so that parallel.py can record a release that had no such module.
    from lipgrad.stored import StoredSolver

    solver = new_solver(method, counter, StoredSolver)
    while not counter.is_over and (trial := solver.ask()):
        solver.tell(trial.id, **told(method, counter.trial(trial.x)))
    counter.boxes = solver.box_count


def run(method: str, problem: Problem, cap: int, **distortion: Any) -> Run:
    counter = Counter(problem, cap, **distortion)
    search(method, counter)
    trials = counter.trials if counter.solved else cap
    return Run(trials, counter.solved, counter.boxes, problem.family, problem.number)
