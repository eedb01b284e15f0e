"""The solver's state as plain data, for whoever stores it.

These names and values end up in users' databases: changing one takes a migration.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.values import Point

# The version of `Changes.state`.
STATE_VERSION = 2

Source = Literal["partition", "scout", "probe", "descent", "suggested", "known"]
Status = Literal["pending", "completed", "failed"]
# What the hybrid made of a result. `basin` is a local minimum that is not yet refined.
Mark = Literal["unexamined", "examined", "basin", "minimum"]
# Why a trial does not count. `outside` is of the bounds or linear constraints as they are now.
Exclusion = Literal["retracted", "outside"]


class VertexRecord(NamedTuple):
    """A trial point, in the user's units."""

    id: int
    x: Point
    source: Source
    status: Status
    result: Evaluation | None
    lattice: int | None  # Its packed lattice coordinates, if boxes meet here.
    mark: Mark
    is_retracted: bool = False


class BoxRecord(NamedTuple):
    id: int
    parent: int  # The box whose split made this one; 0 for the first.
    vertex: int
    orientation: int  # Bit j is set if the box extends downwards from its vertex on axis j.
    depth: int


@dataclass(frozen=True)
class Changes:
    """Changed records, new ones in order of id, and the whole of the small remaining state."""

    vertices: Iterable[VertexRecord]
    boxes: Iterable[BoxRecord]
    state: dict[str, Any]
