"""`lipgrad work`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lipgrad_cli import evaluator, study_view
from lipgrad_cli.options import AsJson, Token, Url, connect, duration, users_fault
from lipgrad_cli.output import print_json, say
from lipgrad_cli.progress import progress, show_worker_log
from lipgrad_client.errors import LipgradError

if TYPE_CHECKING:
    from lipgrad_client.worker.loop import Summary

ENDINGS = {
    "finished": "The study has finished",
    "max_trials": "Stopped at --max-trials",
    "max_idle": "Stopped at --max-idle",
    "max_time": "Stopped before --max-time",
    "drained": "Stopped on SIGUSR1",
}


class Scheme(StrEnum):
    forward = "forward"
    central = "central"


def work(
    context: typer.Context,
    study: Annotated[str | None, typer.Argument(help="Its name or id.")] = None,
    queue: Annotated[
        list[str] | None, typer.Option(help="Serve this queue's studies instead. Repeatable.")
    ] = None,
    function: evaluator.Function = None,
    jobs: Annotated[int, typer.Option(min=1, max=1000, help="Evaluations at once.")] = 1,
    format: evaluator.Format = None,
    template: evaluator.Template = None,
    fill: evaluator.Fill = None,
    results: evaluator.Results = None,
    workdir: evaluator.Workdir = None,
    keep: evaluator.Keep = False,
    timeout: evaluator.Timeout = None,
    objective_label: evaluator.ObjectiveLabel = None,
    file_tag: evaluator.FileTag = False,
    differences: Annotated[
        Scheme | None, typer.Option(help="Take all derivatives by finite differences.")
    ] = None,
    step: Annotated[float | None, typer.Option(help="Theirs, as a part of each range.")] = None,
    max_trials: Annotated[
        int | None, typer.Option(min=0, help="Stop after so many; 0 only delivers kept results.")
    ] = None,
    max_idle: Annotated[float | None, duration("Stop after so long without work.")] = None,
    max_time: Annotated[float | None, duration("Start nothing that would end later.")] = None,
    give_up_after: Annotated[
        int, typer.Option(min=0, help="Stop if the first so many points all fail; 0 never.")
    ] = 5,
    name: Annotated[str | None, typer.Option(help="The worker's. [default: HOST-PID]")] = None,
    url: Url = None,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Evaluate trials with a Python function or a command.

    \b
    lipgrad work STUDY --function module:name
    lipgrad work STUDY -- ./simulate {params} {results}

    SIGUSR1 has the worker finish the evaluations that are running, and then stop.
    """
    from lipgrad.calling.differences import Differences
    from lipgrad_client.worker.limits import Limits
    from lipgrad_client.worker.loop import Assignment, Worker
    from lipgrad_client.worker.runner import NoRunner

    if bool(study) == bool(queue):
        raise LipgradError("give either a study, or --queue")
    if study and study.lower().endswith((".toml", ".json")) and Path(study).is_file():
        raise LipgradError(
            f"give the name that `lipgrad study create {study}` prints, not the file"
        )
    if step is not None and not differences:
        raise LipgradError("--step needs --differences")
    how = None
    if function or context.obj or max_trials != 0:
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
    with users_fault(ValueError):
        scheme = Differences(differences.value, step) if differences else None
    limits = Limits(max_trials, max_idle, max_time, give_up_after)
    show_worker_log()
    warn = study_view.Warnings()
    with connect(url, token) as client, progress() as show:

        def on_progress(summary: "Summary", study: dict[str, Any] | None) -> None:
            show(*_describe(summary, study))
            warn(study["warnings"] if study else ())

        assignment = Assignment(study, queue or None, name)
        worker = Worker(client._connection, assignment, limits, on_progress)
        summary = worker.run(how.runner(worker.tag, jobs, scheme, as_json) if how else NoRunner())
    if as_json:
        print_json(vars(summary))
    else:
        runs = f", in {summary.evaluations} runs" if differences else ""
        tally = f"completed {summary.completed} and failed {summary.failed}{runs}"
        say(f"{ENDINGS[summary.stop_reason or 'finished']}. This worker {tally}")


def _describe(summary: "Summary", study: dict[str, Any] | None) -> tuple[str, int, int | None]:
    own = f"this worker: {summary.completed} completed, {summary.failed} failed"
    if study is None:
        return own, summary.completed, None
    done, total = study["completed"] + study["failed"], study["max_trials"]
    best = study_view.value(study["best"], study.get("feasible"))
    return f"{done}/{total} trials, best {best}; {own}", done, total
