"""`lipgrad check`."""

import uuid
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lipgrad_cli import evaluator
from lipgrad_cli.options import AsJson, Token, Url, connect, users_fault
from lipgrad_cli.output import note, print_json, print_table, say
from lipgrad_cli.progress import progress
from lipgrad_client.errors import LipgradError

if TYPE_CHECKING:
    from lipgrad.problem.evaluation import Evaluation
    from lipgrad.problem.statement import Problem
    from lipgrad.problem.values import Vector
    from lipgrad_client.gradient_check.comparison import Comparison


def check(
    context: typer.Context,
    study: Annotated[str, typer.Argument(help="A study file, or a study on the server.")],
    function: evaluator.Function = None,
    format: evaluator.Format = None,
    template: evaluator.Template = None,
    fill: evaluator.Fill = None,
    results: evaluator.Results = None,
    workdir: evaluator.Workdir = None,
    keep: evaluator.Keep = False,
    timeout: evaluator.Timeout = None,
    objective_label: evaluator.ObjectiveLabel = None,
    file_tag: evaluator.FileTag = False,
    at: Annotated[
        list[str] | None, typer.Option(metavar="X1,X2,…", help="Check at this point. Repeatable.")
    ] = None,
    step: Annotated[
        float | None,
        typer.Option(
            min=1e-12, max=0.08, help="A part of each range; by default to suit the noise."
        ),
    ] = None,
    tolerance: Annotated[float, typer.Option(min=0, help="The relative error allowed.")] = 1e-3,
    each: Annotated[
        bool, typer.Option("--each", help="Test each parameter by itself in any case.")
    ] = False,
    url: Url = None,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Compare a simulator's gradients with finite differences. Exits with 1 if they disagree.

    It runs on this machine: 10 times, along a few directions at two points. Only if those
    disagree does it go parameter by parameter.
    """
    from lipgrad.problem.statement import Problem
    from lipgrad_client import gradient_check
    from lipgrad_client.gradient_check.diagnosis import diagnose
    from lipgrad_client.gradient_check.subject import Subject
    from lipgrad_client.models import LeasedTrial

    how = evaluator.Evaluator(
        function,
        context.obj,
        format,
        template,
        fill,
        results,
        workdir,
        keep,
        timeout,
        objective_label,
        file_tag,
    )
    definition = _definition(study, url, token)
    with users_fault(TypeError, ValueError):
        problem = Problem.described(definition)
        points = [_point(text, problem) for text in at or ()]
        points = points or gradient_check.sample_points(problem, 2)
    stated = {key: definition.get(key) or [] for key in ("parameters", "constraints", "linear")}
    runner = how.runner(f"{uuid.uuid4().hex}/", 1, None, as_json)

    def simulate(x: "Vector") -> "Evaluation":
        show(f"run {subject.runs} of {max(total, subject.runs)}", subject.runs, total)
        params, given = problem.inputs.label(x.tolist()), definition.get("context")
        trial = LeasedTrial("check", subject.runs, "", x.tolist(), params, given, 0, **stated)
        return runner.submit(trial).result()

    subject = Subject(simulate, problem)
    quick, further = gradient_check.cost(subject, len(points))
    total = quick + further * each

    def go_on() -> None:
        nonlocal total
        total = subject.runs + further
        note("The directions disagree with the gradient, so now it goes parameter by parameter")

    more = "" if each else f", and up to {further} more if a gradient is wrong"
    note(f"This takes {total} runs{more}")
    with closing(runner), progress() as show:
        found = gradient_check.compare(
            subject, points, step=step, tolerance=tolerance, each=each, on_failure=go_on
        )
    faults = [fault for output in found for fault in diagnose(output)]
    _report(found, faults, subject.runs, as_json)
    raise typer.Exit(1 if faults or any(output.is_noisy for output in found) else 0)


def _definition(study: str, url: str | None, token: str | None) -> dict[str, Any]:
    from lipgrad_client.files import study_file

    if Path(study).is_file() or study.lower().endswith((".toml", ".json")):
        definition = study_file.read(Path(study))
        if not isinstance(definition.get("parameters"), list):
            raise LipgradError(f"{study}: parameters: this is required")
        for number, entry in enumerate(definition["parameters"]):
            keys = set(entry) if isinstance(entry, dict) else set()
            if keys - {"scale", "size"} != {"name", "low", "high"}:
                raise LipgradError(
                    f"{study}: parameters[{number}] takes name, low, high and perhaps scale "
                    f"and size, not {entry!r}"
                )
        return definition
    return vars(connect(url, token).study(study).status())


def _point(text: str, problem: "Problem") -> tuple[float, ...]:
    from lipgrad_client.files.numbers import read_number

    x = problem.point([read_number(word) for word in text.replace(",", " ").split()], "--at")
    return problem.region.project(x) if problem.region else x


def _rows(found: "Comparison") -> list[dict[str, Any]]:
    """Each parameter at the point where it is worst."""
    return [
        {
            **({} if found.constraint is None else {"constraint": found.constraint}),
            "parameter": name,
            "at": float(found.x[i, j]),
            "reported": float(found.reported[i, j]),
            "measured": float(found.measured[i, j]),
            "error": float(f"{found.errors[i, j]:.2g}"),
            "ok": bool(found.agrees()[j]),
            "resolution": float(f"{min(found.resolutions[j], 1e300):.2g}"),
        }
        for j, (name, i) in enumerate(zip(found.names, found.errors.argmax(axis=0), strict=True))
    ]


def _report(found: "list[Comparison]", faults: list[str], runs: int, as_json: bool) -> None:
    own, others = _rows(found[0]), [row for output in found[1:] for row in _rows(output)]
    noisy = [output.output for output in found if output.is_noisy]
    if as_json:
        verdict = {"faults": faults, "noisy": bool(noisy), "runs": runs}
        print_json({"parameters": own, **verdict, "constraints": others})
        return
    headings = ["output"] * bool(others)
    headings += ["parameter", "at", "reported", "measured", "error", "resolution"]
    bad = "unclear" if noisy and not faults else "WRONG"
    lines = [{"output": row.get("constraint", "f"), **row} for row in own + others]
    print_table(
        ([*(line[key] for key in headings), "ok" if line["ok"] else bad] for line in lines),
        [*headings, ""],
    )
    for fault in faults:
        say(f"{fault[0].upper()}{fault[1:]}")
    if noisy:
        which = f" of {', '.join(noisy)}" if others else ""
        note(
            f"The values{which} are too noisy or too coarse to judge by: "
            "write more digits, converge further, or try another --step or point"
        )
    elif not faults:
        say(f"The {'gradients agree' if others else 'gradient agrees'} with the values")
        if weak := {row["parameter"]: 0 for row in own if row["resolution"] > 1}:
            note(f"But f varies too little with {', '.join(weak)} to show even a wrong sign")
