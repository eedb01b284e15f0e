"""The shapes of replies, and how records take them."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, Generic, Literal, NotRequired, TypeVar, cast

from typing_extensions import TypedDict

from lipgrad.problem import sensitivity
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.fit import fit_at
from lipgrad.problem.sensitivity import Kind, Side
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Point
from lipgrad.stored import Exclusion, Source, exclusion
from lipgrad_service.queue.dispatch import Grant
from lipgrad_service.records import Lease, StudyRecord
from lipgrad_service.records import Revision as RevisionRecord
from lipgrad_service.states import LeaseState, StudyState, TrialState
from lipgrad_service.storage.pages import TrialHistory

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


def timestamp(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def study(record: StudyRecord, owner: str, best: Evaluation | None) -> Study:
    summary, definition = record.summary, record.definition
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
        best=_best(record, best) if best else None,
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
        constraints=definition["constraints"],
        linear=definition["linear"],
        excluded=summary.get("excluded") or Excluded(retracted=0, outside=0),
        revisions=record.revisions,
    )


def revision(found: RevisionRecord) -> Revision:
    return cast(Revision, found._asdict() | {"at": timestamp(found.at)})


def _best(record: StudyRecord, found: Evaluation) -> Best:
    noted, problem = record.summary["best"], record.problem
    x, sign = tuple(noted["x"]), 1 if record.definition["direction"] == "minimize" else -1
    return Best(
        **result(noted["id"], x, found, problem),
        **_derivatives(found),
        active=[cast(Active, vars(a)) for a in sensitivity.active(problem, sign, x, found)],
        violated=[cast(Violation, vars(v)) for v in sensitivity.violated(problem, found)],
        fit=_fit(problem, x, found),
    )


def _fit(problem: Problem, x: Point, found: Evaluation) -> Fit | None:
    if (fit := fit_at(problem, x, found)) is None:
        return None
    return Fit(
        standard_errors=problem.inputs.label(fit.standard_errors),
        undetermined=fit.undetermined,
        degrees_of_freedom=fit.degrees_of_freedom,
    )


def _seconds_left(record: StudyRecord) -> float | None:
    """Until the budget is spent, if the workers that are busy now stay."""
    if record.state != "running" or not record.leased or record.evaluation_seconds is None:
        return None
    left = record.max_trials - record.completed - record.failed
    return left * record.evaluation_seconds / record.leased


def result(trial: int, x: Point, found: Evaluation | None, problem: Problem) -> Result:
    return Result(
        id=trial,
        x=x,
        params=problem.inputs.label(x),
        f=found.f if found else None,
        gradient=found.gradient if found else None,
        **feasibility(found, problem),
    )


def feasibility(found: Evaluation | None, problem: Problem) -> Feasibility:
    if found is None:
        return Feasibility(feasible=None, constraints=None)
    values = found.constraints
    return Feasibility(
        feasible=problem.is_feasible(values), constraints=problem.outputs.label(values)
    )


def _derivatives(found: Evaluation | None) -> Derivatives:
    plain = {"constraint_gradients": None, **(found.plain() if found else {})}
    return cast(Derivatives, {k: v for k, v in plain.items() if k in Derivatives.__annotations__})


def trial(history: TrialHistory, problem: Problem) -> Trial:
    """A trial shows the details of the lease that completed it, or else of its latest."""
    vertex, leases = history.vertex, [_attempt(lease, problem) for lease in history.leases]
    shown = next((lease for lease in leases if lease["state"] == "accepted"), None)
    shown = shown or (leases[-1] if leases else None)
    errors = [lease["error"] for lease in leases if lease["error"]]
    return Trial(
        **result(vertex.id, vertex.x, vertex.result, problem),
        state=vertex.status,
        source=vertex.source,
        attempts=history.attempts + (shown is not None and shown["state"] in ("accepted", "live")),
        worker=shown["worker"] if shown else None,
        started_at=shown["started_at"] if shown else None,
        finished_at=shown["finished_at"] if shown and vertex.status != "pending" else None,
        error=errors[-1] if errors and vertex.status != "completed" else None,
        info=shown["info"] if shown and history.info is None else history.info,
        leases=leases,
        **_derivatives(vertex.result),
        excluded=exclusion(vertex, problem),
    )


def _attempt(lease: Lease, problem: Problem) -> Attempt:
    attempt = Attempt(
        state=lease.state,
        worker=lease.worker,
        started_at=timestamp(lease.opened_at),
        finished_at=timestamp(lease.closed_at),
        error=lease.error,
        info=lease.info,
    )
    if lease.result:
        attempt |= cast(Attempt, lease.result.plain())
        if lease.result.constraints:
            attempt["constraints"] = problem.outputs.label(lease.result.constraints)
    return attempt


def leased_trial(grant: Grant, with_parameters: bool) -> LeasedTrial:
    problem, definition = grant.problem, grant.definition
    leased = LeasedTrial(
        study=grant.lease.study_id,
        id=grant.lease.trial,
        lease=str(grant.lease),
        x=grant.x,
        params=problem.inputs.label(grant.x),
        context=definition["context"],
        expires_in=grant.expires_in,
    )
    # Without the problem, a worker can read a result only if it has one entry for each of `params`.
    is_plain = not (problem.constraints or problem.linear or problem.inputs.arrays or problem.fixed)
    if with_parameters or not is_plain:
        leased["parameters"] = definition["parameters"]
    if problem.constraints:
        leased["constraints"] = definition["constraints"]
    if problem.linear:
        leased["linear"] = definition["linear"]
    return leased
