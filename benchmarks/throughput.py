"""Trials per second from 8 worker processes, beside Optuna's RandomSampler on the same database."""

import argparse
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from benchmarks import report
from benchmarks.rig import DATABASES, PARAMETERS, Rig, Start, objective, rig, seconds_for
from lipgrad_client import Client
from tests.support.processes import Server

WORKERS = 8


def lipgrad_worker(url: str, token: str, study: str, batch: int, start: Start) -> None:
    import lipgrad_client.worker.in_process  # noqa: F401 (as Optuna's workers, before the start)

    found = Client(url, token).study(study)
    objective(np.zeros(5))
    start()
    found.work(objective, batch=batch)


def optuna_worker(url: str, trials: int, start: Start) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    patient = {"connect_args": {"timeout": 60}} if url.startswith("sqlite") else {}
    storage = optuna.storages.RDBStorage(url, engine_kwargs=patient)
    study = optuna.load_study(
        study_name="s", storage=storage, sampler=optuna.samplers.RandomSampler()
    )
    objective(np.zeros(5))
    start()
    study.optimize(optuna_objective, n_trials=trials)


def optuna_objective(trial: Any) -> float:
    return objective(np.array([trial.suggest_float(**p) for p in PARAMETERS]))[0]


def lipgrad_rate(place: Rig, trials: int, batch: int) -> float:
    server = Server(place.machine, place.new_database())
    user = server.admin.new_user()
    study = user.study(parameters=PARAMETERS, max_trials=trials)
    seconds = seconds_for(partial(lipgrad_worker, server.url, user.token, study.id, batch), WORKERS)
    completed = study.status()["counts"]["completed"]
    server.stop()
    return float(completed / seconds)


def optuna_rate(place: Rig, trials: int) -> float:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    db = place.new_database()
    url = db.replace("postgresql:", "postgresql+psycopg:") if "://" in db else f"sqlite:///{db}"
    optuna.create_study(study_name="s", storage=url)
    return trials / seconds_for(partial(optuna_worker, url, trials // WORKERS), WORKERS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--databases", nargs="+", choices=DATABASES, default=DATABASES)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    report.header(
        f"Trials per second, median of {options.repeats}",
        *("Database", "Optuna", "lipgrad", "Ratio", "In batches of 32", "Ratio"),
    )
    for kind in options.databases:
        with rig(kind) as place:
            rates = [
                (
                    optuna_rate(place, 400),
                    lipgrad_rate(place, 8000, 1),
                    lipgrad_rate(place, 30_000, 32),
                )
                for _ in range(options.repeats)
            ]
        peer, *ours = map(median, zip(*rates, strict=True))
        cells = [cell for rate in ours for cell in (f"{rate:.0f}", f"{rate / peer:.1f}")]
        report.row([kind, f"{peer:.1f}", *cells])


if __name__ == "__main__":
    main()
