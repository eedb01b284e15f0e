"""Dividing a pool of workers: between users by weight, then between their studies by priority.

What is shared is workers held, not trials done, so slow evaluations win nothing. Whole workers
seldom divide evenly. The odd ones go to whoever has had the least worker time.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from lipgrad_service.storage.studies import Claim

USAGE_MEMORY = 6 * 3600.0  # Seconds over which past worker time fades to 1/e.

Key = TypeVar("Key", bound=Hashable)


def usage_after(usage: float, leased: int, seconds: float) -> float:
    """Faded worker-seconds, after holding `leased` workers for so long."""
    faded = -math.expm1(-max(seconds, 0) / USAGE_MEMORY)
    return usage + (leased * USAGE_MEMORY - usage) * faded


@dataclass
class _Share:
    weight: float
    room: float  # Further workers that it could use.
    held: int = 0
    usage: float = 0.0


def _neediest(shares: dict[Key, _Share]) -> Key | None:
    wanting = {key: share for key, share in shares.items() if share.room > 0}
    workers = 1 + sum(share.held for share in wanting.values())
    weights = sum(share.weight for share in wanting.values())

    def rank(key: Key) -> tuple[int, float]:
        share = wanting[key]
        due = workers * share.weight / weights
        whole_worker_short, has_enough = share.held + 1 <= due, share.held >= due
        return has_enough - whole_worker_short, share.usage / share.weight

    return min(wanting, key=rank, default=None)


def allot(claims: Sequence[Claim], count: int) -> dict[str, int]:
    """How many of `count` free workers each study gets."""
    if not any(claim.available for claim in claims):
        return {}
    users: dict[int, _Share] = {}
    studies: dict[int, dict[str, _Share]] = {}
    for claim in claims:
        usage = usage_after(claim.usage, claim.leased, claim.age)
        share = _Share(claim.priority, claim.available, claim.leased, usage)
        studies.setdefault(claim.owner_id, {})[claim.study_id] = share
        user = users.setdefault(claim.owner_id, _Share(claim.weight, room=0))
        user.held += claim.leased
        user.usage += usage
        user.room += claim.available
        if claim.lease_room is not None:
            user.room = min(user.room, claim.lease_room)
    allotted: dict[str, int] = {}
    for _ in range(count):
        owner = _neediest(users)
        if owner is None or (study := _neediest(studies[owner])) is None:
            break
        for share in (users[owner], studies[owner][study]):
            share.held += 1
            share.room -= 1
        allotted[study] = allotted.get(study, 0) + 1
    return allotted
