"""The worker's loop: report what is done and lease what there is room for, in one request."""

import itertools
import logging
import os
import queue
import socket
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from lipgrad.problem.evaluation import Evaluation
from lipgrad_client.connection import TIMEOUT, Backoff, Connection
from lipgrad_client.errors import ApiError, LipgradError, Unreachable, Unsuited, WorkerFault
from lipgrad_client.models import LeasedTrial
from lipgrad_client.words import counted
from lipgrad_client.worker import machine
from lipgrad_client.worker.function import problem_of
from lipgrad_client.worker.interrupts import Interrupts
from lipgrad_client.worker.keeper import Keeper
from lipgrad_client.worker.limits import Limits
from lipgrad_client.worker.outbox import Outbox
from lipgrad_client.worker.runner import Aborted, Runner, report_of
from lipgrad_client.worker.spool import Parcel, Report, Spool

log = logging.getLogger(__name__)

ASK_SIZES = {"results": 200, "count": 200}  # The most that an ask holds.
LONG_POLL = 10.0  # Seconds that an ask waits when there is nothing else to do.
BUSY_POLL = 1.0  # Seconds between asks while some jobs are running and others are free.
FIRST_CONTACT = 30.0  # Seconds until a server that has never answered counts as a wrong URL.
LAST_CONTACT = 5.0  # Seconds for each request while stopping.
WORTH_FLUSHING = 1.0  # A result that took longer is flushed to disk before it is sent.
WORTH_A_FILE = 0.01  # In batches, a quicker one goes to disk only if it cannot be sent.


@dataclass
class Summary:
    """What a worker did. `evaluations` also counts the runs for finite differences."""

    completed: int = 0
    failed: int = 0
    evaluations: int = 0
    stop_reason: str | None = None


@dataclass(frozen=True)
class Assignment:
    """What a worker serves: one study, some queues, or all that its token may."""

    study: str | None = None
    queues: Sequence[str] | None = None
    name: str | None = None
    batch: int = 1


class _Done(NamedTuple):
    trial: LeasedTrial
    parcel: Parcel | None  # None if the trial had no fair try.
    result: Evaluation | None
    seconds: float


class _TooMuch(Exception):
    """The server takes less in one request, and the next will hold less."""


class Worker:
    def __init__(
        self,
        connection: Connection,
        assignment: Assignment,
        limits: Limits,
        on_progress: Callable[[Summary, dict[str, Any] | None], None] = lambda *_: None,
    ) -> None:
        machine.require_supported()
        if not (assignment.batch >= 1 and assignment.batch % 1 == 0):
            raise ValueError(f"batch must be at least 1, and whole, not {assignment.batch}")
        self.tag = f"{uuid.uuid4().hex}/"
        self.interrupts = Interrupts()
        self.summary = Summary()
        self._connection, self._assignment, self._limits = connection, assignment, limits
        self._on_progress = on_progress
        self._name = assignment.name or f"{socket.gethostname()}-{os.getpid()}"
        self._spool = Spool(connection.url)
        self._outbox = Outbox(self._spool)
        self._study_id: str | None = None
        self._keys = (f"{self.tag}{n}" for n in itertools.count())
        self._open_ask: str | None = None  # The key of an ask whose reply has not arrived.
        self._held: dict[str, float] = {}  # Leases that need heartbeats, with their periods.
        self._unstarted: deque[LeasedTrial] = deque()
        self._cancelled: list[str] = []  # Leases to give back.
        self._running = 0
        self._done: deque[_Done] = deque()
        # Apart from `_done`, since a signal may strike just after an item is taken from it.
        self._doorbell: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._study_ended = False
        self._backoff: Backoff | None = None
        self._most = dict(ASK_SIZES)
        self._fault: WorkerFault | None = None  # It is raised once the other jobs have ended.

    def run(self, runner: Runner) -> Summary:
        with self.interrupts.caught(), closing(Keeper(self._connection, self.tag)) as keeper:
            runner.on_sessions = keeper.watch
            try:
                self.summary.stop_reason = self._loop(runner, keeper)
                self._outbox.adopt_leftovers(self._study_id, is_last=True)
            finally:
                runner.close()
                self._leave()
        if self.interrupts.is_draining:
            self.summary.stop_reason = self.summary.stop_reason or "drained"
        return self.summary

    def _loop(self, runner: Runner, keeper: Keeper) -> str:
        began, pause = time.monotonic(), 0.0
        while True:
            self._collect(pause)
            self._limits.check_for_typo()
            while self._is_ending and self._unstarted:
                self._cancelled.append(self._unstarted.pop().lease)
            idle = not self._running and not self._unstarted
            at_rest = idle and not self._outbox
            if at_rest and self._fault:
                raise WorkerFault(f"this worker stopped, at no cost in attempts: {self._fault}")
            if at_rest and self._study_ended:
                self._limits.check_for_typo(study_ended=True)
                return "finished"
            if at_rest and self.interrupts.is_draining:
                return "drained"
            if self._connection.has_answered and (reason := self._limits.reached(idle=at_rest)):
                return reason
            if self._unstarted and self._running < runner.jobs:
                self._start(runner, self._unstarted.popleft())
                pause = 0.0
                continue
            try:
                pause = self._exchange(runner, keeper, idle)
            except Unreachable as error:
                if not self._connection.has_answered and time.monotonic() - began > FIRST_CONTACT:
                    raise
                pause = self._ride_out(error)
            except _TooMuch:
                pause = 0.0

    @property
    def _is_ending(self) -> bool:
        """It only finishes what is running."""
        return bool(self._fault) or self.interrupts.is_draining

    def _exchange(self, runner: Runner, keeper: Keeper, idle: bool) -> float:
        """Talk to the server if there is reason to. Returns how long the loop may then wait."""
        if self._assignment.study and not self._study_id:
            self._study_id = self._ask(runner, [], count=0)["progress"]["study"]
            self._limits.note_busy()
        self._outbox.adopt_leftovers(self._study_id)
        while self._cancelled:
            self._release(self._cancelled[-1])
            self._held.pop(self._cancelled.pop(), None)
            keeper.hold(self._held)
        room = runner.jobs * self._assignment.batch - self._running - len(self._unstarted)
        count = int(min(room, self._limits.allowance(), self._most["count"]))
        rest = self._limits.seconds_to_rest()
        count = 0 if self._study_ended or self._is_ending or rest else count
        reports = self._outbox.batch(self._most["results"])
        if count or reports:
            wait = min(LONG_POLL, self._limits.seconds_left(idle=True))
            reply = self._ask(runner, reports, count, wait if idle and not reports else 0)
            trials = [LeasedTrial._read(trial) for trial in reply["trials"] if trial["expires_in"]]
            self._limits.note_leased(len(trials))
            self._unstarted += trials
            self._held |= {trial.lease: trial.expires_in for trial in trials}
            keeper.hold(self._held)
            self._study_ended = reply["state"] == "finished"
            self._on_progress(self.summary, reply["progress"])
        if self._outbox or (self._unstarted and self._running < runner.jobs):
            return 0.0
        if self._running:
            return BUSY_POLL
        return 0.0 if self._study_ended else min(rest, BUSY_POLL)

    def _ask(self, runner: Runner, reports: list[Report], count: int, wait: float = 0) -> Any:
        if count:
            self._open_ask = self._open_ask or next(self._keys)
        extra = {"wait": wait, "with_parameters": runner.needs_parameters}
        with self.interrupts.allowed(is_idle=wait > 0):
            reply = self._post_ask(reports, count, extra, TIMEOUT + wait)
        if count:
            self._open_ask = None
        if self._backoff:
            log.info("the server is back")
        self._backoff = None
        self._settle(reports, reply)
        return reply

    def _post_ask(
        self, reports: list[Report], count: int, extra: dict[str, Any], timeout: float
    ) -> Any:
        body = {"count": count, "worker": self._name, "results": reports, **extra}
        if self._study_id:
            path = f"/v1/studies/{self._study_id}/ask"
        else:
            path = "/v1/ask"
            body |= {"study": self._assignment.study, "queues": self._assignment.queues}
        try:
            return self._connection.send("POST", path, body, key=self._open_ask, timeout=timeout)
        except ApiError as error:
            self._make_do(error, body)
            raise

    def _make_do(self, error: ApiError, body: dict[str, Any]) -> None:
        """Raises `_TooMuch` if a smaller ask may pass, since a server's limits are settings."""
        reports, key = body["results"], error.detail.partition(":")[0]
        key = "results" if error.status == 413 else key
        if error.status not in (413, 422) or not (key in ASK_SIZES and body.get(key)):
            return
        size = len(reports) if key == "results" else body[key]
        if size > 1:
            self._most[key] = size // 2
        elif key == "results":
            self._settle(reports, {"results": [{"status": "rejected", "detail": error.detail}]})
        else:
            return
        raise _TooMuch

    def _settle(self, reports: list[Report], reply: Any) -> None:
        self._outbox.settle(reports, reply["results"])
        for report in reports:
            self._held.pop(report["lease"], None)

    def _ride_out(self, error: Unreachable) -> float:
        if self._backoff is None:
            log.warning("%s; trying again", error)
            self._backoff = Backoff()
        self._outbox.flush()
        return self._backoff.pause()

    def _start(self, runner: Runner, trial: LeasedTrial) -> None:
        started = time.monotonic()
        future = runner.submit(trial)
        self._running += 1
        future.add_done_callback(partial(self._finish, trial, started))
        future.add_done_callback(lambda _: runner.tidy(trial))

    def _finish(self, trial: LeasedTrial, started: float, future: "Future[Evaluation]") -> None:
        """Runs on the runner's thread, so a result is on disk even while the loop is stuck."""
        seconds, parcel = time.monotonic() - started, None
        error = Aborted() if future.cancelled() else future.exception()
        result = None if error is not None else future.result()
        if result:
            point = {"x": trial.x, "params": trial.params}
            parcel = Parcel(trial.study, report_of(trial, result), point)
            if result.is_finite and (self._assignment.batch == 1 or seconds > WORTH_A_FILE):
                self._spool.keep(parcel, flush=seconds > WORTH_FLUSHING)
        # In a queue, a study that does not suit the worker must not stop it for the others.
        elif isinstance(error, WorkerFault) or (isinstance(error, Unsuited) and self._study_id):
            self._fault = self._fault or WorkerFault(str(error))
        elif error is not None and not isinstance(error, Aborted | KeyboardInterrupt):
            parcel = Parcel(trial.study, report_of(trial, error))
        self._done.append(_Done(trial, parcel, result, seconds))
        self._doorbell.put(None)

    def _collect(self, pause: float) -> None:
        """Take in finished evaluations, waiting up to `pause` seconds for the first."""
        if pause and not self._done:
            with suppress(queue.Empty), self.interrupts.allowed():
                self._doorbell.get(timeout=pause)
        while not self._doorbell.empty():
            self._doorbell.get()
        while self._done:
            self._record(*self._done.popleft())

    def _record(
        self, trial: LeasedTrial, parcel: Parcel | None, result: Evaluation | None, seconds: float
    ) -> None:
        self._running -= 1
        self._limits.note_busy()
        if parcel is None:
            self._cancelled.append(trial.lease)
            return
        self._outbox.add(parcel)
        report = parcel.report
        self.summary.evaluations += result.calls if result else 1
        if result and result.is_finite:
            self.summary.completed += 1
        else:
            self.summary.failed += 1
            cause = (
                result.fault(problem_of(trial)) if result else report["error"].partition("\n")[0]
            )
            log.warning("trial %d failed: %s", trial.id, cause)
        # A NaN or a permanent failure is the simulator's verdict on a point, and so no typo.
        if not result and report.get("retry", True):
            self._limits.note_error(trial.study, trial.id, report["error"], seconds)
        else:
            self._limits.note_result(seconds, is_finite=bool(result and result.is_finite))

    def _leave(self) -> None:
        """Deliver what is done and give back the rest, if the server answers promptly."""
        self._collect(0)
        self._outbox.flush()
        try:
            while self._outbox or self._open_ask:
                # Repeating an ask that was cut off shows any leases that it was granted.
                reports = self._outbox.batch(self._most["results"])
                try:
                    reply = self._post_ask(reports, int(bool(self._open_ask)), {}, LAST_CONTACT)
                except _TooMuch:
                    continue
                self._open_ask = None
                self._settle(reports, reply)
                self._held |= {trial["lease"]: 0.0 for trial in reply["trials"]}
            for lease in self._held:
                self._release(lease)
            if self._held:
                log.info("gave %s back", counted(len(self._held), "unfinished trial"))
        except LipgradError:
            self._outbox.abandon()

    def _release(self, lease: str) -> None:
        with suppress(ApiError):
            self._connection.send("POST", f"/v1/leases/{lease}/release", timeout=LAST_CONTACT)
