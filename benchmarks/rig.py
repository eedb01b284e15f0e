"""What the benchmarks of the service share. They use the tests' real servers and databases."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from multiprocessing import get_context
from typing import Any

from benchmarks import gkls
from benchmarks.problem import Vector
from tests.support.postgres import LocalPostgres, Postgres
from tests.support.processes import Machine

DATABASES = ("sqlite", "postgres")
PARAMETERS = [{"name": f"x{j}", "low": -1.0, "high": 1.0} for j in range(5)]
Start = Callable[[], object]  # A worker calls it when it has finished importing.


def objective(x: Vector) -> tuple[float, Vector]:
    return gkls.load("5-hard")[0].evaluate(x)


class Rig:
    def __init__(self, machine: Any, cluster: Any) -> None:
        self.machine, self._cluster, self._files = machine, cluster, 0

    def new_database(self) -> str:
        self._files += 1
        if self._cluster:
            return str(self._cluster.new_database())
        return str(self.machine.folder / f"{self._files}.db")


@contextmanager
def rig(kind: str) -> Iterator[Rig]:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        os.environ["LIPGRAD_SPOOL"] = f"{folder}/spool"
        url = os.environ.get("TEST_POSTGRES_URL")
        cluster = None if kind == "sqlite" else Postgres(url) if url else LocalPostgres()
        try:
            with closing(Machine(folder)) as machine:
                yield Rig(machine, cluster)
        finally:
            if cluster:
                cluster.close()


def seconds_for(worker: Callable[[Start], None], count: int) -> float:
    """From the moment when all workers are ready until the last has done its part."""
    context = get_context("spawn")
    barrier = context.Barrier(count + 1, timeout=3600)
    processes = [context.Process(target=_between, args=(barrier, worker)) for _ in range(count)]
    for process in processes:
        process.start()
    barrier.wait()
    began = time.perf_counter()
    barrier.wait()
    seconds = time.perf_counter() - began
    for process in processes:
        process.join()
    return seconds


def _between(barrier: Any, worker: Callable[[Start], None]) -> None:
    try:
        worker(barrier.wait)
    except BaseException:
        barrier.abort()
        raise
    barrier.wait()
