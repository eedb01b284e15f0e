"""Answering asks: taking their results, finding trials in a study or a pool, and waiting."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Point
from lipgrad_service.errors import NotFound, Refusal, no_such_lease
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


class Report(NamedTuple):
    """A result or a failure, as the rule that records it."""

    lease: LeaseId
    rule: Callable[[Turn, Lease], Outcome]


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


@dataclass(frozen=True)
class Ask:
    asker: Asker
    count: int
    wait: float
    reports: Sequence[Report]
    # Checked after each wait: the caller may have hung up, or its token been revoked.
    still_wanted: Callable[[], Awaitable[bool]]


class Dispatcher:
    def __init__(self, database: Database, lanes: Lanes, signals: Signals) -> None:
        self._database, self._lanes, self._signals = database, lanes, signals
        # Shares are worked out from a snapshot, so two asks must not act on the same one.
        self._allotting = asyncio.Lock()
        self._lines: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()

    async def on_lease(
        self, principal: Principal, lease: LeaseId, rule: Callable[[Turn, Lease], Any]
    ) -> Any:
        try:
            return await self._lanes.run(
                lease.study_id, lambda turn: rule(turn, turn.lease(principal, lease))
            )
        except NotFound:  # Whether the study or the lease is missing is nobody's business.
            raise no_such_lease() from None

    async def ask_study(self, study_id: str, ask: Ask) -> Answer:
        # Results for this study and the ask itself go into one transaction, in that order.
        together = all(report.lease.study_id == study_id for report in ask.reports)
        outcomes = []
        if not together:
            await self._lanes.run(study_id, partial(_serve, ask.asker, 0, ()))  # It may refuse.
            outcomes = await self._report(ask)
        unreported = list(ask.reports) if together else []

        def rule(turn: Turn) -> Answer:
            if ask.count and not ask.reports:  # A refusal would cost the reports their receipts.
                turn.require(ask.asker.principal, "evaluate")
                leasing.require_fit(turn, ask.asker)
            return _serve(ask.asker, ask.count, unreported, turn)

        async def look() -> Answer:
            answer = await self._lanes.run(study_id, rule, ask.asker.key)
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
        line, is_first = self._lines.setdefault(scope, asyncio.Lock()), False
        with self._signals.listen(topics) as signal:
            try:
                while True:
                    signal.clear()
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
        loaded: set[str] = set()
        while True:
            async with self._allotting:
                claims = await self._database.read(studies.claims, asker.principal, queues)
                if not answer.grants and all(claim.state != "running" for claim in claims):
                    return Answer("idle")
                claims = [c._replace(available=0) if c.study_id in tried else c for c in claims]
                shares = fair_share.allot(claims, ask.count - len(answer.grants))
                cold = [s for s in shares if s not in loaded and not self._lanes.is_loaded(s)]
                if not cold:
                    tried.update(shares)
                    answer.has_work = bool(tried)
                    taken = [self._take(study, asker, count) for study, count in shares.items()]
                    for grants in await asyncio.gather(*taken):
                        answer.grants += grants
                    if not shares or len(answer.grants) >= ask.count:
                        return answer
            for study_id in cold:  # Other asks go on while a study loads.
                await self._take(study_id, asker, 0)
                loaded.add(study_id)

    async def _take(self, study_id: str, asker: Asker, count: int) -> list[Grant]:
        try:
            rule = partial(_serve, asker, count, ())
            return (await self._lanes.run(study_id, rule, asker.key)).grants
        except NotFound:  # Deleted or unshared a moment ago.
            return []


def _serve(asker: Asker, count: int, reports: Sequence[Report], turn: Turn) -> Answer:
    turn.require(asker.principal, "evaluate")
    outcomes = []
    for lease_id, rule in reports:
        try:
            outcomes.append(rule(turn, turn.lease(asker.principal, lease_id)))
        except Refusal as refusal:
            outcomes.append(Outcome("rejected", str(refusal)))
    record, solver = turn.study.record, turn.study.solver
    grants = [
        Grant(
            LeaseId(record.id, lease.trial, lease.secret),
            solver.record(lease.trial).x,
            record.lease_seconds if lease.state == "live" else 0.0,
            record.definition,
            solver.problem,
        )
        for lease in leasing.offer(turn, asker, count)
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
    return Answer(record.state, grants, outcomes, progress, turn.study.available > 0)
