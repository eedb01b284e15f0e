"""The file in which a simulator gets its point."""

import json
from typing import NamedTuple

from lipgrad.problem.statement import Problem
from lipgrad_client.errors import LipgradError
from lipgrad_client.models import LeasedTrial

OBJECTIVE_LABEL = "obj_fn"  # Dakota's default.


class Request(NamedTuple):
    """What a simulator is asked for."""

    problem: Problem
    gradients: bool = True
    objective_label: str = OBJECTIVE_LABEL

    @property
    def labels(self) -> list[str]:
        return [self.objective_label, *self.problem.outputs.flat]


def render(format: str, trial: LeasedTrial, request: Request) -> str:
    if format == "json":
        shown = ["study", "id", "x", "params", "context", "expires_in"]
        shown += ["constraints"] if trial.constraints else []
        return json.dumps({name: getattr(trial, name) for name in shown}, indent=1) + "\n"
    if format == "plain":
        return "".join(f"{value!r}\n" for value in trial.x)
    return _dakota(trial, request)


def _dakota(trial: LeasedTrial, request: Request) -> str:
    """Dakota's standard format. Its Python reader needs exactly one space before each tag."""
    names, labels = request.problem.inputs.flat, request.labels
    if spaced := [name for name in (*names, *labels) if len(name.split()) > 1]:
        raise LipgradError(f"the dakota format allows no space in a name, as in {spaced[0]!r}")
    if labels[0] in labels[1:]:
        raise LipgradError(f"a constraint is named {labels[0]!r}: give another --objective-label")
    mask = 3 if request.gradients else 1  # 1 asks for the value, and 2 for the gradient.
    rows = [
        (len(names), "variables"),
        *((f"{value:.16e}", name) for name, value in zip(names, trial.x, strict=True)),
        (len(labels), "functions"),
        *((mask, f"ASV_{number}:{label}") for number, label in enumerate(labels, start=1)),
        (len(names), "derivative_variables"),
        *((number, f"DVV_{number}:{name}") for number, name in enumerate(names, start=1)),
        (0, "analysis_components"),
        (trial.id, "eval_id"),
        (0, "metadata"),
    ]
    return "".join(f"{value:>43} {tag}\n" for value, tag in rows)
