"""`lipgrad work STUDY -- program …`: a simulator as a process, in a fresh directory each time."""

import dataclasses
import errno
import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from lipgrad.calling.differences import Differences
from lipgrad.calling.outputs import Outputs
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Vector
from lipgrad_client.errors import EvaluationFailed, LipgradError, Unsuited, WorkerFault
from lipgrad_client.files import formats, parameters_file, results_file
from lipgrad_client.files.formats import FILE_NAMES
from lipgrad_client.files.template import Template
from lipgrad_client.models import LeasedTrial
from lipgrad_client.worker import function, machine
from lipgrad_client.worker.children import ChildRunner, ended

STDERR_BYTES = 2000
BLOCK = 512  # Bytes. A full disk cuts a file off at a multiple of this.
SCRIPTS = {".py", ".sh", ".js", ".mjs", ".jl", ".m", ".r", ".pl", ".rb", ".lua", ".tcl", ".jar"}


@dataclass(frozen=True)
class Simulator:
    command: Sequence[str]
    format: str = "json"
    folder: Path = Path("lipgrad-runs")
    template: Template | None = None
    results: str | None = None  # Its own name for the results file; "-" is standard output.
    keep: bool = False
    objective_label: str = parameters_file.OBJECTIVE_LABEL
    file_tag: bool = False  # Whether both files' names end in the trial's id.

    def __post_init__(self) -> None:
        results = Path(self.results or "")
        if results.is_absolute() or ".." in results.parts:
            raise LipgradError(
                f"--results: {results} lies outside the run's directory, where one trial could be "
                "given another's result; use a plain name, or a script that moves the file there"
            )
        if results == Path(FILE_NAMES[self.format][0]):
            raise LipgradError(f"--results: {results} is the name of the parameters file")
        if self.objective_label.split() != [self.objective_label]:
            raise LipgradError(f"--objective-label must be one word, not {self.objective_label!r}")


class CommandRunner(ChildRunner):
    def __init__(
        self,
        simulator: Simulator,
        tag: str,
        jobs: int,
        timeout: float | None,
        differences: Differences | None,
    ) -> None:
        super().__init__(tag, jobs, timeout, differences)
        self._simulator, self._folder = simulator, simulator.folder.absolute()
        self._command = _anchored(simulator.command, simulator.template)
        names_a_file = any("{params}" in word or "{results}" in word for word in self._command)
        if simulator.format == "dakota" and not names_a_file:
            self._command += ["{params}", "{results}"]
        if simulator.template and self._folder.is_relative_to(simulator.template.folder):
            raise LipgradError("--workdir must lie outside the template folder")
        if (
            differences
            and not differences.step
            and simulator.template
            and simulator.template.rounds
        ):
            raise LipgradError(
                "the template rounds its values, which would swallow the steps of --differences: "
                "write {{name}} without a format, or give a --step far above the rounding"
            )
        self._folder.mkdir(parents=True, exist_ok=True)
        self._spent: dict[str, Path] = {}  # The directories of good runs, by lease.
        self._is_format_proven = False

    def evaluate(self, trial: LeasedTrial) -> Evaluation:
        return function.evaluate(partial(self._run, trial), trial, self._differences)

    def tidy(self, trial: LeasedTrial) -> None:
        if directory := self._spent.pop(trial.lease, None):
            shutil.rmtree(directory, ignore_errors=True)

    def close(self) -> None:
        super().close()
        while self._spent:
            shutil.rmtree(self._spent.popitem()[1], ignore_errors=True)

    def _run(self, trial: LeasedTrial, problem: Problem, x: Vector) -> Outputs:
        self.tidy(trial)  # The run before, with finite differences.
        trial = dataclasses.replace(trial, x=x.tolist(), params=problem.inputs.label(x.tolist()))
        label = "".join(filter(str.isalnum, trial.study))
        with machine.own_work(f"make a directory in {self._folder}"):
            self._folder.mkdir(parents=True, exist_ok=True)
            directory = Path(tempfile.mkdtemp(prefix=f"{label}-{trial.id:06d}-", dir=self._folder))
        try:
            with machine.own_work(f"use {directory}"):
                outputs = self._run_in(directory, trial, problem)
        except Unsuited:
            shutil.rmtree(directory, ignore_errors=True)
            raise
        except EvaluationFailed as error:
            machine.require_room(self._folder)
            tail = _tail(directory / "stderr.log").rstrip()
            last_words = f": {tail.splitlines()[-1].strip()[:200]}" if tail else ""
            cause = f"{error}{last_words} (kept in {directory})"
            if error.retry and (other := self._other_format(directory, trial, problem, tail)):
                raise Unsuited(f"the simulator seems to need --format {other}: {cause}") from None
            raise type(error)(f"{cause}\n{tail}".rstrip(), error.retry) from None
        self._is_format_proven = True
        if outputs.result.is_finite and not self._simulator.keep:
            self._spent[trial.lease] = directory
        return outputs

    def _other_format(
        self, directory: Path, trial: LeasedTrial, problem: Problem, stderr: str
    ) -> str | None:
        """Until a run has succeeded, one that fails may show that no point will do better."""
        if self._is_format_proven:
            return None
        simulator, signs = self._simulator, []
        params, results = self._files(directory, trial)
        with suppress(OSError, LipgradError):
            if results.is_file():
                signs.append(formats.of_results(results.read_bytes(), 1 + len(problem.outputs)))
            elif not (simulator.template or simulator.results):
                signs += formats.of_file_names([file.name for file in directory.iterdir()], stderr)
            signs.append(formats.of_complaint(stderr, params.read_text("utf-8", "replace")))
        return next((sign for sign in signs if sign not in (None, simulator.format)), None)

    def _files(self, directory: Path, trial: LeasedTrial) -> tuple[Path, Path]:
        simulator = self._simulator
        tag = f".{trial.id}" if simulator.file_tag else ""
        params, results = (directory / f"{name}{tag}" for name in FILE_NAMES[simulator.format])
        if simulator.results:
            results = directory / ("stdout.log" if simulator.results == "-" else simulator.results)
        return params, results

    def _run_in(self, directory: Path, trial: LeasedTrial, problem: Problem) -> Outputs:
        simulator = self._simulator
        params, results = self._files(directory, trial)
        request = parameters_file.Request(problem, not self._differences, simulator.objective_label)
        try:
            text = parameters_file.render(simulator.format, trial, request)
            if simulator.template:
                simulator.template.copy_to(directory, trial.params)
                results.unlink(missing_ok=True)  # One left in the template is not this trial's.
        except LipgradError as error:
            raise Unsuited(str(error)) from None
        params.write_text(text, encoding="utf-8")
        # Both files lie in the directory, and their short names suit programs with short buffers.
        names = params.name, os.path.relpath(results, directory)
        command = [
            word.replace("{params}", names[0]).replace("{results}", names[1])
            for word in self._command
        ]
        environment = {"PWD": str(directory)}
        if simulator.format == "dakota":  # Its drivers rely on these.
            environment |= {"DAKOTA_PARAMETERS_FILE": names[0], "DAKOTA_RESULTS_FILE": names[1]}
            environment["PATH"] = os.pathsep.join([str(Path.cwd()), *os.get_exec_path()])
        self._execute(command, directory, environment)
        if not results.is_file():
            raise EvaluationFailed(f"the simulator ended without writing {results.name}")
        data = results.read_bytes()
        if len(data) % BLOCK == 0:  # Its last number may have lost digits.
            machine.require_room(directory)
        return results_file.read(simulator.format, data, request)

    def _execute(self, command: list[str], directory: Path, environment: dict[str, str]) -> None:
        with (
            (directory / "stdout.log").open("wb") as out,
            (directory / "stderr.log").open("wb") as err,
        ):
            streams = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err}
            try:
                process, tag = self._spawn(command, cwd=directory, env=environment, **streams)
            except OSError as error:
                cause = _why_not(command[0], error)
                raise WorkerFault(f"cannot run {command[0]}: {cause}") from None
        try:
            status: int | None = process.wait(self._timeout)
        except subprocess.TimeoutExpired:
            status = None
        self._check_undisturbed()
        self._reap(process, tag, spare=status == 0)
        if status is None:
            raise EvaluationFailed(f"the simulator timed out after {self._timeout:g} s")
        if status:
            raise ended("the simulator", status)


def _anchored(command: Sequence[str], template: Template | None) -> list[str]:
    """Make the program, its script and any ./ path absolute, since it runs in another directory.

    What the template provides stays relative, and so means the attempt's own copy.
    """

    def anchor(word: str) -> str:
        if os.path.isabs(word) or (template and os.path.exists(template.folder / word)):  # noqa: PTH110, PTH117
            return word
        explicit = word.startswith(("./", "../")) or Path(word).suffix.lower() in SCRIPTS
        return str(Path.cwd() / word) if explicit and os.path.exists(word) else word  # noqa: PTH110

    program, *arguments = command
    if (
        template
        and os.sep in program
        and not Path(program).is_absolute()
        and shutil.which(template.folder / program)
    ):
        return [program, *map(anchor, arguments)]
    if found := shutil.which(program):
        return [str(Path(found).absolute()), *map(anchor, arguments)]
    if not Path(program).exists():
        raise LipgradError(f"there is no program {program}")
    hint = "it is not executable" if os.sep in program else f"write ./{program}"
    raise LipgradError(f"cannot run {program}: {hint}")


def _why_not(program: str, error: OSError) -> str:
    if error.errno == errno.ENOEXEC:
        return "a script must start with a line such as #!/bin/sh"
    if error.errno == errno.ENOENT and Path(program).is_file():
        return "its #! line names no program here, or ends in a Windows line break (CRLF)"
    return str(error.strerror)


def _tail(path: Path) -> str:
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - STDERR_BYTES, 0))
            return file.read().decode(errors="replace")
    except OSError:
        return ""
