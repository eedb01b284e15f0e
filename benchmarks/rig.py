"""What the benchmarks of the service share. They use the tests' real servers and databases."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from benchmarks import gkls
from benchmarks.problem import Vector
from tests.support.postgres import LocalPostgres, Postgres
from tests.support.processes import Machine

DATABASES = ("sqlite", "postgres")
PARAMETERS = [{"name": f"x{j}", "low": -1.0, "high": 1.0} for j in range(5)]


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
