"""What the service knows about studies, leases and callers, as plain data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.statement import Problem
from lipgrad.stored import Changes
from lipgrad_service.errors import no_such_lease
from lipgrad_service.states import LeaseState, StudyState

Role = Literal["admin", "user", "worker", "viewer"]

ADMIN_USER_ID = 1
STUDY_ID = re.compile(r"[0-9a-f]{12}")
_LEASE_ID = re.compile(rf"({STUDY_ID.pattern})-([1-9][0-9]{{0,8}})-([0-9a-f]{{16}})")


@dataclass(frozen=True)
class Principal:
    """The holder of a token."""

    token_id: str
    user_id: int
    user: str
    role: Role
    study_id: str | None = None
    queues: list[str] | None = None
    expires_at: float | None = None


# The holder of the token in the settings, which is in no table.
ADMIN = Principal("admin", ADMIN_USER_ID, "admin", "admin")


@dataclass(slots=True)
class StudyRecord:
    """A row of `studies`, less the solver's state. Times are seconds since the epoch."""

    key: int
    id: str
    owner_id: int
    name: str
    queue: str
    # The problem: parameters, constraints, linear. Then method, direction, corner and context.
    definition: dict[str, Any]
    request_digest: str
    created_at: float
    # Settings.
    max_trials: int
    target: float | None
    patience: int | None
    lipschitz: float | None
    gap: float | None
    lease_seconds: float
    max_attempts: int
    priority: int
    max_leases: int | None
    # Progress, kept here so that no status or scheduling query has to scan trials.
    updated_at: float
    version: int = 0
    state: StudyState = "running"
    stop_reason: str | None = None
    completed: int = 0
    failed: int = 0
    pending: int = 0
    leased: int = 0
    available: int = 0  # Trials that could be leased right now.
    next_expiry: float | None = None
    usage: float = 0.0  # Worker-seconds up to `updated_at`, fading with age.
    evaluation_seconds: float | None = None  # A running mean.
    summary: dict[str, Any] = field(default_factory=dict)  # best, phase, bound, warnings
    revisions: int = 0
    # The versions that last rebuilt the search, and restarted its partition. A trial's row from
    # before the first has no mark, and one from before the second no lattice point either.
    rebuilt_in: int = 0
    restarted_in: int = 0

    @property
    def problem(self) -> Problem:
        return Problem.described(self.definition)

    @property
    def trial_count(self) -> int:
        return self.completed + self.failed + self.pending

    @property
    def box_count(self) -> int:
        """Rows of `boxes` beyond this are left from before a restart of the partition."""
        return int(self.summary["boxes"])

    @property
    def numbers_per_trial(self) -> int:
        """The most that a point and its result can hold."""
        N, M = (
            sum(entry.get("size") or 1 for entry in self.definition[key])
            for key in ("parameters", "constraints")
        )
        return N + (N + 1) * (N + M + 1)


@dataclass(frozen=True, slots=True)
class LeaseId:
    """It names its study and trial, so a request needs no look-up to find them.

    The secret keeps a result from landing on another point after a backup is restored.
    """

    study_id: str
    trial: int
    secret: str

    @classmethod
    def parse(cls, text: str) -> "LeaseId":
        match = _LEASE_ID.fullmatch(text)
        if not match:
            raise no_such_lease()
        return cls(match[1], int(match[2]), match[3])

    def __str__(self) -> str:
        return f"{self.study_id}-{self.trial}-{self.secret}"


@dataclass(slots=True)
class Lease:
    trial: int
    secret: str
    user_id: int
    worker: str
    ask_key: str | None
    opened_at: float
    expires_at: float
    state: LeaseState = "live"
    closed_at: float | None = None
    error: str | None = None
    # When its worker turned out unable to report constraints. The attempt then does not count.
    excused_at: float | None = None
    info: Any = None
    # Only a duplicate keeps its result here. An accepted one is on the trial.
    result: Evaluation | None = None


class Improvement(NamedTuple):
    """A result that was the best so far when it arrived."""

    results: int  # How many there were with it.
    trial: int
    f: float
    at: float


class Revision(NamedTuple):
    """A change that someone has made to a study."""

    number: int
    at: float
    author: str
    changed: dict[str, Any]  # By key, the "old" value and the "new".
    retracted: Sequence[int] = ()
    worker: str | None = None  # Whose results those were, if they were chosen so.
    again: Sequence[int] = ()  # The trials that repeat retracted ones.


@dataclass(frozen=True)
class StudyChanges:
    """What one transaction writes, or what a server that has fallen behind reads."""

    record: StudyRecord
    solver: Changes
    attempts: dict[int, int]  # Attempts used up by the trials in `solver`, where not 0.
    arrivals: dict[int, float]  # When those of them that have results got them.
    leases: list[Lease]
    improvements: Sequence[Improvement] = ()  # All of them, if the search has been rebuilt.
    results: Sequence[tuple[int, Evaluation]] = ()  # The new ones, with their trials.
    revisions: Sequence[Revision] = ()
