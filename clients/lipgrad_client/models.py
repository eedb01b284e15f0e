"""What the server's replies hold. Keys that a newer server adds are ignored."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from typing import Any, Self


@dataclass(frozen=True)
class Reply:
    @classmethod
    def _read(cls, data: Mapping[str, Any]) -> Self:
        """A key that an older server lacks gets its field's default."""
        values = {
            field.name: data.get(field.name)
            for field in fields(cls)
            if field.name in data or field.default is MISSING
        }
        return cls(**values)


@dataclass(frozen=True)
class Result(Reply):
    """`x` is flat. `params` and `constraints` are by name, and hold an array as a list."""

    id: int
    x: list[float]
    params: dict[str, Any]
    f: float
    gradient: list[float] | None
    feasible: bool = True
    constraints: dict[str, Any] | None = None


@dataclass(frozen=True)
class Active(Reply):
    """A limit that the best point lies on. Relaxing it by 1 would improve f by `multiplier`."""

    kind: str
    name: str
    side: str
    limit: float
    multiplier: float | None


@dataclass(frozen=True)
class Violation(Reply):
    name: str
    value: float
    side: str
    limit: float


@dataclass(frozen=True)
class Fit(Reply):
    standard_errors: dict[str, Any]
    undetermined: list[str]
    degrees_of_freedom: int


@dataclass(frozen=True)
class Best(Result):
    """The best feasible result, or else the least infeasible one."""

    constraint_gradients: list[list[float] | None] | None = None
    hessian: list[list[float]] | None = None
    residual_count: int | None = None
    active: Sequence[Active] = ()
    violated: Sequence[Violation] = ()  # The one that is furthest off comes first.
    fit: Fit | None = None

    @classmethod
    def _read(cls, data: Mapping[str, Any]) -> Self:
        nested = {
            "active": [Active._read(entry) for entry in data.get("active") or ()],
            "violated": [Violation._read(entry) for entry in data.get("violated") or ()],
            "fit": Fit._read(data["fit"]) if data.get("fit") else None,
        }
        return super()._read({**data, **nested})


@dataclass(frozen=True)
class Trial(Reply):
    id: int
    x: list[float]
    params: dict[str, Any]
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
    feasible: bool | None = None
    constraints: dict[str, Any] | None = None
    constraint_gradients: list[list[float] | None] | None = None
    hessian: list[list[float]] | None = None
    residual_count: int | None = None
    excluded: str | None = None  # Why it does not count: "retracted" or "outside".


@dataclass(frozen=True)
class Retraction(Reply):
    ids: list[int]
    again: list[int]  # The trials that evaluate their points anew.


@dataclass(frozen=True)
class LeasedTrial(Reply):
    study: str
    id: int
    lease: str
    x: list[float]
    params: dict[str, Any]
    context: Any
    expires_in: float
    parameters: list[dict[str, Any]] | None = None
    constraints: Sequence[dict[str, Any]] = ()
    linear: Sequence[dict[str, Any]] = ()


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
    best: Best | None
    bound: Bound | None
    warnings: list[str]
    parameters: list[dict[str, Any]]
    method: str
    direction: str
    queue: str
    context: Any
    constraints: Sequence[dict[str, Any]] = ()
    linear: Sequence[dict[str, Any]] = ()
    excluded: dict[str, int] | None = None  # The results that do not count, by the reason.

    @classmethod
    def _read(cls, data: Mapping[str, Any]) -> Self:
        parts: dict[str, type[Reply]] = {"counts": Counts, "best": Best, "bound": Bound}
        nested = {name: part._read(data[name]) for name, part in parts.items() if data[name]}
        return super()._read({**data, **nested})
