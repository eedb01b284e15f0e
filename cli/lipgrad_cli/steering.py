"""`lipgrad study revise` and `retract`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from lipgrad_cli import revision_view, study_view
from lipgrad_cli.options import AsJson, Encoding, StudyName, Token, Url, connect
from lipgrad_cli.output import cell, note, print_json, say
from lipgrad_client.errors import ApiError, LipgradError

app = typer.Typer()

UNCHANGING = {"method": "hybrid", "direction": "minimize", "corner": "low", "context": None}
FOR_CREATING = ("x0", "known")
OPTIONAL_LIMITS = ("target", "patience", "lipschitz", "gap", "max_leases")


@app.command()
def revise(
    study: StudyName,
    file: Annotated[Path, typer.Argument(help="The edited study file.")],
    encoding: Encoding = None,
    url: Url = None,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Take new bounds, scales, limits and settings from a study file. No result is lost."""
    from lipgrad_client.files import study_file

    stated, client = study_file.read(file, encoding), connect(url, token)
    path = f"/v1/studies/{client.study(study).id}"
    before = client.request("GET", path)
    for key, default in UNCHANGING.items():
        if stated.pop(key, default) != before[key]:
            raise LipgradError(
                f"{file}: {key} differs from the study's, and cannot change. For that, create a "
                "study and import this one's export"
            )
    changes: dict[str, Any] = {"constraints": [], "linear": [], "parameters": []} | stated
    remarks = list(_leave_out(changes, before))
    try:
        after = client.request("PATCH", path, changes)
    except ApiError as error:
        raise LipgradError(f"{file}: {error}" if error.status == 422 else str(error)) from None
    for remark in remarks:
        note(f"note: {remark}")
    if as_json:
        print_json(after)
        return
    made = client._items(f"{path}/revisions", after=before["revisions"])
    lines = [line for revision in made for line in revision_view.changes(revision)]
    for line in [*(lines or ["Nothing changes"]), *_outcome(after)]:
        say(line)


def _leave_out(changes: dict[str, Any], study: study_view.Described) -> Iterator[str]:
    """Take out what a file says only of a study's beginning, and remark on what is not applied."""
    del changes["name"]
    for key in FOR_CREATING:
        if changes.pop(key, None):
            yield f"{key} is read only when a study is created"
    budget = changes.get("max_trials")
    if type(budget) is int and 0 < budget < sum(study["counts"].values()):
        del changes["max_trials"]
        yield f"max_trials stays {study['max_trials']}: the study has more than {budget} trials"
    for key in OPTIONAL_LIMITS:
        if key not in changes and study[key] is not None:
            yield f"{key} stays {cell(study[key])}: `lipgrad study set STUDY {key}=null` removes it"


@app.command()
def retract(
    study: StudyName,
    trials: Annotated[list[int] | None, typer.Argument(help="Their ids.")] = None,
    worker: Annotated[
        str | None, typer.Option(help="All results so far from the worker of this name.")
    ] = None,
    again: Annotated[bool, typer.Option("--again", help="Evaluate their points anew.")] = False,
    url: Url = None,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Have wrong results stop counting. They stay on record."""
    if bool(trials) == (worker is not None):
        raise LipgradError("give either trials or --worker")
    client = connect(url, token)
    found = client.study(study)
    done = found.retract(trials or None, worker=worker, again=again)
    if as_json:
        print_json(vars(done))
        return
    say(f"Retracted {revision_view.trials(done.ids)}")
    if done.again:
        say(f"To be evaluated again as {revision_view.trials(done.again)}")
    for line in _outcome(client.request("GET", f"/v1/studies/{found.id}")):
        say(line)


def _outcome(study: study_view.Described) -> Iterator[str]:
    yield revision_view.counting(study)
    yield study_view.headline(study)
    if study["stop_reason"] == "max_trials":
        yield study_view.BUDGET_SPENT
