"""Answering asks: taking their results, finding trials in a study or a pool, and waiting."""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Hashable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from sqlalchemy import Connection

from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Point
from lipgrad_service.errors import Locked, NotFound, Refusal, no_such_lease
from lipgrad_service.queue import fair_share, leasing
from lipgrad_service.queue.lanes import Lanes
from lipgrad_service.queue.leasing import Asker, Outcome
from lipgrad_service.queue.signals import ANY_QUEUE, Signals, queue_topic, study_topic
from lipgrad_service.queue.turn import Turn
from lipgrad_service.records import Lease, LeaseId, Principal
from lipgrad_service.storage import studies
from lipgrad_service.storage.database import Database

# Seconds between looks that no signal prompts. They catch what signals do not cover, such as a
# raised cap or the end of a worker's time on the bench.
RECHECK = 5.0
# A pool's asks are allotted one after the other, unless they are for more trials than this, or
# their studies take more seconds than that.
SMALL_ASK = 32
PROMPT = 0.05
SHUNNED_FOR = 30.0  # Seconds in which pools pass over a study that was found locked.


class Report(NamedTuple):
    """A result or a failure, as the rule that records it."""

    lease: LeaseId
    rule: Callable[[Turn, Lease], Outcome]
    is_long: bool = False
    revive: Callable[[Turn], Lease] | None = None  # Stands in for a lease that is not found.

    def apply(self, principal: Principal, turn: Turn) -> Outcome:
        try:
            lease = turn.lease(principal, self.lease)
        except NotFound:
            if self.revive is None:
                raise
            lease = self.revive(turn)
        return self.rule(turn, lease)


class Grant(NamedTuple):
    lease: LeaseId
    x: Point
    expires_in: float
    definition: dict[str, Any]
    problem: Problem


@dataclass
class Answer:
    state: str
    grants: list[Grant] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    progress: dict[str, Any] | None = None
    has_work: bool = False  # Some trial could have been leased.
    owed: int | None = None  # As in `leasing.Offer`.


@dataclass(frozen=True)
class Ask:
    asker: Asker
    count: int
    wait: float
    reports: Sequence[Report]
    # Checked after each wait: the caller may have hung up, or its token been revoked.
    still_wanted: Callable[[], Awaitable[bool]]


@dataclass(frozen=True)
class _Order:
    """What is left of an ask, for one study."""

    asker: Asker
    count: int
    reports: Sequence[Report] = ()
    may_refuse: bool = False
    owed: int | None = None


class Dispatcher:
    def __init__(self, database: Database, lanes: Lanes, signals: Signals) -> None:
        self._database, self._lanes, self._signals = database, lanes, signals
        # Shares are worked out from a snapshot, so two asks must not act on the same one.
        self._allotting = asyncio.Lock()
        self._promised: Counter[str] = Counter()  # Allotted and not yet leased, by study.
        self._shunned: dict[str, float] = {}  # Until when.
        self._lines: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()

    async def on_lease(
        self,
        principal: Principal,
        lease: LeaseId,
        rule: Callable[[Turn, Lease], Any],
        is_long: bool = False,
        revive: Callable[[Turn], Lease] | None = None,
    ) -> Any:
        apply = partial(Report(lease, rule, is_long, revive).apply, principal)
        try:
            return await self._lanes.run(lease.study_id, apply, is_long=is_long)
        except NotFound:  # Whether the study or the lease is missing is nobody's business.
            raise no_such_lease() from None

    async def ask_study(self, study_id: str, ask: Ask) -> Answer:
        # Results for this study and the ask itself share their turns, in that order.
        together = all(report.lease.study_id == study_id for report in ask.reports)
        outcomes = []
        if not together:
            await self._serve(study_id, _Order(ask.asker, 0))  # It may refuse.
            outcomes = await self._report(ask)
        unreported = list(ask.reports) if together else []
        # A refusal would cost the reports their receipts.
        order = _Order(ask.asker, ask.count, may_refuse=bool(ask.count and not ask.reports))

        async def look() -> Answer:
            answer = await self._serve(study_id, replace(order, reports=unreported))
            outcomes.extend(answer.outcomes)
            unreported.clear()
            return answer

        answer = await self._poll(ask, [study_topic(study_id)], look)
        answer.outcomes = outcomes
        return answer

    async def ask_pool(self, queues: Sequence[str] | None, ask: Ask) -> Answer:
        outcomes = await self._report(ask)
        topics = [ANY_QUEUE] if queues is None else [queue_topic(queue) for queue in queues]
        answer = await self._poll(ask, topics, partial(self._look_in_pool, queues, ask))
        answer.outcomes = outcomes
        return answer

    async def _poll(
        self, ask: Ask, topics: list[str], look: Callable[[], Awaitable[Answer]]
    ) -> Answer:
        """Look until there is work or the wait is over.

        Asks that would find the same work stand in line, and only the first looks again.
        Otherwise each free trial would have all idle workers query the database.
        """
        clock = asyncio.get_running_loop().time
        deadline, me = clock() + ask.wait, ask.asker.principal
        scope = (*topics, me.user_id, me.role, me.study_id, *(me.queues or ()))
        line, is_first = self._line(scope), False
        with self._signals.listen(topics) as signal:
            try:
                while True:
                    signal.clear()
                    # A repeat must find all that its first sending got, in every study.
                    async with self._line(ask.asker.key) if ask.asker.key else nullcontext():
                        answer = await look()
                    done = answer.grants or not ask.count or answer.state == "finished"
                    if done or clock() >= deadline or self._signals.closing:
                        return answer
                    if is_first and answer.has_work:  # It is not for this worker.
                        is_first = False
                        line.release()
                    with suppress(TimeoutError):
                        async with asyncio.timeout_at(deadline):
                            is_first = is_first or await line.acquire()
                            await asyncio.wait_for(signal.wait(), RECHECK)
                    if not is_first or self._signals.closing or not await ask.still_wanted():
                        return answer
            finally:
                if is_first:
                    line.release()

    def _line(self, scope: Hashable) -> asyncio.Lock:
        return self._lines.setdefault(scope, asyncio.Lock())

    async def _report(self, ask: Ask) -> list[Outcome]:
        async def one(report: Report) -> Outcome:
            try:
                outcome: Outcome = await self.on_lease(ask.asker.principal, *report)
            except Refusal as refusal:
                return Outcome("rejected", str(refusal))
            return outcome

        return await asyncio.gather(*map(one, ask.reports))

    async def _look_in_pool(self, queues: Sequence[str] | None, ask: Ask) -> Answer:
        asker, answer = ask.asker, Answer("running")
        if asker.key and ask.count:
            for study_id in await self._database.read(studies.asked_with, asker.key):
                answer.grants += await self._take(study_id, asker, ask.count)
            if answer.grants:
                return answer
        tried: set[str] = set()
        while True:
            wanted, now = ask.count - len(answer.grants), time.monotonic()
            self._shunned = {study: end for study, end in self._shunned.items() if end > now}
            passed = tried | self._shunned.keys()
            async with self._allotting if wanted <= SMALL_ASK else nullcontext():
                is_idle, shares = await self._database.read(
                    _allot, asker.principal, queues, wanted, passed, self._promised.copy()
                )
                if is_idle and not answer.grants:
                    return Answer("idle")
                takes = await self._start_takes(asker, shares)
            for grants in await takes:
                answer.grants += grants
            tried.update(shares)
            answer.has_work = bool(tried)
            if not shares or len(answer.grants) >= ask.count:
                return answer

    async def _start_takes(
        self, asker: Asker, shares: dict[str, int]
    ) -> Awaitable[list[list[Grant]]]:
        """Returns once they are done, or have proved slow. Until then they count as promised."""

        async def take(study_id: str, count: int) -> list[Grant]:
            try:
                return await self._take(study_id, asker, count)
            finally:
                self._promised -= Counter({study_id: count})

        is_prompt = self._promised.keys().isdisjoint(shares)
        self._promised.update(shares)
        takes = asyncio.gather(*(take(*share) for share in shares.items()))
        if is_prompt:
            await asyncio.wait([takes], timeout=PROMPT)
        return takes

    async def _take(self, study_id: str, asker: Asker, count: int) -> list[Grant]:
        try:
            return (await self._serve(study_id, _Order(asker, count))).grants
        except NotFound:  # Deleted or unshared a moment ago.
            return []
        except Locked:
            self._shunned[study_id] = time.monotonic() + SHUNNED_FOR
            return []

    async def _serve(self, study_id: str, order: _Order) -> Answer:
        """In as many turns as it takes. The study's other requests get theirs in between."""
        outcomes: list[Outcome] = []
        is_long = order.count > SMALL_ASK or any(report.is_long for report in order.reports)
        while True:
            rule = partial(_fill, order)
            answer = await self._lanes.run(study_id, rule, order.asker.key, is_long=is_long)
            outcomes += answer.outcomes
            left = order.reports[len(answer.outcomes) :]
            if not left and answer.owed is None:
                answer.outcomes = outcomes
                return answer
            if self._signals.closing and not left:  # The trials made so far await the next ask.
                return Answer(answer.state, [], outcomes, answer.progress)
            order, is_long = replace(order, reports=left, owed=answer.owed), True


def _allot(
    connection: Connection,
    principal: Principal,
    queues: Sequence[str] | None,
    count: int,
    tried: set[str],
    promised: Counter[str],
) -> tuple[bool, dict[str, int]]:
    """Whether no study is running, and how many trials to take from each."""
    claims = [
        claim._replace(
            leased=claim.leased + promised[claim.study_id],
            available=0 if claim.study_id in tried else claim.available,
        )
        if claim.study_id in promised or claim.study_id in tried
        else claim
        for claim in studies.claims(connection, principal, queues)
    ]
    return all(claim.state != "running" for claim in claims), fair_share.allot(claims, count)


def _fill(order: _Order, turn: Turn) -> Answer:
    """As much of an order as one turn has time for."""
    asker = order.asker
    turn.require(asker.principal, "evaluate")
    if order.may_refuse:
        leasing.require_fit(turn, asker)
    outcomes: list[Outcome] = []
    for report in order.reports:
        if outcomes and turn.is_over:
            return Answer(turn.study.record.state, outcomes=outcomes)
        try:
            outcomes.append(report.apply(asker.principal, turn))
        except Refusal as refusal:
            outcomes.append(Outcome("rejected", str(refusal)))
    leases, owed = leasing.offer(turn, asker, order.count, order.owed)
    record, solver = turn.study.record, turn.study.solver
    grants = [
        Grant(
            LeaseId(record.id, lease.trial, lease.secret),
            solver.record(lease.trial).x,
            record.lease_seconds if lease.state == "live" else 0.0,
            record.definition,
            solver.problem,
        )
        for lease in leases
    ]
    turn.study.settle()
    best = solver.record(solver.best_id).result
    progress = {
        "study": record.id,
        "completed": solver.counts["completed"],
        "failed": solver.counts["failed"],
        "max_trials": record.max_trials,
        "best": best and best.f,
        "feasible": best and not solver.standing(solver.best_id).violation,
        "warnings": record.summary["warnings"],
    }
    return Answer(record.state, grants, outcomes, progress, turn.study.available > 0, owed)
