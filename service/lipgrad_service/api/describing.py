"""Records as replies."""

from datetime import UTC, datetime
from typing import cast

from lipgrad.problem import sensitivity
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.fit import fit_at
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Point
from lipgrad.stored import exclusion
from lipgrad_service.api.replies import (
    Active,
    Attempt,
    Best,
    Counts,
    Derivatives,
    Excluded,
    Feasibility,
    Fit,
    LeasedTrial,
    Result,
    Revision,
    Study,
    Trial,
    Violation,
)
from lipgrad_service.queue.dispatch import Grant
from lipgrad_service.records import Lease, StudyRecord
from lipgrad_service.records import Revision as RevisionRecord
from lipgrad_service.storage.pages import TrialHistory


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
