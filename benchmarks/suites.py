"""Sets of problems by name, and running a method over one on every core."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context

from benchmarks import gkls, methods, smooth, validation
from benchmarks.methods import Run
from benchmarks.problem import Problem

FORMULAS = {"smooth": smooth.load, "validation": validation.load, "wells": validation.load_wells}
NAMES = [*FORMULAS, *gkls.PUBLISHED]


def problems(suite: str) -> Sequence[Problem]:
    return FORMULAS[suite]() if suite in FORMULAS else gkls.load(suite)


@contextmanager
def cores() -> Iterator[Executor]:
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        yield pool


def run(
    pool: Executor, method: str, suite: str, *, every: int = 1, cap: int = 0, **distortion: float
) -> list[Run]:
    """A method on each `every`-th problem, up to `cap` trials if that is below its own cap."""
    indices = range(0, len(problems(suite)), every)
    return list(pool.map(partial(_run_one, method, suite, cap, distortion), indices))


def _run_one(method: str, suite: str, cap: int, distortion: dict[str, float], index: int) -> Run:
    problem = problems(suite)[index]
    return methods.run(method, problem, min(cap or problem.cap, problem.cap), **distortion)
