"""How many tasks keep a `concurrent.futures` executor full, which its interface does not say."""

import os
from concurrent.futures import Executor


def capacity(executor: Executor, jobs: int | None) -> int:
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise TypeError(f"executor must be an instance of a concurrent.futures one: {executor!r}")
    if jobs is not None:
        if not (jobs >= 1 and jobs % 1 == 0):
            raise ValueError(f"jobs must be at least 1, and whole, not {jobs}")
        return int(jobs)
    if client := getattr(executor, "_client", None):  # Dask
        return sum(client.nthreads().values()) or 1
    # The standard library's pools and loky have the first of these, mpi4py has the second.
    size = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    return int(size or os.cpu_count() or 1)
