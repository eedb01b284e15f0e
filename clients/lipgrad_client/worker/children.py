"""What the runners that start processes share: a thread per job, and a way to end them all."""

import itertools
import signal
import subprocess
import time
from abc import abstractmethod
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from lipgrad.calling.differences import Differences
from lipgrad.problem.evaluation import Evaluation
from lipgrad_client.models import LeasedTrial
from lipgrad_client.worker import offspring
from lipgrad_client.worker.runner import Aborted, Runner

# Seconds. A scheduler signals a job's processes one by one, perhaps the simulator first.
SIGNAL_SPREAD = 1.0


class ChildRunner(Runner):
    def __init__(
        self, tag: str, jobs: int, timeout: float | None, differences: Differences | None
    ) -> None:
        self.jobs, self.needs_parameters = jobs, differences is not None
        self._timeout, self._differences = timeout, differences
        self._tag, self._numbers = tag, itertools.count()
        self._threads = ThreadPoolExecutor(jobs, "lipgrad-job")
        self._futures: set[Future[Evaluation]] = set()
        self._closing = False

    @abstractmethod
    def evaluate(self, trial: LeasedTrial) -> Evaluation:
        """Run one trial to its end."""

    def submit(self, trial: LeasedTrial) -> "Future[Evaluation]":
        future = self._threads.submit(self._attempt, trial)
        self._futures = {other for other in self._futures if not other.done()} | {future}
        return future

    def close(self) -> None:
        self._closing = True
        offspring.end(self._tag)
        while not all(future.done() for future in self._futures):  # One was just starting.
            offspring.end(self._tag)
            time.sleep(0.02)
        self._threads.shutdown()

    def _attempt(self, trial: LeasedTrial) -> Evaluation:
        try:
            return self.evaluate(trial)
        except Exception:
            if self._closing:
                raise Aborted from None
            raise

    def _spawn(self, command: list[str], **options: Any) -> "tuple[subprocess.Popen[bytes], str]":
        """Start a process in a session of its own, and return it with its tag."""
        self._check_undisturbed()
        tag = f"{self._tag}{next(self._numbers)}/"
        environment = offspring.environment(tag) | options.pop("env", {})
        return subprocess.Popen(command, env=environment, start_new_session=True, **options), tag

    def _check_undisturbed(self) -> None:
        """A run that ends after it was told to stop may be half done, whatever it reports."""
        if self._closing:
            raise Aborted

    def _how_it_ended(self, status: int) -> str:
        if status in (-signal.SIGTERM, 128 + signal.SIGTERM):
            deadline = time.monotonic() + SIGNAL_SPREAD
            while not self._closing and time.monotonic() < deadline:
                time.sleep(0.02)
        if status >= 0:
            return f"ended with exit status {status}"
        return f"was killed by signal {-status} ({signal.strsignal(-status)})"
