"""Who may see and do what."""

from typing import Literal

from lipgrad_service.errors import Forbidden, no_such_study
from lipgrad_service.records import Principal, Role, StudyRecord

Action = Literal["read", "evaluate", "manage", "administer"]

RIGHTS: dict[Role, set[Action]] = {
    "admin": {"read", "evaluate", "manage", "administer"},
    "user": {"read", "evaluate", "manage"},
    "worker": {"evaluate"},
    "viewer": {"read"},
}
_WORDING: dict[Action, str] = {
    "read": "read studies",
    "evaluate": "ask for trials or report results",
    "manage": "create or change studies and tokens",
    "administer": "administer the service",
}


def require(principal: Principal, action: Action) -> None:
    if action not in RIGHTS[principal.role]:
        raise Forbidden(f"a {principal.role} token may not {_WORDING[action]}")


def in_scope(principal: Principal, study: StudyRecord) -> bool:
    return principal.study_id in (None, study.id) and (
        principal.queues is None or study.queue in principal.queues
    )


def require_on(
    principal: Principal, action: Action, study: StudyRecord, provider_id: int | None = None
) -> None:
    """A study that the token cannot see is not found; only then does its role matter.

    `provider_id` is the user whose workers serve the study's shared queue. That user may
    evaluate the study, and nothing else.
    """
    related = (
        principal.role == "admin"
        or principal.user_id == study.owner_id
        or (action == "evaluate" and principal.user_id == provider_id)
    )
    if not (related and in_scope(principal, study)):
        raise no_such_study(study.id)
    require(principal, action)
