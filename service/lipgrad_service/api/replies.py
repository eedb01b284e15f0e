"""The shapes of replies."""

from collections.abc import Sequence
from typing import Any, Generic, Literal, NotRequired, TypeVar

from typing_extensions import TypedDict

from lipgrad.problem.sensitivity import Kind, Side
from lipgrad.stored import Exclusion, Source
from lipgrad_service.states import LeaseState, StudyState, TrialState

Item = TypeVar("Item")
ByName = dict[str, float | list[float]]  # An array's entries are a list.


class Page(TypedDict, Generic[Item]):
    items: list[Item]
    next: int | None


class ParameterRange(TypedDict):
    name: str
    low: float
    high: float
    scale: Literal["linear", "log"]
    size: NotRequired[int]


class ConstraintLimits(TypedDict):
    name: str
    low: float | None
    high: float | None
    tolerance: NotRequired[float]
    size: NotRequired[int]


class LinearLimits(TypedDict):
    coefficients: list[float] | ByName
    low: float | None
    high: float | None


class Feasibility(TypedDict):
    feasible: bool | None
    constraints: ByName | None


class Result(Feasibility):
    id: int
    x: Sequence[float]
    params: ByName
    f: float | None
    gradient: Sequence[float] | None


class Derivatives(TypedDict):
    constraint_gradients: list[list[float] | None] | None
    hessian: NotRequired[list[list[float]]]
    residual_count: NotRequired[int]


class Minima(Page[Result]):
    reason: str | None


class Active(TypedDict):
    kind: Kind
    name: str
    side: Side
    limit: float
    multiplier: float | None


class Violation(TypedDict):
    name: str
    value: float
    side: Side
    limit: float


class Fit(TypedDict):
    standard_errors: dict[str, float | list[float | None] | None]
    undetermined: list[str]
    degrees_of_freedom: int


class Best(Result, Derivatives):
    active: list[Active]
    violated: list[Violation]
    fit: Fit | None


class Counts(TypedDict):
    completed: int
    failed: int
    pending: int


class Excluded(TypedDict):
    """The completed trials whose results do not count."""

    retracted: int
    outside: int


class Bound(TypedDict):
    value: float | None
    gap: float | None
    observed_lipschitz: float
    contradicted: bool


class Study(TypedDict):
    id: str
    name: str
    owner: str
    state: StudyState
    stop_reason: str | None
    phase: str
    counts: Counts
    leased: int
    workers: int
    boxes: int
    best: Best | None
    bound: Bound | None
    warnings: list[str]
    seconds_left: float | None
    parameters: list[ParameterRange]
    method: str
    direction: str
    corner: str | list[str]
    context: Any
    queue: str
    max_trials: int
    target: float | None
    patience: int | None
    lipschitz: float | None
    gap: float | None
    lease_seconds: float
    max_attempts: int
    priority: int
    max_leases: int | None
    created_at: str | None
    updated_at: str | None
    constraints: list[ConstraintLimits]
    linear: list[LinearLimits]
    excluded: Excluded
    revisions: int


class Difference(TypedDict):
    old: Any
    new: Any


class Revision(TypedDict):
    number: int
    at: str | None
    author: str
    changed: dict[str, Difference]
    retracted: Sequence[int]
    worker: str | None
    again: Sequence[int]


class Attempt(TypedDict):
    state: LeaseState
    worker: str
    started_at: str | None
    finished_at: str | None
    error: str | None
    info: Any
    f: NotRequired[float]
    gradient: NotRequired[Sequence[float] | None]
    constraints: NotRequired[ByName]
    constraint_gradients: NotRequired[list[list[float] | None] | None]
    hessian: NotRequired[list[list[float]]]
    residual_count: NotRequired[int]


class Trial(Result, Derivatives):
    state: TrialState
    source: Source
    attempts: int
    worker: str | None
    started_at: str | None
    finished_at: str | None
    error: str | None
    info: Any
    leases: list[Attempt]
    excluded: Exclusion | None


class Box(TypedDict):
    id: int
    trial: int
    depth: int
    low: list[float]
    high: list[float]


class LeasedTrial(TypedDict):
    study: str
    id: int
    lease: str
    x: Sequence[float]
    params: ByName
    context: Any
    expires_in: float
    parameters: NotRequired[list[ParameterRange]]
    constraints: NotRequired[list[ConstraintLimits]]
    linear: NotRequired[list[LinearLimits]]


class Receipt(TypedDict):
    status: Literal["accepted", "duplicate", "failed", "released", "rejected"]
    detail: str | None


class BatchReceipt(Receipt):
    lease: str | None


class Progress(TypedDict):
    study: str
    completed: int
    failed: int
    max_trials: int
    best: float | None
    feasible: bool | None
    warnings: list[str]


class Offer(TypedDict):
    state: Literal["running", "paused", "finished", "idle"]
    trials: list[LeasedTrial]
    results: list[BatchReceipt]
    progress: Progress | None


class Heartbeat(TypedDict):
    expires_in: float
    state: StudyState


class TrialIds(TypedDict):
    ids: list[int]


class Retracted(TrialIds):
    again: list[int]
