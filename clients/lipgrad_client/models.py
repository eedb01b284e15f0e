"""What the server's replies hold. Keys that a newer server adds are ignored."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self


@dataclass(frozen=True)
class Reply:
    @classmethod
    def _read(cls, data: Mapping[str, Any]) -> Self:
        return cls(**{field.name: data.get(field.name) for field in fields(cls)})


@dataclass(frozen=True)
class Result(Reply):
    id: int
    x: list[float]
    params: dict[str, float]
    f: float
    gradient: list[float] | None


@dataclass(frozen=True)
class Trial(Reply):
    id: int
    x: list[float]
    params: dict[str, float]
    f: float | None
    gradient: list[float] | None
    state: str
    source: str
    attempts: int
    worker: str | None
    started_at: str | None
    finished_at: str | None
    error: str | None
    info: Any
    leases: list[dict[str, Any]]


@dataclass(frozen=True)
class LeasedTrial(Reply):
    study: str
    id: int
    lease: str
    x: list[float]
    params: dict[str, float]
    context: Any
    expires_in: float
    parameters: list[dict[str, Any]] | None = None


@dataclass(frozen=True)
class Box(Reply):
    id: int
    trial: int
    depth: int
    low: list[float]
    high: list[float]


@dataclass(frozen=True)
class Counts(Reply):
    completed: int
    failed: int
    pending: int


@dataclass(frozen=True)
class Bound(Reply):
    value: float | None
    gap: float | None
    observed_lipschitz: float
    contradicted: bool


@dataclass(frozen=True)
class Status(Reply):
    id: str
    name: str
    owner: str
    state: str
    stop_reason: str | None
    phase: str
    counts: Counts
    leased: int
    max_trials: int
    seconds_left: float | None
    best: Result | None
    bound: Bound | None
    warnings: list[str]
    parameters: list[dict[str, Any]]
    method: str
    direction: str
    queue: str
    context: Any

    @classmethod
    def _read(cls, data: Mapping[str, Any]) -> Self:
        parts: dict[str, type[Reply]] = {"counts": Counts, "best": Result, "bound": Bound}
        nested = {name: part._read(data[name]) for name, part in parts.items() if data[name]}
        return super()._read({**data, **nested})
