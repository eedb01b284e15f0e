"""Calling a Python objective on a trial."""

import importlib
import importlib.util
import inspect
import json
import sys
from collections.abc import Callable
from functools import lru_cache, partial, reduce
from pathlib import Path
from typing import Any

import numpy as np

from lipgrad.calling.differences import Differences
from lipgrad.calling.outputs import Outputs, PermanentFailure, ReportedFailure, read_return
from lipgrad.calling.signatures import require_callable
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Vector
from lipgrad_client.errors import EvaluationFailed, LipgradError, WorkerFault
from lipgrad_client.info import keepable
from lipgrad_client.models import LeasedTrial
from lipgrad_client.worker import machine


def problem_of(trial: LeasedTrial) -> Problem:
    """A trial comes with its study's definition only where names alone would not do."""
    parameters = trial.parameters or [{"name": n, "low": 0, "high": 1} for n in trial.params]
    return _problem(json.dumps([parameters, trial.constraints, trial.linear]))


@lru_cache(16)
def _problem(definition: str) -> Problem:
    """Checking a definition takes longer than all else that a worker does for a trial."""
    return Problem(*json.loads(definition))


def evaluate(
    run: Callable[[Problem, Vector], Outputs], trial: LeasedTrial, differences: Differences | None
) -> Evaluation:
    """One trial: one run of the simulator, or as many as finite differences take.

    The result is ready to be sent, with its residuals reduced and its `info` as JSON.
    """
    x, problem = np.array(trial.x, dtype=float), problem_of(trial)
    first: list[Any] = []

    def run_at(point: Vector) -> Outputs:
        outputs = run(problem, point)
        if not first:  # At once, since the next run may overwrite it.
            first.append(keepable(outputs.result.info))
        return outputs

    outputs = differences.evaluate(run_at, x, problem) if differences else run_at(x)
    return outputs.result._replace(info=first[0])


class Function:
    """Picklable if the objective is, so that an executor can send it elsewhere."""

    def __init__(self, fun: Callable[..., Any], differences: Differences | None) -> None:
        self._fun, self._differences = fun, differences
        self._extras = _extras(fun) if callable(fun) else {}
        require_callable(fun, "the objective", ["x"], self._extras)

    def __call__(self, trial: LeasedTrial) -> Evaluation:
        return evaluate(partial(self._run, trial), trial, self._differences)

    def _run(self, trial: LeasedTrial, problem: Problem, x: Vector) -> Outputs:
        offered = {"params": problem.inputs.label(x.tolist()), "context": trial.context}
        extras = {
            name: offered[name]
            for name, has_default in self._extras.items()
            if not (has_default and offered[name] is None)
        }
        try:
            return read_return(self._fun(x, **extras), problem)
        except ReportedFailure as failure:
            retry = not isinstance(failure, PermanentFailure)
            raise EvaluationFailed(f"the objective reported: {failure}", retry) from None
        except OSError as error:
            if machine.is_at_fault(error):
                raise WorkerFault(f"the objective cannot write: {error}") from None
            raise


def _extras(fun: Callable[..., Any]) -> dict[str, bool]:
    """Which of `params` and `context` a function asks for, and whether each has a default.

    A value that is bound to it is the user's own, and so are default `params`: often constants.
    """
    try:
        _, *others = inspect.signature(fun).parameters.values()
    except ValueError:  # Compiled functions may have no signature.
        return {}
    bound = fun.keywords if isinstance(fun, partial) else {}
    return {
        p.name: p.default is not p.empty
        for p in others
        if p.name not in bound
        and (
            p.name == "context"
            or (p.name == "params" and (p.default is p.empty or p.default is None))
        )
    }


def load(spec: str) -> Callable[..., Any]:
    """Import `module:name` or `path/to/file.py:name`, as a script in this folder could."""
    source, _, name = spec.rpartition(":")
    if not source or not name:
        raise LipgradError(f"--function must look like module:name or file.py:name, not {spec!r}")
    sys.path.insert(0, str(Path.cwd()))
    try:
        module = (
            _import_file(Path(source))
            if source.endswith(".py")
            else importlib.import_module(source)
        )
        fun = reduce(getattr, name.split("."), module)
    except (Exception, SystemExit) as error:
        raise LipgradError(f"cannot load {spec}: {type(error).__name__}: {error}") from None
    if not callable(fun):
        raise LipgradError(f"{spec} is a {type(fun).__name__}, not a function")
    found: Callable[..., Any] = fun
    return found


def _import_file(path: Path) -> Any:
    sys.path.insert(0, str(path.absolute().parent))
    spec = importlib.util.spec_from_file_location(path.stem, path.absolute())
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} is not a Python file")
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(path.stem, module)
    spec.loader.exec_module(module)
    return module
