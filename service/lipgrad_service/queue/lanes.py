"""Running rules on studies, one turn at a time per study.

Requests that arrive during a study's turn share its next one, and so share one lock, one set of
bulk writes and one flush to disk. Each is answered only after that commit.

A quick turn is taken inside its transaction. A slow one is taken aside, where it holds nothing that
other studies need, and is committed if the study's version still stands.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeVar

from sqlalchemy import Connection

from lipgrad_service.aside import aside
from lipgrad_service.errors import Locked, Refusal, Unavailable, no_such_study
from lipgrad_service.queue import copies, leasing
from lipgrad_service.queue.signals import Signals
from lipgrad_service.queue.study import Study
from lipgrad_service.queue.turn import Aside, Inside, Turn
from lipgrad_service.queue.uptime import Uptime
from lipgrad_service.records import STUDY_ID
from lipgrad_service.storage import journal
from lipgrad_service.storage.database import Database

T = TypeVar("T")
log = logging.getLogger(__name__)

JOBS_PER_TURN = 256
SLICE = 0.05  # Seconds after which a turn begins nothing new.
PATIENCE = 0.25  # Seconds that a turn may take, in all, before the rest is a stall.
CONTESTED_FOR = 60.0  # Seconds after another server's change in which more are expected.
CATCH_UPS = 3  # Outside the lock, before a study that others keep changing is read under it.
LULL = 0.05  # Seconds without a request after which the server counts as idle.


@dataclass
class _Job:
    rule: Callable[[Turn], Any]
    ask_key: str | None
    is_long: bool
    answer: asyncio.Future[Any]
    arrived: float = field(default_factory=time.monotonic)
    result: Any = None
    error: Exception | None = None


@dataclass
class _Lane:
    study_id: str
    waiting: deque[_Job] = field(default_factory=deque)
    batch: list[_Job] = field(default_factory=list)  # Those of this turn.
    alone: int = 0  # Jobs to run one by one, to find the one that broke a shared turn.
    was_overtaken: bool = False

    def upcoming(self) -> list[_Job]:
        """From a copy, since the event loop adds to `waiting` while a turn runs."""
        return list(islice(self.waiting.copy(), 1 if self.alone else JOBS_PER_TURN))

    def put_back(self) -> None:
        self.waiting.extendleft(reversed(self.batch))


class _Behind(Exception):
    """The copy has more to catch up with than a transaction should."""


class _Overtaken(Exception):
    """What a turn aside went by no longer holds."""


class Lanes:
    def __init__(self, database: Database, signals: Signals, cache_bytes: int) -> None:
        self._database, self._signals = database, signals
        self.uptime = Uptime()
        self._copies = copies.Copies(database, cache_bytes)
        self._lanes: dict[str, _Lane] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._last_job = 0.0

    @property
    def is_busy(self) -> bool:
        return time.monotonic() - self._last_job < LULL

    @property
    def cached_bytes(self) -> int:
        return self._copies.bytes

    async def run(
        self,
        study_id: str,
        rule: Callable[[Turn], T],
        ask_key: str | None = None,
        *,
        is_long: bool = False,
    ) -> T:
        """Apply a rule to a study, and return its result once its changes are durable.

        A rule that `is_long` may think for as long as it needs. Any rule may be run again on a
        fresh copy, so it must change nothing but the turn's study.
        """
        if not STUDY_ID.fullmatch(study_id):
            raise no_such_study(study_id)
        if study_id not in self._lanes:
            self._lanes[study_id] = _Lane(study_id)
            task = asyncio.create_task(self._drain(self._lanes[study_id]))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        answer: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._lanes[study_id].waiting.append(_Job(rule, ask_key, is_long, answer))
        self._last_job = time.monotonic()
        return await answer

    def forget(self, study_id: str) -> None:
        self._copies.forget(study_id)

    async def finish(self) -> None:
        await asyncio.gather(*self._tasks)

    async def _drain(self, lane: _Lane) -> None:
        while lane.waiting:
            lane.batch, began = [], time.monotonic()
            try:
                await self._serve(lane)
            except Exception as error:
                self.forget(lane.study_id)
                if self._will_try_again(lane, error):
                    lane.put_back()
                    continue
                if not lane.batch:
                    lane.batch, lane.waiting = list(lane.waiting), deque()
                for job in lane.batch:
                    job.error = error
            finally:
                self.uptime.note_stall(lane.study_id, time.monotonic() - began - PATIENCE)
            lane.alone = max(lane.alone - 1, 0)
            for job in lane.batch:
                if job.answer.cancelled():
                    continue
                if job.error:
                    job.answer.set_exception(job.error)
                else:
                    job.answer.set_result(job.result)
        del self._lanes[lane.study_id]

    def _will_try_again(self, lane: _Lane, error: Exception) -> bool:
        if isinstance(error, _Overtaken):
            lane.was_overtaken = self._database.is_shared
            return True
        if isinstance(error, Unavailable):
            if not isinstance(error, Locked):  # That stalls this study alone.
                self.uptime.interrupt()
            return False
        if len(lane.batch) > 1:
            lane.alone = len(lane.batch)
        return len(lane.batch) > 1

    async def _serve(self, lane: _Lane) -> None:
        study = await self._copies.take(lane.study_id)
        state = study.record.state
        if lane.was_overtaken:
            study.contested_until, lane.was_overtaken = time.monotonic() + CONTESTED_FOR, False
        changed = await self._take_turn(lane, study)
        self._copies.keep(study)
        record = study.record
        if changed:
            self._signals.study_changed(record.id, record.queue, record.state, record.available)
        if record.state != state:
            facts = {"study": record.id, "stop_reason": record.stop_reason}
            log.info("study %s", record.state, extra={"facts": facts})

    async def _take_turn(self, lane: _Lane, study: Study) -> bool:
        """Returns whether it changed the study."""
        # Where other servers work on the study too, a turn aside would be overtaken every time.
        is_slow = study.is_slow or any(job.is_long for job in lane.upcoming())
        if is_slow and not study.is_contested:
            head = _checked(study, await self._database.read(journal.head, lane.study_id))
            if head.version == study.record.version:
                return await self._turn_aside(lane, study, head)
        for _ in range(CATCH_UPS):
            try:
                return await self._database.write(self._turn_inside, lane, study, False)
            except _Behind:
                await self._database.load(copies.catch_up, study)
        return await self._database.write(self._turn_inside, lane, study, True)

    def _turn_inside(self, connection: Connection, lane: _Lane, study: Study, must: bool) -> bool:
        head = _checked(study, journal.lock(connection, lane.study_id))
        if head.version > study.record.version:
            study.contested_until = time.monotonic() + CONTESTED_FOR
            if not must and copies.is_far_behind(study, head):
                raise _Behind
            copies.catch_up(connection, study)
        jobs = lane.upcoming()
        if not study.is_contested:  # A long one has arrived since, and gets the next turn.
            jobs = jobs[: next((i for i, job in enumerate(jobs) if i and job.is_long), None)]
        rows = self._think(lane, jobs, study, head, Inside(connection))
        if rows:
            journal.write(connection, study.record.key, rows)
        return rows is not None

    async def _turn_aside(self, lane: _Lane, study: Study, head: journal.Head) -> bool:
        reach = Aside(self._database, asyncio.get_running_loop())
        rows = await aside(self._think, lane, lane.upcoming(), study, head, reach)

        def commit(connection: Connection) -> None:
            if (locked := journal.lock(connection, lane.study_id)) is None:
                raise no_such_study(lane.study_id)
            if locked._replace(now=head.now) != head or not reach.still_holds(connection):
                raise _Overtaken
            if rows:
                journal.write(connection, study.record.key, rows)

        await self._database.write(commit)
        return rows is not None

    def _think(
        self, lane: _Lane, jobs: list[_Job], study: Study, head: journal.Head, reach: Inside | Aside
    ) -> journal.Rows | None:
        """Run as many of the jobs as there is time for. Returns what is to be written."""
        began = time.monotonic()
        ask_keys = {job.ask_key for job in jobs if job.ask_key}
        asked = reach.read(journal.leases_asked, study.record.key, ask_keys) if ask_keys else ()
        turn = Turn(study, head, reach, asked, ends=began + SLICE)
        # A heartbeat that had to queue inside the server was still on time.
        leasing.expire(turn, head.now - (began - jobs[0].arrived), self.uptime)
        for job in jobs:
            lane.batch.append(lane.waiting.popleft())
            try:
                job.result, job.error = job.rule(turn), None
            except Refusal as refusal:
                job.error = refusal
            if turn.is_over:
                break
        rows = None
        if study.dirty:
            rows = journal.rows(study.take_changes(head.now), study.solver.dimension)
        # A new solver builds its indexes when it first needs them.
        study.is_slow = turn.is_over or study.record.rebuilt_in == study.record.version
        return rows


def _checked(study: Study, head: journal.Head | None) -> journal.Head:
    if head is None:
        raise no_such_study(study.record.id)
    if head.version < study.record.version:
        raise Unavailable("the database went back to an earlier state; reloading the study")
    return head
