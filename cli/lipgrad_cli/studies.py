"""`lipgrad study …`: following and changing studies."""

import json
import sys
from collections.abc import Collection
from typing import Annotated, Any

import typer

from lipgrad_cli import study_view
from lipgrad_cli.options import AsJson, StudyName, Token, Url, connect
from lipgrad_cli.output import note, print_json, print_table, printable, say
from lipgrad_client.errors import LipgradError
from lipgrad_client.words import counted

app = typer.Typer()


@app.command("list")
def list_studies(url: Url = None, token: Token = None, as_json: AsJson = False) -> None:
    """List the studies that you can see."""
    studies = list(connect(url, token)._items("/v1/studies"))
    if as_json:
        print_json(studies)
    elif not studies:
        note("There are no studies yet: `lipgrad study create FILE` makes one")
    else:
        headings = ["id", "name", "owner", "queue", "state", "trials", "failed", "best"]
        print_table(map(_row, studies), headings, spare=["owner", "queue", "id", "failed"])


def _row(study: study_view.Described) -> list[Any]:
    return [
        *(study[key] for key in ("id", "name", "owner", "queue")),
        study_view.state(study),
        f"{study_view.done(study)}/{study['max_trials']}",
        study["counts"]["failed"],
        study_view.best_value(study),
    ]


@app.command()
def show(study: StudyName, url: Url = None, token: Token = None, as_json: AsJson = False) -> None:
    """Show a study's state, best point, warnings and latest failures."""
    client = connect(url, token)
    study_view.show(client, client.study(study).id, as_json)


@app.command()
def watch(study: StudyName, url: Url = None, token: Token = None, as_json: AsJson = False) -> None:
    """Follow a study until it finishes, then show it."""
    client = connect(url, token)
    study_id = client.study(study).id
    study_view.follow(client, study_id, every=1.0)
    study_view.show(client, study_id, as_json)


@app.command()
def minima(
    study: StudyName,
    limit: Annotated[int, typer.Option(min=1)] = 20,
    url: Url = None,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """List the distinct local optima found, best first."""
    client = connect(url, token)
    reply = client.request("GET", f"/v1/studies/{client.study(study).id}/minima", limit=limit)
    if as_json:
        print_json(reply["items"])
    elif found := reply["items"]:
        limited = [study_view.entries(m.get("constraints")) for m in found]
        print_table(
            ([m["id"], m["f"], *m["x"], *c.values()] for m, c in zip(found, limited, strict=True)),
            ["trial", "f", *study_view.entries(found[0]["params"]), *limited[0]],
        )
    else:
        note(f"No minima: {reply.get('reason') or 'no descent has converged yet'}")


@app.command()
def pause(study: StudyName, url: Url = None, token: Token = None, as_json: AsJson = False) -> None:
    """Hand out no more trials. Those that are out still count."""
    _change(study, {"state": "paused"}, url, token, as_json)


@app.command()
def resume(study: StudyName, url: Url = None, token: Token = None, as_json: AsJson = False) -> None:
    """Go on with a paused study."""
    _change(study, {"state": "running"}, url, token, as_json)


@app.command()
def extend(
    study: StudyName,
    max_trials: Annotated[int | None, typer.Option(help="The new budget.")] = None,
    by: Annotated[int | None, typer.Option(min=1, help="Trials to add to the budget.")] = None,
    url: Url = None,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Raise the budget. A study that had spent it goes on."""
    if (max_trials is None) == (by is None):
        raise LipgradError("give either --max-trials or --by")
    if by:
        max_trials = connect(url, token).study(study).status().max_trials + by
    _change(study, {"max_trials": max_trials}, url, token, as_json)


@app.command("set")
def set_settings(
    study: StudyName,
    settings: Annotated[list[str], typer.Argument(metavar="KEY=VALUE…")],
    url: Url = None,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Change the name, queue, limits and lease settings, as in `queue=gpu target=null`."""
    _change(study, read_assignments(settings, texts=("name", "queue")), url, token, as_json)


def read_assignments(words: list[str], texts: Collection[str] = ()) -> dict[str, Any]:
    """The server checks the keys and values."""
    values = {}
    for word in words:
        key, _, text = word.partition("=")
        try:
            values[key.replace("-", "_")] = text if key in texts else json.loads(text)
        except (ValueError, RecursionError):
            raise LipgradError(f"{word!r} is not KEY=NUMBER or KEY=null") from None
    return values


def _change(
    study: str, changes: dict[str, Any], url: str | None, token: str | None, as_json: bool
) -> None:
    client = connect(url, token)
    changed = client.request("PATCH", f"/v1/studies/{client.study(study).id}", changes)
    if as_json:
        print_json(changed)
    else:
        say(study_view.headline(changed))


@app.command()
def retry(
    study: StudyName,
    trials: Annotated[list[int] | None, typer.Argument(help="Their ids. [default: all]")] = None,
    url: Url = None,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Queue failed trials again. A named trial that is out is taken from its worker."""
    ids = connect(url, token).study(study).retry(trials or None)
    if as_json:
        print_json({"ids": ids})
    else:
        say(f"Queued {counted(len(ids), 'trial')} again")


@app.command()
def delete(
    study: StudyName,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Delete a study with all of its results."""
    found = connect(url, token).study(study)
    if not yes:
        loss = printable(
            f"{found.name} and its {counted(found.status().counts.completed, 'result')}"
        )
        if not sys.stdin.isatty():
            raise LipgradError(f"this would delete {loss} for good: confirm with --yes")
        if not typer.confirm(f"Delete {loss} for good?"):
            raise typer.Exit(1)
    found.delete()
    say(f"Deleted {found.name}")
