"""`lipgrad work --function`: a process per job, each of which imports the objective once.

A crash or a timeout then costs one attempt and not the worker, and a signal is heeded at once.
"""

import queue
import socket
import subprocess
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from lipgrad.calling.differences import Differences
from lipgrad.problem.evaluation import Evaluation
from lipgrad_client.errors import EvaluationFailed, LipgradError, WorkerFault
from lipgrad_client.models import LeasedTrial
from lipgrad_client.worker import function, machine, offspring
from lipgrad_client.worker.children import ChildRunner, ended
from lipgrad_client.worker.runner import describe, may_succeed_later


class _Child(NamedTuple):
    process: "subprocess.Popen[bytes]"
    tag: str
    pipe: Connection


class FunctionPool(ChildRunner):
    def __init__(
        self,
        spec: str,
        tag: str,
        jobs: int,
        timeout: float | None,
        differences: Differences | None,
        stdout: int | None = None,
    ) -> None:
        """Raises if the objective cannot be imported, before any trial is leased."""
        super().__init__(tag, jobs, timeout, differences)
        self._spec, self._stdout = spec, stdout
        self._idle: queue.SimpleQueue[_Child] = queue.SimpleQueue()
        try:
            self._idle.put(self._start())
        except BaseException:
            self.close()
            raise

    def evaluate(self, trial: LeasedTrial) -> Evaluation:
        try:
            child = self._idle.get_nowait()
        except queue.Empty:
            child = self._start()
        reply = self._call(child, trial, self._timeout)
        self._check_undisturbed()
        self._idle.put(child)
        if isinstance(reply, LipgradError):
            raise reply
        return Evaluation(*reply)

    def close(self) -> None:
        while not self._idle.empty():  # These get to run their exit handlers.
            child = self._idle.get()
            child.pipe.close()
            with suppress(subprocess.TimeoutExpired):
                child.process.wait(offspring.GRACE)
        super().close()

    def _start(self) -> _Child:
        with machine.own_work("start a process"):
            ours, theirs = socket.socketpair()
        with theirs, machine.own_work("start a process"):
            command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
            process, tag = self._spawn(
                command, stdin=subprocess.DEVNULL, stdout=self._stdout, pass_fds=[theirs.fileno()]
            )
        child = _Child(process, tag, Connection(ours.detach()))
        if complaint := self._call(child, (self._spec, self._differences), None):
            self._end(child)
            raise WorkerFault(complaint)
        return child

    def _call(self, child: _Child, message: Any, timeout: float | None) -> Any:
        waited = 0.0
        with suppress(EOFError, OSError):
            child.pipe.send(message)
            # Its own children may keep the pipe open after it has died.
            while child.process.poll() is None:
                pause = 1.0 if timeout is None else min(1.0, timeout - waited)
                if child.pipe.poll(pause):
                    return child.pipe.recv()
                if timeout is not None and (waited := waited + pause) >= timeout:
                    self._end(child)
                    raise EvaluationFailed(f"{self._spec} timed out after {timeout:g} s")
        with suppress(subprocess.TimeoutExpired):
            child.process.wait(offspring.GRACE)
        raise ended(f"the process of {self._spec}", self._end(child))

    def _end(self, child: _Child) -> int:
        with child.pipe:
            return self._reap(child.process, child.tag)


def _serve(pipe: Connection) -> None:
    spec, differences = pipe.recv()
    try:
        objective = function.Function(function.load(spec), differences)
    except (LipgradError, TypeError) as error:
        pipe.send(str(error))
        return
    pipe.send(None)
    while True:
        trial = pipe.recv()
        try:
            reply: Any = tuple(objective(trial))
        except WorkerFault as fault:
            reply = fault
        except Exception as error:
            reply = EvaluationFailed(describe(error), may_succeed_later(error))
        with suppress(OSError, ValueError):  # A log that cannot be written must cost no result.
            sys.stdout.flush()
        pipe.send(reply)


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):  # The worker has gone.
        _serve(Connection(int(sys.argv.pop())))
