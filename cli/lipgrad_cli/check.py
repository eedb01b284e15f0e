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
    from lipgrad import Parameter
    from lipgrad.problem.evaluation import Evaluation
    from lipgrad.problem.values import Vector
    from lipgrad_client.gradient_check import Comparison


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
    at: Annotated[
        list[str] | None, typer.Option(metavar="X1,X2,…", help="Check at this point. Repeatable.")
    ] = None,
    step: Annotated[
        float, typer.Option(min=1e-12, max=0.08, help="As a part of each range.")
    ] = 1e-5,
    tolerance: Annotated[float, typer.Option(min=0, help="The relative error allowed.")] = 1e-3,
    url: Url = None,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Compare a simulator's gradient with finite differences. Exits with 1 if they disagree.

    It runs on this machine, four times per parameter at each point; by default at two points.
    """
    from lipgrad import Parameter
    from lipgrad.problem.parameters import parameters_from
    from lipgrad_client import gradient_check
    from lipgrad_client.models import LeasedTrial

    how = evaluator.Evaluator(
        function, context.obj, format, template, fill, results, workdir, keep, timeout
    )
    definition = _definition(study, url, token)
    with users_fault(TypeError, ValueError):
        parameters = parameters_from([Parameter(**entry) for entry in definition["parameters"]])
        points = [_point(text, parameters) for text in at or ()]
    points = points or gradient_check.sample_points(parameters, 2)
    total = len(points) * (1 + 4 * sum(p.low < p.high for p in parameters))
    runs = 0
    runner = how.runner(f"{uuid.uuid4().hex}/", 1, None, as_json)
    with closing(runner), progress() as show:

        def run(x: "Vector") -> "Evaluation":
            nonlocal runs
            runs += 1
            show(f"run {runs} of {total}", runs, total)
            params = {p.name: value for p, value in zip(parameters, x.tolist(), strict=True)}
            trial = LeasedTrial("check", runs, "", x.tolist(), params, definition.get("context"), 0)
            return runner.submit(trial).result()

        found = gradient_check.compare(run, parameters, points, step, tolerance)
    faults = gradient_check.diagnose(found)
    if found.is_noisy:  # A mismatch without a pattern may be the noise itself.
        faults = [fault for fault in faults if not fault.endswith(gradient_check.MISMATCH)]
    _report(found, faults, as_json)
    raise typer.Exit(1 if faults or found.is_noisy else 0)


def _definition(study: str, url: str | None, token: str | None) -> dict[str, Any]:
    from lipgrad_client.files import study_file

    if Path(study).is_file() or study.lower().endswith((".toml", ".json")):
        definition = study_file.read(Path(study))
        if not isinstance(definition.get("parameters"), list):
            raise LipgradError(f"{study}: parameters: this is required")
        for number, entry in enumerate(definition["parameters"]):
            keys = set(entry) if isinstance(entry, dict) else set()
            if keys - {"scale"} != {"name", "low", "high"}:
                raise LipgradError(
                    f"{study}: parameters[{number}] takes name, low, high and perhaps scale, "
                    f"not {entry!r}"
                )
        return definition
    return vars(connect(url, token).study(study).status())


def _point(text: str, parameters: "tuple[Parameter, ...]") -> tuple[float, ...]:
    from lipgrad.problem.statement import Problem
    from lipgrad_client.files.numbers import read_number

    values = [read_number(word) for word in text.replace(",", " ").split()]
    return Problem(parameters).point(values, "--at")


def _report(found: "Comparison", faults: list[str], as_json: bool) -> None:
    """Each parameter at the point where it is worst."""
    rows = [
        {
            "parameter": name,
            "at": float(found.x[i, j]),
            "reported": float(found.reported[i, j]),
            "measured": float(found.measured[i, j]),
            "error": float(f"{found.errors[i, j]:.2g}"),
            "ok": bool(found.agrees()[j]),
        }
        for j, (name, i) in enumerate(zip(found.names, found.errors.argmax(axis=0), strict=True))
    ]
    if as_json:
        print_json(
            {"parameters": rows, "faults": faults, "noisy": found.is_noisy, "runs": found.runs}
        )
        return
    headings = ["parameter", "at", "reported", "measured", "error", ""]
    bad = "unclear" if found.is_noisy and not faults else "WRONG"
    print_table(([*list(row.values())[:-1], "ok" if row["ok"] else bad] for row in rows), headings)
    for fault in faults:
        say(f"{fault[0].upper()}{fault[1:]}")
    if found.is_noisy:
        note(
            "The values are too noisy or too coarse to judge by: try a larger --step, such as 1e-3"
        )
    elif not faults:
        say("The gradient agrees with the values")
