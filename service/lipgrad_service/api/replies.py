"""The shapes of replies, and how records take them."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, Generic, Literal, NotRequired, TypeVar

from typing_extensions import TypedDict

from lipgrad.stored import Source, VertexRecord
from lipgrad_service.queue.dispatch import Grant
from lipgrad_service.records import Lease, StudyRecord
from lipgrad_service.states import LeaseState, StudyState, TrialState
from lipgrad_service.storage.pages import TrialHistory

Item = TypeVar("Item")


class Page(TypedDict, Generic[Item]):
    items: list[Item]
    next: int | None


class ParameterRange(TypedDict):
    name: str
    low: float
    high: float
    scale: Literal["linear", "log"]


class Result(TypedDict):
    id: int
    x: Sequence[float]
    params: dict[str, float]
    f: float | None
    gradient: Sequence[float] | None


class Counts(TypedDict):
    completed: int
    failed: int
    pending: int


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
    best: Result | None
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


class Attempt(TypedDict):
    state: LeaseState
    worker: str
    started_at: str | None
    finished_at: str | None
    error: str | None
    info: Any
    f: NotRequired[float]
    gradient: NotRequired[Sequence[float] | None]


class Trial(Result):
    state: TrialState
    source: Source
    attempts: int
    worker: str | None
    started_at: str | None
    finished_at: str | None
    error: str | None
    info: Any
    leases: list[Attempt]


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
    params: dict[str, float]
    context: Any
    expires_in: float
    parameters: NotRequired[list[ParameterRange]]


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


def timestamp(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def names_of(definition: dict[str, Any]) -> list[str]:
    return [parameter["name"] for parameter in definition["parameters"]]


def study(record: StudyRecord, owner: str) -> Study:
    summary, definition = record.summary, record.definition
    if best := summary["best"]:
        best = best | {"params": dict(zip(names_of(definition), best["x"], strict=True))}
    return Study(
        id=record.id,
        name=record.name,
        owner=owner,
        state=record.state,
        stop_reason=record.stop_reason,
        phase=summary["phase"],
        counts=Counts(completed=record.completed, failed=record.failed, pending=record.pending),
        leased=record.leased,
        workers=summary["workers"],
        boxes=summary["boxes"],
        best=best,
        bound=summary["bound"],
        warnings=summary["warnings"],
        seconds_left=_seconds_left(record),
        parameters=definition["parameters"],
        method=definition["method"],
        direction=definition["direction"],
        corner=definition["corner"],
        context=definition["context"],
        queue=record.queue,
        max_trials=record.max_trials,
        target=record.target,
        patience=record.patience,
        lipschitz=record.lipschitz,
        gap=record.gap,
        lease_seconds=record.lease_seconds,
        max_attempts=record.max_attempts,
        priority=record.priority,
        max_leases=record.max_leases,
        created_at=timestamp(record.created_at),
        updated_at=timestamp(record.updated_at),
    )


def _seconds_left(record: StudyRecord) -> float | None:
    """Until the budget is spent, if the workers that are busy now stay."""
    if record.state != "running" or not record.leased or record.evaluation_seconds is None:
        return None
    left = record.max_trials - record.completed - record.failed
    return left * record.evaluation_seconds / record.leased


def result(vertex: VertexRecord, names: Sequence[str]) -> Result:
    params = dict(zip(names, vertex.x, strict=True))
    f, gradient = vertex.result[:2] if vertex.result else (None, None)
    return Result(id=vertex.id, x=vertex.x, params=params, f=f, gradient=gradient)


def trial(history: TrialHistory, names: Sequence[str]) -> Trial:
    """A trial shows the details of the lease that completed it, or else of its latest."""
    vertex, leases = history.vertex, [_attempt(lease) for lease in history.leases]
    shown = next((lease for lease in leases if lease["state"] == "accepted"), None)
    shown = shown or (leases[-1] if leases else None)
    errors = [lease["error"] for lease in leases if lease["error"]]
    return Trial(
        **result(vertex, names),
        state=vertex.status,
        source=vertex.source,
        attempts=history.attempts + (shown is not None and shown["state"] in ("accepted", "live")),
        worker=shown["worker"] if shown else None,
        started_at=shown["started_at"] if shown else None,
        finished_at=shown["finished_at"] if shown and vertex.status != "pending" else None,
        error=errors[-1] if errors and vertex.status != "completed" else None,
        info=shown["info"] if shown else None,
        leases=leases,
    )


def _attempt(lease: Lease) -> Attempt:
    attempt = Attempt(
        state=lease.state,
        worker=lease.worker,
        started_at=timestamp(lease.opened_at),
        finished_at=timestamp(lease.closed_at),
        error=lease.error,
        info=lease.info,
    )
    if lease.result:
        attempt["f"], attempt["gradient"] = lease.result.f, lease.result.gradient
    return attempt


def leased_trial(grant: Grant, with_parameters: bool) -> LeasedTrial:
    leased = LeasedTrial(
        study=grant.lease.study_id,
        id=grant.lease.trial,
        lease=str(grant.lease),
        x=grant.x,
        params=dict(zip(names_of(grant.definition), grant.x, strict=True)),
        context=grant.definition["context"],
        expires_in=grant.expires_in,
    )
    if with_parameters:
        leased["parameters"] = grant.definition["parameters"]
    return leased
