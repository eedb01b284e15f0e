"""The states of studies, trials and leases, and every transition between them."""

from typing import Literal, TypeVar, cast

from lipgrad.stored import Status
from lipgrad_service.errors import Conflict

TrialState = Status
StudyState = Literal["running", "paused", "finished"]
LeaseState = Literal["live", "accepted", "duplicate", "failed", "released", "expired", "superseded"]
Kind = Literal["study", "trial", "lease"]
State = TypeVar("State", StudyState, TrialState, LeaseState)

# A result is welcome however its lease ended: it wins if the trial has none yet.
_RESULT = {"win": "accepted", "lose": "duplicate"}

TRANSITIONS: dict[Kind, dict[str, dict[str, str]]] = {
    "study": {
        "running": {"pause": "paused", "resume": "running", "stop": "finished"},
        "paused": {"pause": "paused", "resume": "running", "stop": "finished"},
        "finished": {"stop": "finished", "reopen": "running"},
    },
    "trial": {
        "pending": {"complete": "completed", "give up": "failed"},
        "failed": {"complete": "completed", "retry": "pending"},
        "completed": {},
    },
    "lease": {
        "live": {
            "win": "accepted",
            "extend": "live",
            "fail": "failed",
            "release": "released",
            "expire": "expired",
            "supersede": "superseded",  # Another lease's late result completed the trial.
        },
        "failed": _RESULT,
        "released": _RESULT,
        "expired": _RESULT,
        "superseded": _RESULT,
        "accepted": {},
        "duplicate": {},
    },
}


def allows(kind: Kind, state: str, event: str) -> bool:
    return event in TRANSITIONS[kind][state]


def after(kind: Kind, state: State, event: str) -> State:
    """The state that an event leads to."""
    if not allows(kind, state, event):
        raise Conflict(f"cannot {event} a {kind} that is {state}", "state")
    return cast(State, TRANSITIONS[kind][state][event])
