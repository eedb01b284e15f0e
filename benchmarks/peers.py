"""Other optimisers, each run until its counter ends it."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import optimize

from benchmarks.counter import Counter
from benchmarks.problem import Vector

L_BFGS_B = {"ftol": 1e-12, "gtol": 1e-8, "maxfun": 600}


def _starts(counter: Counter) -> Iterator[Vector]:
    random = np.random.default_rng(counter.seed)
    while True:
        yield random.random(len(counter.bounds))


def _restarted(method: str, options: dict[str, float], counter: Counter) -> None:
    local = {"method": method, "jac": True, "bounds": counter.bounds, "options": options}
    for start in _starts(counter):
        optimize.minimize(lambda t: counter.once(t)[:2], start, **local)


def _scaled_slsqp(counter: Counter) -> None:
    for start in _starts(counter):
        _scaled_descent(counter, start)


def _scaled_descent(counter: Counter, start: Vector) -> None:
    """SLSQP, with each output divided by the norm of its gradient at the start."""
    first, constraints = counter.once(start), []
    slope = np.linalg.norm(first.gradient) or 1
    if first.constraints is not None:
        slopes = np.linalg.norm(first.constraint_gradients, axis=1)
        slopes[slopes == 0] = 1
        constraints = [
            {
                "type": kind,
                "fun": lambda t, A=rows / slopes, b=b: A @ (counter.once(t).constraints - b),
                "jac": lambda t, A=rows / slopes: A @ counter.once(t).constraint_gradients,
            }
            for kind, rows, b in _sides(counter)
        ]
    optimize.minimize(
        lambda t: counter.once(t).f / slope,
        start,
        jac=lambda t: counter.once(t).gradient / slope,
        method="SLSQP",
        bounds=counter.bounds,
        constraints=constraints,
        options={"maxiter": 150, "ftol": 1e-10},
    )


def _sides(counter: Counter) -> Iterator[tuple[str, Vector, Vector]]:
    """The limits on the constraints c, as rows·(c − b) = 0 ("eq") or ≥ 0 ("ineq")."""
    lows, highs, eye = counter.lows, counter.highs, np.eye(len(counter.lows))
    for kind, sign, b, chosen in (
        ("eq", 1, lows, lows == highs),
        ("ineq", 1, lows, np.isfinite(lows) & (lows < highs)),
        ("ineq", -1, highs, np.isfinite(highs) & (lows < highs)),
    ):
        if chosen.any():
            yield kind, sign * eye[chosen], np.where(chosen, b, 0)


def _isres(counter: Counter) -> None:
    import nlopt

    def objective(t: Vector, _: Vector) -> float:
        if counter.is_over:  # An exception must not cross NLopt's C code.
            search.force_stop()
            return 0.0
        return counter.once(t).f

    def excess(rows: Vector, b: Vector, out: Vector, t: Vector, _: Vector) -> None:
        out[:] = 0 if counter.is_over else rows @ (b - counter.once(t).constraints)

    nlopt.srand(counter.seed)
    search = nlopt.opt(nlopt.GN_ISRES, len(counter.bounds))
    search.set_lower_bounds(0)
    search.set_upper_bounds(1)
    search.set_min_objective(objective)
    for kind, rows, b in _sides(counter):
        add = search.add_equality_mconstraint if kind == "eq" else search.add_inequality_mconstraint
        add(partial(excess, rows, b), abs(rows) @ counter.tolerances)
    with suppress(nlopt.ForcedStop):
        search.optimize(next(_starts(counter)))


def _least_squares(counter: Counter) -> None:
    for start in _starts(counter):
        optimize.least_squares(
            lambda t: counter.once(t).residuals, start, lambda t: counter.once(t).jacobian, (0, 1)
        )


def _basin_hopping(counter: Counter) -> None:
    local = {"method": "L-BFGS-B", "jac": True, "bounds": counter.bounds, "options": L_BFGS_B}
    settings = {"minimizer_kwargs": local, "niter": counter.cap}
    for start in _starts(counter):
        optimize.basinhopping(lambda t: counter.once(t)[:2], start, seed=counter.seed, **settings)


def _direct(locally_biased: bool, counter: Counter) -> None:
    # Its tolerances on the size of boxes would stop it before the cap.
    limits = {"maxfun": counter.cap, "maxiter": counter.cap, "vol_tol": 0, "len_tol": 0}
    optimize.direct(counter.value, counter.bounds, locally_biased=locally_biased, **limits)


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
    for start in _starts(counter):
        optimize.minimize(counter, start, jac=True, method="L-BFGS-B", bounds=counter.bounds)


def _dual_annealing(counter: Counter) -> None:
    latest: dict[bytes, tuple[float, Vector]] = {}

    def trial(t: Vector) -> tuple[float, Vector]:
        """It asks for the value and the gradient separately, and pays for them once."""
        if (key := t.tobytes()) not in latest:
            latest.clear()
            latest[key] = counter(t)
        return latest[key]

    local = {"method": "L-BFGS-B", "jac": lambda t: trial(t)[1], "bounds": counter.bounds}
    for seed in itertools.count(1000 * counter.seed):
        optimize.dual_annealing(
            lambda t: trial(t)[0], counter.bounds, minimizer_kwargs=local, seed=seed
        )


def _tpe(counter: Counter) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=counter.seed))
    while True:
        trial = study.ask()
        t = [trial.suggest_float(f"x{j}", 0, 1) for j in range(len(counter.bounds))]
        study.tell(trial, counter.value(np.array(t)))


PEERS: dict[str, Callable[[Counter], None]] = {
    "SLSQP": partial(_restarted, "SLSQP", {"maxiter": 300, "ftol": 1e-10}),
    "L-BFGS-B": partial(_restarted, "L-BFGS-B", L_BFGS_B),
    "basinhopping": _basin_hopping,
    "least_squares": _least_squares,
    "SLSQP-scaled": _scaled_slsqp,
    "ISRES": _isres,
    "MLSL": _mlsl,
    "multistart": _multistart,
    "dual_annealing": _dual_annealing,
    "DIRECT": partial(_direct, False),
    "DIRECT-L": partial(_direct, True),
    "TPE": _tpe,
}
