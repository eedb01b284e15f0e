"""What the runners that start processes share: a thread per job, and a way to end them all."""

import itertools
import logging
import os
import signal
import subprocess
import threading
import time
from abc import abstractmethod
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from lipgrad.calling.differences import Differences
from lipgrad.problem.evaluation import Evaluation
from lipgrad_client.errors import EvaluationFailed
from lipgrad_client.models import LeasedTrial
from lipgrad_client.worker import machine, offspring
from lipgrad_client.worker.runner import Aborted, Runner

log = logging.getLogger(__name__)

# Seconds. A scheduler signals a job's processes one by one, perhaps the simulator first.
SIGNAL_SPREAD = 1.0
JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID")


class _Terminated(EvaluationFailed):
    """By a SIGTERM that was not the worker's."""


class ChildRunner(Runner):
    def __init__(
        self, tag: str, jobs: int, timeout: float | None, differences: Differences | None
    ) -> None:
        machine.require_supported()
        self.jobs, self.needs_parameters = jobs, differences is not None
        self._timeout, self._differences = timeout, differences
        self._tag, self._numbers = tag, itertools.count()
        self._threads = ThreadPoolExecutor(jobs, "lipgrad-job")
        self._futures: set[Future[Evaluation]] = set()
        self._closing = False
        self._sessions: set[int] = set()
        self._sessions_lock = threading.Lock()
        self._spared: set[tuple[str, int]] = set()  # Trials that were terminated once.

    @abstractmethod
    def evaluate(self, trial: LeasedTrial) -> Evaluation:
        """Run one trial to its end."""

    def submit(self, trial: LeasedTrial) -> "Future[Evaluation]":
        future = self._threads.submit(self._attempt, trial)
        self._futures = {other for other in self._futures if not other.done()} | {future}
        return future

    def close(self) -> None:
        self._closing = True
        offspring.end(self._tag, self._sessions)
        while not all(future.done() for future in self._futures):  # One was just starting.
            offspring.end(self._tag, self._sessions)
            time.sleep(0.02)
        self._threads.shutdown()

    def _attempt(self, trial: LeasedTrial) -> Evaluation:
        try:
            return self.evaluate(trial)
        except Exception as error:
            is_signalled = isinstance(error, _Terminated)
            if is_signalled or any(name in os.environ for name in JOB_VARIABLES):
                deadline = time.monotonic() + SIGNAL_SPREAD
                while not self._closing and time.monotonic() < deadline:
                    time.sleep(0.02)
            if self._closing:
                raise Aborted from None
            # With Slurm's GraceTime, the worker's own signal comes minutes later. A point that
            # always ends so must still come to an end.
            if is_signalled and (trial.study, trial.id) not in self._spared:
                self._spared.add((trial.study, trial.id))
                log.warning("trial %d was ended from outside, and goes back untried", trial.id)
                raise Aborted from None
            raise

    def _spawn(self, command: list[str], **options: Any) -> "tuple[subprocess.Popen[bytes], str]":
        """Start a process in a session of its own, and return it with its tag."""
        self._check_undisturbed()
        tag = f"{self._tag}{next(self._numbers)}/"
        environment = offspring.environment(tag) | options.pop("env", {})
        process = subprocess.Popen(command, env=environment, start_new_session=True, **options)
        self._note_session(process.pid, is_open=True)
        return process, tag

    def _reap(self, process: "subprocess.Popen[bytes]", tag: str, *, spare: bool = False) -> int:
        """End a process and all that it started, or with `spare` only its group."""
        if not spare:
            offspring.end(tag, [process.pid])
        offspring.end_group(process.pid)
        self._note_session(process.pid, is_open=False)
        return process.wait()

    def _note_session(self, leader: int, *, is_open: bool) -> None:
        with self._sessions_lock:
            self._sessions = self._sessions | {leader} if is_open else self._sessions - {leader}
            if self.on_sessions:
                self.on_sessions(list(self._sessions))

    def _check_undisturbed(self) -> None:
        """A run that ends after it was told to stop may be half done, whatever it reports."""
        if self._closing:
            raise Aborted


def ended(who: str, status: int) -> EvaluationFailed:
    kind = _Terminated if status in (-signal.SIGTERM, 128 + signal.SIGTERM) else EvaluationFailed
    if status >= 0:
        return kind(f"{who} ended with exit status {status}")
    return kind(f"{who} was killed by signal {-status} ({signal.strsignal(-status)})")
