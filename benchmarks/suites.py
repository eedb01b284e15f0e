"""Sets of problems by name, and running a method over one.

>>> runs = suites.run("hybrid", "smooth", instances=2)
>>> suites.mean(runs), sum(run.solved for run in runs)
"""

import os
from argparse import ArgumentParser
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from statistics import geometric_mean
from typing import Any

from benchmarks import constrained, gkls, methods, real, smooth, validation
from benchmarks.methods import Run
from benchmarks.problem import Problem

Map = Callable[..., Iterable[Any]]  # The built-in `map`, or a pool's.

LOADERS: dict[str, Callable[[], Sequence[Problem]]] = {
    **{name: partial(real.load, name) for name in real.SUITES},
    **{name: partial(constrained.load, name) for name in constrained.SUITES},
    "smooth": smooth.load,
    "validation": validation.load,
    "wells": validation.load_wells,
    **{name: partial(gkls.load, name) for name in gkls.PUBLISHED},
}
NAMES = list(LOADERS)


def problems(suite: str) -> Sequence[Problem]:
    return LOADERS[suite]()


def add_processes_option(parser: ArgumentParser) -> None:
    parser.add_argument("--processes", type=int, help="by default, one for each core")


@contextmanager
def cores(processes: int | None = None) -> Iterator[Map]:
    if processes == 1:
        yield map
        return
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(processes, mp_context=get_context("spawn")) as pool:
        yield pool.map


def apply(
    job: Callable[[Problem], Any], suite: str, pool: Map = map, instances: int | None = None
) -> list[Any]:
    """The job's result on each problem, or on the first few instances of each function."""
    chosen = [i for i, p in enumerate(problems(suite)) if not instances or p.number <= instances]
    return list(pool(partial(_apply_one, job, suite), chosen))


def _apply_one(job: Callable[[Problem], Any], suite: str, index: int) -> Any:
    """Formulas cannot be pickled, so each process loads the suite for itself."""
    return job(problems(suite)[index])


def run(
    method: str,
    suite: str,
    pool: Map = map,
    *,
    instances: int | None = None,
    cap: int = 0,
    **distortion: float,
) -> list[Run]:
    """A method's runs, of up to `cap` trials if that is below a problem's own cap.

    Problems that the method cannot take are left out.
    """
    runs = apply(partial(_run_one, method, cap, distortion), suite, pool, instances)
    return [run for run in runs if run]


def _run_one(method: str, cap: int, distortion: dict[str, float], problem: Problem) -> Run | None:
    if not methods.takes(method, problem):
        return None
    return methods.run(method, problem, min(cap or problem.cap, problem.cap), **distortion)


def mean(runs: Iterable[Run]) -> float:
    return geometric_mean(run.trials for run in runs)
