"""A turn at a study, and its two ways to reach the database."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from sqlalchemy import Connection

from lipgrad_service import access
from lipgrad_service.errors import invalid_token, no_such_lease
from lipgrad_service.queue.study import Study
from lipgrad_service.records import ADMIN, Lease, LeaseId, Principal
from lipgrad_service.storage import accounts, history, journal, studies
from lipgrad_service.storage.database import Database

T = TypeVar("T")
Room = Callable[[Connection, accounts.User], int]  # What a cap of a user's leaves.


@dataclass(frozen=True)
class Inside:
    """Inside the transaction that has locked the study."""

    connection: Connection

    def read(self, work: Callable[..., T], *args: Any) -> T:
        return work(self.connection, *args)

    def claim(self, user_id: int, room: Room, wanted: int) -> int:
        """As much of what is wanted as a user's cap has room for."""
        user = accounts.lock_user(self.connection, user_id)
        return max(0, min(wanted, room(self.connection, user)))


@dataclass(frozen=True)
class Aside:
    """On a thread without a connection. What it claims is claimed again at the commit."""

    database: Database
    loop: asyncio.AbstractEventLoop
    _claims: list[tuple[int, Room, int]] = field(default_factory=list)

    def read(self, work: Callable[..., T], *args: Any) -> T:
        reading = asyncio.run_coroutine_threadsafe(self.database.read(work, *args), self.loop)
        return reading.result(timeout=600)  # The loop may have been stopped by force.

    def claim(self, user_id: int, room: Room, wanted: int) -> int:
        left = self.read(lambda connection: room(connection, accounts.user(connection, user_id)))
        if granted := max(0, min(wanted, left)):
            self._claims.append((user_id, room, granted))
        return granted

    def still_holds(self, connection: Connection) -> bool:
        return all(Inside(connection).claim(*claim) == claim[-1] for claim in self._claims)


@dataclass(frozen=True)
class Turn:
    """A current study, with the look-ups that its copy in memory cannot answer.

    Several requests share a turn, so a rule must refuse before it changes anything.
    """

    study: Study
    head: journal.Head
    reach: Inside | Aside
    asked: Sequence[Lease] = ()  # What asks with the keys of this turn's have got before.
    ends: float = math.inf  # By the monotonic clock.
    _valid_tokens: set[str] = field(default_factory=lambda: {ADMIN.token_id})

    @property
    def is_over(self) -> bool:
        """Work that can go on in a later turn should stop."""
        return time.monotonic() >= self.ends

    @property
    def now(self) -> float:
        return self.head.now

    def require(self, principal: Principal, action: access.Action) -> None:
        self._check_token(principal)
        access.require_on(principal, action, self.study.record, self.head.provider_id)

    def lease(self, principal: Principal, lease_id: LeaseId) -> Lease:
        """A lease that the token may report on."""
        self._check_token(principal)
        study, record = self.study, self.study.record
        lease = study.unsaved_leases.get((lease_id.trial, lease_id.secret))
        if lease is None:
            lease = study.live.get(lease_id.trial)
        if lease is None or lease.secret != lease_id.secret:
            lease = self.reach.read(journal.find_lease, record.key, lease_id.trial, lease_id.secret)
        if lease is None or not self._was_in_scope(principal, lease):
            raise no_such_lease()
        # Whoever took the lease may finish it, even if the queue is no longer shared.
        parties = (record.owner_id, self.head.provider_id, lease.user_id)
        if principal.role != "admin" and principal.user_id not in parties:
            raise no_such_lease()
        access.require(principal, "evaluate")
        return lease

    def _was_in_scope(self, principal: Principal, lease: Lease) -> bool:
        """A worker may finish its trials after the study has moved out of its token's queues."""
        record = self.study.record
        if access.in_scope(principal, record):
            return True
        left = self.reach.read(history.queues_left, record, lease.opened_at)
        return any(access.in_scope(principal, replace(record, queue=queue)) for queue in left)

    def _check_token(self, principal: Principal) -> None:
        """Workers' tokens are checked here, once for all the requests that share the turn."""
        if principal.token_id not in self._valid_tokens:
            if not self.reach.read(accounts.is_valid, principal.token_id):
                raise invalid_token()
            self._valid_tokens.add(principal.token_id)

    def leases_asked(self, ask_key: str) -> list[Lease]:
        """The leases that an earlier ask with this key got."""
        study = self.study
        found = {
            (lease.trial, lease.secret): study.live[lease.trial] if self._is_live(lease) else lease
            for lease in self.asked
            if lease.ask_key == ask_key
        }
        found |= {key: new for key, new in study.unsaved_leases.items() if new.ask_key == ask_key}
        return [found[key] for key in sorted(found)]

    def leases_of(self, trial: int) -> list[Lease]:
        """Oldest first."""
        stored = self.reach.read(journal.leases_of, self.study.record.key, trial)
        found = {(trial, lease.secret): lease for lease in stored}
        found |= {key: new for key, new in self.study.unsaved_leases.items() if key[0] == trial}
        return sorted(found.values(), key=lambda lease: lease.opened_at)

    def _is_live(self, lease: Lease) -> bool:
        live = self.study.live.get(lease.trial)
        return live is not None and live.secret == lease.secret

    def leases_allowed(self, wanted: int) -> int:
        """As many further leases as the owner's cap allows."""
        cap, record, held = self.head.lease_cap, self.study.record, len(self.study.live)
        if cap is None or not wanted:
            return wanted

        def room(connection: Connection, _: accounts.User) -> int:
            return cap - held - studies.leased_elsewhere(connection, record)

        return self.reach.claim(record.owner_id, room, wanted)
