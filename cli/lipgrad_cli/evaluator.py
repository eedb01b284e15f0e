"""The options that say how to evaluate a point, which `work` and `check` share."""

import sys
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lipgrad_cli.options import duration
from lipgrad_client.errors import LipgradError

if TYPE_CHECKING:
    from lipgrad.calling.differences import Differences
    from lipgrad_client.worker.children import ChildRunner


class FileFormat(StrEnum):
    json = "json"
    plain = "plain"
    dakota = "dakota"


Function = Annotated[
    str | None,
    typer.Option(metavar="MODULE:NAME", help="A Python function of x that returns a result."),
]
Format = Annotated[FileFormat | None, typer.Option(help="Of the command's files. [default: json]")]
Template = Annotated[Path | None, typer.Option(help="A folder to copy into each run's directory.")]
Fill = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE", help="Replace {{name}} in this file of the template. Repeatable."),
]
Results = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Where the command leaves its results; - is its output."),
]
Workdir = Annotated[Path | None, typer.Option(help="Holds the runs. [default: lipgrad-runs]")]
Keep = Annotated[bool, typer.Option("--keep", help="Keep the directories of good runs too.")]
Timeout = Annotated[float | None, duration("End an evaluation that takes longer.")]
ObjectiveLabel = Annotated[
    str | None, typer.Option(metavar="WORD", help="Dakota's name for f. [default: obj_fn]")
]
FileTag = Annotated[
    bool, typer.Option("--file-tag", help="End both files' names in the trial's id, as Dakota can.")
]


@dataclass(frozen=True)
class Evaluator:
    function: str | None
    command: list[str]
    format: FileFormat | None
    template: Path | None
    fill: list[str] | None
    results: str | None
    workdir: Path | None
    keep: bool
    timeout: float | None
    objective_label: str | None = None
    file_tag: bool = False

    def __post_init__(self) -> None:
        if bool(self.function) == bool(self.command):
            raise LipgradError("give either --function module:name, or a command after --")
        for option in ("format", "template", "fill", "results", "workdir", "keep", "file_tag"):
            if self.function and getattr(self, option):
                flag = option.replace("_", "-")
                raise LipgradError(f"--{flag} is for a command, not for --function")
        if self.objective_label is not None and self.format != FileFormat.dakota:
            raise LipgradError("--objective-label is for --format dakota")
        if self.fill and not self.template:
            raise LipgradError("--fill names a file in the folder of --template, which is missing")
        if self.timeout == 0:
            raise LipgradError("--timeout must be above 0")

    def runner(
        self, tag: str, jobs: int, differences: "Differences | None", as_json: bool
    ) -> "ChildRunner":
        if self.function:
            from lipgrad_client.worker.function_pool import FunctionPool

            stdout = sys.stderr.fileno() if as_json else None  # What it prints is no JSON.
            return FunctionPool(self.function, tag, jobs, self.timeout, differences, stdout)
        from lipgrad_client.files import parameters_file, template
        from lipgrad_client.worker.command import CommandRunner, Simulator

        simulator = Simulator(
            self.command,
            self.format or FileFormat.json,
            self.workdir or Path("lipgrad-runs"),
            template.Template(self.template, self.fill or ()) if self.template else None,
            self.results,
            self.keep,
            self.objective_label or parameters_file.OBJECTIVE_LABEL,
            self.file_tag,
        )
        return CommandRunner(simulator, tag, jobs, self.timeout, differences)
