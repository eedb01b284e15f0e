"""One transaction's turn at a study."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sqlalchemy import Connection

from lipgrad_service import access
from lipgrad_service.errors import invalid_token, no_such_lease
from lipgrad_service.queue.study import Study
from lipgrad_service.records import ADMIN, Lease, LeaseId, Principal
from lipgrad_service.storage import accounts, journal, studies


@dataclass(frozen=True)
class Turn:
    """A locked, current study, with the look-ups that its copy in memory cannot answer.

    Several requests share a turn, so a rule must refuse before it changes anything.
    """

    study: Study
    head: journal.Head
    connection: Connection
    asked: Sequence[Lease] = ()  # What asks with the keys of this turn's have got before.
    _valid_tokens: set[str] = field(default_factory=lambda: {ADMIN.token_id})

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
            lease = journal.find_lease(self.connection, record.key, lease_id.trial, lease_id.secret)
        if lease is None or not access.in_scope(principal, record):
            raise no_such_lease()
        # Whoever took the lease may finish it, even if the queue is no longer shared.
        parties = (record.owner_id, self.head.provider_id, lease.user_id)
        if principal.role != "admin" and principal.user_id not in parties:
            raise no_such_lease()
        access.require(principal, "evaluate")
        return lease

    def _check_token(self, principal: Principal) -> None:
        """Workers' tokens are checked here, once for all the requests that share the turn."""
        if principal.token_id not in self._valid_tokens:
            if not accounts.is_valid(self.connection, principal.token_id):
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
        stored = journal.leases_of(self.connection, self.study.record.key, trial)
        found = {(trial, lease.secret): lease for lease in stored}
        found |= {key: new for key, new in self.study.unsaved_leases.items() if key[0] == trial}
        return sorted(found.values(), key=lambda lease: lease.opened_at)

    def _is_live(self, lease: Lease) -> bool:
        live = self.study.live.get(lease.trial)
        return live is not None and live.secret == lease.secret

    def lease_room(self) -> int | None:
        """How many more leases the owner's cap allows, if there is one."""
        if self.head.lease_cap is None:
            return None
        record = self.study.record
        accounts.lock_user(self.connection, record.owner_id)
        held = studies.leased_elsewhere(self.connection, record) + len(self.study.live)
        return max(0, self.head.lease_cap - held)
