"""The file in which a simulator gets its point."""

import json

from lipgrad_client.errors import LipgradError
from lipgrad_client.models import LeasedTrial


def render(format: str, trial: LeasedTrial, *, gradient: bool) -> str:
    if format == "json":
        shown = ("study", "id", "x", "params", "context", "expires_in")
        return json.dumps({name: getattr(trial, name) for name in shown}, indent=1) + "\n"
    if format == "plain":
        return "".join(f"{value!r}\n" for value in trial.x)
    return _dakota(trial, gradient)


def _dakota(trial: LeasedTrial, gradient: bool) -> str:
    """Dakota's standard format. Its Python reader needs exactly one space before each tag."""
    names = list(trial.params)
    if spaced := [name for name in names if len(name.split()) > 1]:
        raise LipgradError(f"the dakota format allows no space in a name, as in {spaced[0]!r}")
    rows = [
        (len(names), "variables"),
        *((f"{value:.16e}", name) for name, value in trial.params.items()),
        (1, "functions"),
        (3 if gradient else 1, "ASV_1:obj_fn"),  # A mask: 1 is the value, 2 the gradient.
        (len(names), "derivative_variables"),
        *((number, f"DVV_{number}:{name}") for number, name in enumerate(names, start=1)),
        (0, "analysis_components"),
        (trial.id, "eval_id"),
        (0, "metadata"),
    ]
    return "".join(f"{value:>43} {tag}\n" for value, tag in rows)
