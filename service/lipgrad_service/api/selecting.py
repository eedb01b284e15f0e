"""Sorting and filtering a study's trials. That reads them all, a slice at a time."""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from sqlalchemy import Connection

from lipgrad.problem.statement import Problem
from lipgrad.stored import VertexRecord, exclusion
from lipgrad_service.errors import Invalid
from lipgrad_service.export import numbers_in
from lipgrad_service.records import StudyRecord
from lipgrad_service.storage.database import Database
from lipgrad_service.storage.scanning import Column, Conditions, scan

SLICE = 2000  # Trials in one read, or fewer if they hold more numbers than this:
SLICE_NUMBERS = 30_000
INFO_SLICE = 400

# Whether the trial lacks the value, and the value and the id with the sign of the order.
_Rank = tuple[bool, float, int]


@dataclass(frozen=True)
class Selection:
    sort: str = "id"  # A column of the CSV export.
    descending: bool = False
    conditions: Conditions = field(default_factory=Conditions)
    # These depend on the study's present limits, so no column holds them.
    feasible: bool | None = None
    excluded: bool | None = None

    @property
    def is_indexed(self) -> bool:
        """Then a page is a range of an index, and needs no `select`."""
        return self == Selection("id", self.descending, Conditions(self.conditions.state))

    def admits(self, vertex: VertexRecord, problem: Problem) -> bool:
        if self.feasible is not None and not (
            vertex.result and problem.is_feasible(vertex.result.constraints) == self.feasible
        ):
            return False
        return self.excluded is None or bool(exclusion(vertex, problem)) == self.excluded


async def select(
    database: Database,
    study: StudyRecord,
    problem: Problem,
    selection: Selection,
    after: int,
    limit: int,
) -> list[int]:
    """The ids of the trials that follow the trial `after`."""
    column, value_in = _sort_key(selection.sort, problem)
    sign = -1 if selection.descending else 1

    def ranks(connection: Connection, ids: range, wanted: Selection) -> Iterator[_Rank]:
        with_vertex = (wanted.feasible, wanted.excluded) != (None, None)
        rows = scan(connection, study, ids, wanted.conditions, column, with_vertex)
        for trial, held, vertex in rows:
            if vertex is None or wanted.admits(vertex, problem):
                value = None if held is None else value_in(held)
                yield value is None, sign * (value or 0), sign * trial

    def rank_of(connection: Connection, trial: int) -> _Rank | None:
        return next(ranks(connection, range(trial, trial + 1), Selection()), None)

    def merge(connection: Connection, ids: range, leading: list[_Rank]) -> list[_Rank]:
        found = ranks(connection, ids, selection)
        return heapq.nsmallest(limit, chain(leading, (r for r in found if not start or r > start)))

    start = await database.read(rank_of, after) if after else None
    if after and not start:
        raise Invalid(f"there is no trial {after}", "after")
    ids = range(1, study.trial_count + 1)
    if column == "id" and after:
        ids = ids[: after - 1] if selection.descending else ids[after:]
    numbers = len(problem.parameters) + len(problem.constraints)
    size = min(INFO_SLICE if column == "info" else SLICE, SLICE_NUMBERS // numbers + 1)
    leading: list[_Rank] = []
    for first in range(0, len(ids), size)[::sign]:
        leading = await database.read(merge, ids[first : first + size], leading)
        if column == "id" and len(leading) == limit:
            break
    return [abs(trial) for *_, trial in leading]


def _sort_key(sort: str, problem: Problem) -> tuple[Column, Callable[[Any], float | None]]:
    """The stored column that holds it, and how to take it from there."""
    kind, _, name = sort.partition(".")
    if sort in ("id", "f"):
        return "id" if sort == "id" else "f", lambda value: value
    if kind == "info" and sort != kind:
        return "info", lambda info: numbers_in(info).get(name)
    names = {"x": problem.inputs.flat, "constraint": problem.outputs.flat}.get(kind, ())
    if name not in names:
        raise Invalid("must be id, f, or this study's x.NAME, constraint.NAME or info.NAME", "sort")
    place = names.index(name)
    return "x" if kind == "x" else "constraints", lambda values: values[place]
