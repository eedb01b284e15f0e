"""Running rules on studies, one transaction at a time per study.

Requests that arrive while a study's transaction is under way share its next one, and so share one
lock, one set of bulk writes and one flush to disk. Each is answered only after that commit.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from sqlalchemy import Connection

from lipgrad_service.errors import Refusal, Unavailable, no_such_study
from lipgrad_service.queue import leasing
from lipgrad_service.queue.signals import Signals
from lipgrad_service.queue.study import Study
from lipgrad_service.queue.turn import Turn
from lipgrad_service.queue.uptime import Uptime
from lipgrad_service.records import STUDY_ID
from lipgrad_service.storage import journal
from lipgrad_service.storage.database import Database

T = TypeVar("T")
log = logging.getLogger(__name__)

JOBS_PER_TRANSACTION = 256
LULL = 0.05  # Seconds without a request after which the server counts as idle.


@dataclass
class _Job:
    rule: Callable[[Turn], Any]
    ask_key: str | None
    answer: asyncio.Future[Any]
    arrived: float = field(default_factory=time.monotonic)
    result: Any = None
    error: Exception | None = None


class Lanes:
    def __init__(self, database: Database, signals: Signals, cache_bytes: int) -> None:
        self._database, self._signals, self._cache_bytes = database, signals, cache_bytes
        self.uptime = Uptime()
        self._waiting: dict[str, deque[_Job]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        # Least recently used first. A study is taken out for a transaction, and put back only
        # after the commit, so the cache never holds anything that the database does not.
        self._cache: dict[str, Study] = {}
        self._sizes: dict[str, int] = {}
        self.cached_bytes = 0
        self._last_job = 0.0

    @property
    def is_busy(self) -> bool:
        return time.monotonic() - self._last_job < LULL

    def is_loaded(self, study_id: str) -> bool:
        return study_id in self._sizes

    async def run(self, study_id: str, rule: Callable[[Turn], T], ask_key: str | None = None) -> T:
        """Apply a rule to a study, and return its result once its changes are durable."""
        if not STUDY_ID.fullmatch(study_id):
            raise no_such_study(study_id)
        if study_id not in self._waiting:
            self._waiting[study_id] = deque()
            task = asyncio.create_task(self._drain(study_id))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        answer: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._waiting[study_id].append(_Job(rule, ask_key, answer))
        self._last_job = time.monotonic()
        return await answer

    def forget(self, study_id: str) -> None:
        self._cache.pop(study_id, None)
        self.cached_bytes -= self._sizes.pop(study_id, 0)

    async def finish(self) -> None:
        await asyncio.gather(*self._tasks)

    async def _drain(self, study_id: str) -> None:
        waiting = self._waiting[study_id]
        alone = 0  # Jobs to run one by one, to find the one that broke a shared transaction.
        while waiting:
            batch: list[_Job] = []
            try:
                await self._serve(study_id, batch, 1 if alone else JOBS_PER_TRANSACTION)
            except Exception as error:
                self.forget(study_id)
                if isinstance(error, Unavailable):
                    self.uptime.interrupt()
                elif len(batch) > 1:
                    waiting.extendleft(reversed(batch))
                    alone = len(batch)
                    continue
                if not batch:
                    batch = [waiting.popleft() for _ in range(len(waiting))]
                for job in batch:
                    job.error = error
            alone = max(alone - 1, 0)
            for job in batch:
                if job.answer.cancelled():
                    continue
                if job.error:
                    job.answer.set_exception(job.error)
                else:
                    job.answer.set_result(job.result)
        del self._waiting[study_id]

    async def _serve(self, study_id: str, batch: list[_Job], most: int) -> None:
        # Loading can be slow, so it happens before the lock and away from the writing threads.
        study = self._cache.pop(study_id, None) or await self._database.load(_load, study_id)
        state = study.record.state
        changed = await self._database.write(self._transact, study, batch, most)
        self._keep(study)
        record = study.record
        if changed:
            self._signals.study_changed(study_id, record.queue, record.state, record.available)
        if record.state != state:
            facts = {"study": study_id, "stop_reason": record.stop_reason}
            log.info("study %s", record.state, extra={"facts": facts})

    def _transact(self, connection: Connection, study: Study, batch: list[_Job], most: int) -> bool:
        study_id = study.record.id
        head = journal.lock(connection, study_id)
        if head is None:
            raise no_such_study(study_id)
        if head.version < study.record.version:
            raise Unavailable("the database went back to an earlier state; reloading the study")
        if head.version > study.record.version:
            _catch_up(connection, study)
        waiting = self._waiting[study_id]
        batch.extend(waiting.popleft() for _ in range(min(len(waiting), most)))
        ask_keys = {job.ask_key for job in batch if job.ask_key}
        turn = Turn(
            study, head, connection, journal.leases_asked(connection, study.record.key, ask_keys)
        )
        # A heartbeat that had to queue inside the server was still on time.
        cutoff = head.now - (time.monotonic() - batch[0].arrived)
        leasing.expire(turn, cutoff, self.uptime.serving_since(head.now))
        for job in batch:
            try:
                job.result, job.error = job.rule(turn), None
            except Refusal as refusal:
                job.error = refusal
        if not study.dirty:
            return False
        changes = study.take_changes(head.now)
        journal.write(connection, changes, study.solver.dimension)
        return True

    def _keep(self, study: Study) -> None:
        study_id = study.record.id
        self.forget(study_id)
        self._cache[study_id], self._sizes[study_id] = study, study.size
        self.cached_bytes += study.size
        while self.cached_bytes > self._cache_bytes and len(self._cache) > 1:
            self.forget(next(iter(self._cache)))


def _load(connection: Connection, study_id: str) -> Study:
    changes = journal.read(connection, study_id, version=0, box_count=0)
    if changes is None:
        raise no_such_study(study_id)
    study = Study(changes.record)
    study.apply_changes(changes)
    _ = study.solver.bound  # The first call is slow too.
    return study


def _catch_up(connection: Connection, study: Study) -> None:
    record = study.record
    if changes := journal.read(connection, record.id, record.version, study.solver.box_count):
        study.apply_changes(changes)
