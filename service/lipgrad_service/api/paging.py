"""Pages of users, tokens and queues. Without a `limit`, one page holds them all."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Query, Response
from typing_extensions import TypedDict

from lipgrad_service.api.fields import MAX_INT, Name
from lipgrad_service.api.problems import Json

Item = TypeVar("Item")

Limit = Annotated[int | None, Query(ge=1, le=MAX_INT - 1, description="All, if absent.")]
AfterName = Annotated[Name | None, Query(description="The `next` of the page before.")]


class NamedPage(TypedDict, Generic[Item]):
    items: list[Item]
    next: str | None


def page(
    found: Sequence[Item],
    limit: int | None,
    key: Callable[[Item], int | str],
    show: Callable[[Item], Any],
) -> Response:
    """`found` must go beyond the limit if there are more."""
    shown = found[:limit]
    after = key(shown[-1]) if len(found) > len(shown) else None
    return Json({"items": [show(item) for item in shown], "next": after})
