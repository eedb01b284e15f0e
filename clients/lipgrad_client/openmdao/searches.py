"""The two ways to search: alone in this process, or as a worker of a study on a server."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lipgrad.calling.minimize import minimize
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Vector
from lipgrad_client.errors import ApiError, LipgradError, WorkerFault
from lipgrad_client.openmdao.analysis import Analysis
from lipgrad_client.openmdao.formulation import Formulation
from lipgrad_client.words import counted

if TYPE_CHECKING:
    from lipgrad_client.client import Client
    from lipgrad_client.models import Status
    from lipgrad_client.study import Study


class Ending(NamedTuple):
    best: Vector | None
    is_complete: bool  # Whether the search has reached one of its own limits.
    message: str
    minima: Sequence[Any] = ()


def alone(formulation: Formulation, analysis: Analysis, limits: Mapping[str, Any]) -> Ending:
    best: list[Vector] = []

    def note_best(x: Vector) -> None:
        best[:] = [x]
        analysis.keep(x)

    try:
        found = minimize(
            analysis.trial,
            formulation.parameters,
            callback=note_best,
            **_statement(formulation, analysis),
            **limits,
        )
    except BaseException as error:  # The model stays as it is, to be examined.
        if best:
            design = formulation.problem.inputs.label(best[0].tolist())
            error.add_note(f"The best design until then was {design}")
        raise
    if not best:
        return Ending(None, True, f"Every trial has failed, the last with {analysis.failure}")
    message = f"The search ended by {found.stop_reason} after {counted(found.nit, 'trial')}."
    return Ending(best[0], True, message, found.minima)


def served(
    formulation: Formulation,
    analysis: Analysis,
    limits: Mapping[str, Any],
    client: "Client",
    name: str,
    max_time: float | None,
) -> Ending:
    """The first to come creates the study. From then on, the study's bounds and limits hold."""
    study = _find(client, name, formulation, analysis, limits)
    if study:
        _require_same_problem(study.status(), formulation)

    def trial(x: Vector, params: dict[str, Any], context: Any) -> dict[str, Any]:
        if fault := _other_model(context, formulation):
            raise WorkerFault(f"the study {name!r} {fault}")
        return analysis.trial(np.array(formulation.problem.inputs.numbers(params, "x")))

    done = client.work(trial, study=study.id if study else name, max_time=max_time)
    share = f"This worker ran {counted(done.completed + done.failed, 'trial')}"
    if study is None:
        return Ending(None, False, f"{share}. Its token may not read the study's best design.")
    status = study.status()
    is_finished = status.state == "finished"
    state = f"ended by {status.stop_reason}" if is_finished else f"is still {status.state}"
    message = f"{share}, and the study {name!r} {state}."
    if status.best is None:
        return Ending(None, is_finished, f"{message} No trial has succeeded.")
    return Ending(np.array(status.best.x), is_finished, message, study.minima())


def _statement(formulation: Formulation, analysis: Analysis) -> dict[str, Any]:
    """What `minimize` and a new study both take. The model's own design is tried first."""
    start = formulation.nearest(formulation.get_design())
    linear = analysis.linear_constraints(start)
    return {
        "constraints": formulation.constraints,
        "linear": linear,
        "direction": formulation.direction,
        "x0": [formulation.nearest(start, linear).tolist()],
    }


def _find(
    client: "Client",
    name: str,
    formulation: Formulation,
    analysis: Analysis,
    limits: Mapping[str, Any],
) -> "Study | None":
    """None for a worker token, which can neither read a study nor create one."""
    try:
        return client.study(name)
    except ApiError as error:
        if error.status == 403:
            return None
        if error.status != 404:
            raise
    options = {"context": _context(formulation), **_statement(formulation, analysis), **limits}
    try:
        return client.create_study(name, formulation.parameters, **options)
    except ApiError as error:
        with suppress(ApiError):  # Another worker has come first, with a start of its own.
            return client.study(name)
        advice = ""
        if error.detail.startswith(("constraints:", "linear:")) and "at most" in error.detail:
            advice = ". Each element counts: aggregate them with om.KSComp, or raise that setting"
        raise ApiError(error.status, f"cannot create the study {name!r}: {error}{advice}") from None


def _context(formulation: Formulation) -> dict[str, Any]:
    """What gives the study's numbers their meaning."""
    variables = [*formulation.design, formulation.objective, *formulation.nonlinear]
    units = {variable.name: variable.units for variable in variables}
    objective = f"{formulation.direction} {formulation.objective.name}"
    return {"openmdao": {"objective": objective, "units": units}}


def _other_model(context: Any, formulation: Formulation) -> str | None:
    """A study that was made from a file has no such context, and is taken on trust."""
    theirs = context.get("openmdao") if isinstance(context, dict) else None
    for key, own in _context(formulation)["openmdao"].items():
        if isinstance(theirs, dict) and theirs.get(key) != own:
            return f"is for another model: it has the {key} {theirs.get(key)!r}, not {own!r}"
    return None


def _require_same_problem(status: "Status", formulation: Formulation) -> None:
    theirs, own = Problem.described(vars(status)), formulation.problem
    fault = _other_model(status.context, formulation)
    for kind, there, here in (
        ("direction", status.direction, formulation.direction),
        ("constraints", theirs.outputs.flat, own.outputs.flat),
        ("parameters", theirs.inputs.flat, own.inputs.flat),
    ):
        if there != here:
            fault = f"is for another model: it has the {kind} {there!r}, not {here!r}"
    if fault:
        raise LipgradError(f"the study {status.name!r} {fault}. Choose another name")
    pairs: Any = zip(
        (*theirs.parameters, *theirs.constraints), (*own.parameters, *own.constraints), strict=True
    )
    if changed := [a.name for a, b in pairs if (a.low, a.high) != (b.low, b.high)]:
        warnings.warn(
            f"the study {status.name!r} has other limits than the model for "
            f"{', '.join(changed)}, and the study's hold: `lipgrad study revise` changes them",
            RuntimeWarning,
            stacklevel=2,
        )
