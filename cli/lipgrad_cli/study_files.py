"""`lipgrad study create`, `export` and `import`."""

import shlex
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from lipgrad_cli import study_view
from lipgrad_cli.options import AsJson, Encoding, StudyName, Token, Url, connect
from lipgrad_cli.output import note, print_json, say
from lipgrad_client.errors import ApiError, LipgradError
from lipgrad_client.words import counted

app = typer.Typer()


class ExportFormat(StrEnum):
    csv = "csv"
    jsonl = "jsonl"


class DecimalMark(StrEnum):
    point = "."
    comma = ","


@app.command()
def create(
    file: Annotated[Path, typer.Argument(help="The study, in TOML or JSON.")],
    name: Annotated[str | None, typer.Option(help="Instead of the name in the file.")] = None,
    encoding: Encoding = None,
    url: Url = None,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Create a study. Repeating the command finds the same one."""
    from lipgrad_client.files import study_file

    body = study_file.read(file, encoding) | ({} if name is None else {"name": name})
    try:
        study = connect(url, token).request("POST", "/v1/studies", body)
    except ApiError as error:
        if error.status == 409 and error.detail.startswith("name:"):
            command = shlex.join(["lipgrad", "study", "revise", body["name"], str(file)])
            raise LipgradError(
                f"{error}. `{command}` changes its bounds, limits and settings, "
                "and --name creates another"
            ) from None
        raise LipgradError(f"{file}: {error}" if error.status == 422 else str(error)) from None
    if as_json:
        print_json(study)
    else:
        say(f"{study_view.headline(study)} (id {study['id']})")


@app.command()
def export(
    study: StudyName,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="[default: standard output]")
    ] = None,
    format: Annotated[
        ExportFormat | None, typer.Option(help="[default: by the file's ending, or csv]")
    ] = None,
    url: Url = None,
    token: Token = None,
    as_json: Annotated[bool, typer.Option("--json", help="Short for --format jsonl.")] = False,
) -> None:
    """Write every trial, at full precision."""
    format = ExportFormat.jsonl if as_json else format
    found = connect(url, token).study(study)
    if output is None or str(output) == "-":
        sys.stdout.buffer.writelines(found._exported(format or ExportFormat.csv))
    else:
        found.export(output, format.value if format else None)


@app.command("import")
def import_results(
    study: StudyName,
    files: Annotated[
        list[Path],
        typer.Argument(
            help="Exports, kept results, or CSV with the parameters, f and constraints."
        ),
    ],
    value_column: Annotated[str | None, typer.Option(help="The heading of f.")] = None,
    decimal: Annotated[DecimalMark | None, typer.Option(help="If the file leaves doubt.")] = None,
    skip_outside: Annotated[
        bool, typer.Option("--skip-outside", help="Leave out rows beyond the study's bounds.")
    ] = False,
    encoding: Encoding = None,
    url: Url = None,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Add earlier results as a warm start: all of them, or none."""
    from lipgrad_client.files import earlier_results

    found = connect(url, token).study(study)
    mark = decimal.value if decimal else None
    earlier = earlier_results.Import([], [])
    for file in files:
        trials, notes = earlier_results.read(
            file,
            found._problem,
            value_column=value_column,
            decimal=mark,
            encoding=encoding,
            skip_outside=skip_outside,
        )
        earlier.trials.extend(trials)
        earlier.notes.extend(f"{file}: {remark}" if files[1:] else remark for remark in notes)
    held = {tuple(trial.x): trial for trial in found.trials("completed")}
    new: dict[tuple[float, ...], float] = {}
    differs = []
    for x, f in ((trial["x"], trial["f"]) for trial in earlier.trials):
        old = held.get(x)
        if old and (old.excluded != "retracted" or old.f == f):
            differs.append(old.f != f)
        elif x in new:
            differs.append(new[x] != f)
        new.setdefault(x, f)
    if differs:
        kept = f"kept the earlier result at {counted(len(differs), 'point')}"
        earlier.notes.append(f"{kept}, {sum(differs)} of them with another f")
    ids = found.add_trials(earlier.trials)
    status = found.status()
    if sum(vars(status.counts).values()) >= status.max_trials:
        note(f"warning: {study_view.BUDGET_SPENT}")
    if as_json:
        print_json({"ids": ids, "notes": earlier.notes})
        return
    for remark in earlier.notes:
        note(f"note: {remark}")
    say(f"Imported {counted(len(ids) - len(differs), 'result')} into {found.name}")
