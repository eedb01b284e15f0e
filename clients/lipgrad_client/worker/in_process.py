"""`Study.work`: evaluating in the caller's own thread, or on an executor."""

import logging
import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

from lipgrad.calling.differences import Differences
from lipgrad.calling.executors import capacity
from lipgrad.problem.evaluation import Evaluation
from lipgrad_client.connection import Connection
from lipgrad_client.errors import LipgradError
from lipgrad_client.models import LeasedTrial
from lipgrad_client.worker.function import Function
from lipgrad_client.worker.interrupts import Interrupted, Interrupts
from lipgrad_client.worker.limits import Limits
from lipgrad_client.worker.loop import Assignment, Summary, Worker
from lipgrad_client.worker.runner import Runner

log = logging.getLogger(__name__)


class InlineRunner(Runner):
    """On the calling thread, so closures, debuggers and thread-bound libraries all work."""

    jobs = 1

    def __init__(self, function: Function, interrupts: Interrupts) -> None:
        self._function, self._interrupts = function, interrupts

    def submit(self, trial: LeasedTrial) -> "Future[Evaluation]":
        future: Future[Evaluation] = Future()
        evaluation = None
        try:
            with self._interrupts.allowed():
                evaluation = self._function(trial)
        except Interrupted:
            if evaluation is None:  # Otherwise the signal came just too late, and must wait.
                raise
        except Exception as error:
            future.set_exception(error)
        if evaluation is not None:
            future.set_result(evaluation)
        return future

    def close(self) -> None:
        pass


class ExecutorRunner(Runner):
    def __init__(self, function: Function, executor: Executor, jobs: int) -> None:
        self._function, self._executor, self.jobs = function, executor, jobs
        self._futures: set[Future[Evaluation]] = set()

    def submit(self, trial: LeasedTrial) -> "Future[Evaluation]":
        future = self._executor.submit(self._function, trial)
        self._futures = {other for other in self._futures if not other.done()} | {future}
        return future

    def close(self) -> None:
        """What has started cannot be stopped. Its result still reaches the spool."""
        for future in self._futures:
            future.cancel()


def work(
    connection: Connection,
    fun: Callable[..., Any],
    study: str | None,
    queues: Sequence[str] | None,
    *,
    jobs: int | None = None,
    executor: Executor | None = None,
    batch: int = 1,
    differences: str | None = None,
    step: float | None = None,
    name: str | None = None,
    **limits: Any,
) -> Summary:
    function = Function(fun, Differences(differences, step) if differences else None)
    if step is not None and not differences:
        log.warning("warning: step has no effect without differences")
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(function)
        except Exception as error:
            raise LipgradError(f"a process pool cannot be sent the objective: {error}") from None
    worker = Worker(connection, Assignment(study, queues, name, batch), Limits(**limits))
    threads = ThreadPoolExecutor(jobs) if executor is None and jobs not in (None, 1) else None
    runner: Runner
    if executor := executor or threads:
        runner = ExecutorRunner(function, executor, capacity(executor, jobs))
    else:
        runner = InlineRunner(function, worker.interrupts)
    runner.needs_parameters = differences is not None
    try:
        return worker.run(runner)
    finally:
        if threads:
            threads.shutdown(wait=False)
