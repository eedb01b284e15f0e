"""Our methods and their peers behind one interface, and the counting of their trials."""

import itertools
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.problem import Problem, Vector
from lipgrad.solver import Method
from lipgrad.stored import StoredSolver


class Run(NamedTuple):
    trials: int  # Up to and including the one that solved the problem, or else the cap.
    solved: bool
    boxes: int = 0


class _Over(Exception):
    """The problem is solved, or the cap is reached."""


class Counter:
    """A problem in the unit cube, which ends a method's run by raising."""

    def __init__(self, problem: Problem, cap: int, scale: float = 1, shift: float = 0) -> None:
        self._problem, self._scale, self._shift = problem, scale, shift
        self._low, high = np.array(problem.bounds).T
        self._width = high - self._low
        self.bounds = [(0.0, 1.0)] * len(high)
        self.seed = problem.number
        self.cap, self.trials, self.solved, self.boxes = cap, 0, False, 0

    @property
    def is_over(self) -> bool:
        return self.solved or self.trials >= self.cap

    def __call__(self, t: Vector) -> tuple[float, Vector]:
        if self.is_over:
            raise _Over
        x = self._low + t * self._width
        f, gradient = self._problem.evaluate(x)
        self.trials += 1
        self.solved = self._problem.is_solution(x, f)
        return self._scale * f + self._shift, self._scale * gradient * self._width

    def value(self, t: Vector) -> float:
        return self(t)[0]


def _ours(method: Method, counter: Counter) -> None:
    solver = StoredSolver(counter.bounds, method=method)
    while not counter.is_over and (trial := solver.ask()):
        solver.tell(trial.id, *counter(trial.x))
    counter.boxes = solver.box_count


def _direct(locally_biased: bool, counter: Counter) -> None:
    from scipy.optimize import direct

    # Its tolerances on the size of boxes would stop it before the cap.
    limits = {"maxfun": counter.cap, "maxiter": counter.cap, "vol_tol": 0, "len_tol": 0}
    direct(counter.value, counter.bounds, locally_biased=locally_biased, **limits)


def _mlsl(counter: Counter) -> None:
    import nlopt

    N = len(counter.bounds)

    def objective(t: Vector, gradient: Vector) -> float:
        if counter.is_over:  # An exception must not cross NLopt's C code.
            search.force_stop()
            return 0.0
        f, slopes = counter(t)
        gradient[:] = slopes[: gradient.size]
        return f

    local = nlopt.opt(nlopt.LD_LBFGS, N)
    local.set_ftol_rel(1e-10)
    local.set_xtol_rel(1e-8)
    search = nlopt.opt(nlopt.G_MLSL_LDS, N)
    search.set_local_optimizer(local)
    search.set_lower_bounds(np.zeros(N))
    search.set_upper_bounds(np.ones(N))
    search.set_min_objective(objective)
    start, random = np.full(N, 0.5), np.random.default_rng(counter.seed)
    while not counter.is_over:  # A local search that breaks down ends MLSL, so it starts again.
        with suppress(nlopt.ForcedStop, nlopt.RoundoffLimited, nlopt.runtime_error):
            search.optimize(start)
        start = random.random(N)


def _multistart(counter: Counter) -> None:
    from scipy.optimize import minimize

    random = np.random.default_rng(counter.seed)
    while True:
        start = random.random(len(counter.bounds))
        minimize(counter, start, jac=True, method="L-BFGS-B", bounds=counter.bounds)


def _dual_annealing(counter: Counter) -> None:
    from scipy.optimize import dual_annealing

    latest: dict[bytes, tuple[float, Vector]] = {}

    def trial(t: Vector) -> tuple[float, Vector]:
        """It asks for the value and the gradient separately, and pays for them once."""
        if (key := t.tobytes()) not in latest:
            latest.clear()
            latest[key] = counter(t)
        return latest[key]

    local = {"method": "L-BFGS-B", "jac": lambda t: trial(t)[1], "bounds": counter.bounds}
    for seed in itertools.count(1000 * counter.seed):
        dual_annealing(lambda t: trial(t)[0], counter.bounds, minimizer_kwargs=local, seed=seed)


def _tpe(counter: Counter) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=counter.seed))
    while True:
        trial = study.ask()
        t = [trial.suggest_float(f"x{j}", 0, 1) for j in range(len(counter.bounds))]
        study.tell(trial, counter.value(np.array(t)))


OURS: dict[str, Callable[[Counter], None]] = {
    "hybrid": partial(_ours, "hybrid"),
    "paper": partial(_ours, "paper"),
}
PEERS: dict[str, Callable[[Counter], None]] = {
    "MLSL": _mlsl,
    "multistart": _multistart,
    "dual_annealing": _dual_annealing,
    "DIRECT": partial(_direct, False),
    "DIRECT-L": partial(_direct, True),
    "TPE": _tpe,
}


def run(method: str, problem: Problem, cap: int, scale: float = 1, shift: float = 0) -> Run:
    counter = Counter(problem, cap, scale, shift)
    with suppress(_Over), warnings.catch_warnings(action="ignore"):
        (OURS | PEERS)[method](counter)
    return Run(counter.trials if counter.solved else cap, counter.solved, counter.boxes)
