"""Trials as a pandas table, with the columns of the CSV export."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from lipgrad_client.errors import LipgradError
from lipgrad_client.models import Trial

if TYPE_CHECKING:
    from lipgrad.problem.statement import Problem

DETAILS = ("source", "attempts", "worker", "started_at", "finished_at", "error", "info")


def frame_of(trials: Sequence[Trial], problem: "Problem") -> Any:
    try:
        import pandas
    except ImportError:
        raise LipgradError("to_pandas needs pandas: pip install pandas") from None
    inputs, outputs = problem.inputs.flat, problem.outputs.flat
    own = ["f", *(f"{part}.{name}" for part in ("x", "gradient") for name in inputs)]
    limited = [f"constraint.{name}" for name in outputs]
    limited += [f"constraint_gradient.{c}.{p}" for c in outputs for p in inputs]
    infos = [_numbers(trial.info) for trial in trials]
    others = list({key: None for info in infos for key in info})
    missing = [math.nan] * len(inputs)
    rows = []
    for t, info in zip(trials, infos, strict=True):
        row = [
            t.id,
            t.state,
            t.f,
            *t.x,
            *(t.gradient or missing),
            *(getattr(t, d) for d in DETAILS),
        ]
        if outputs:
            values = problem.outputs.numbers(t.constraints or [None] * len(outputs), "constraints")
            slopes = t.constraint_gradients or [None] * len(outputs)
            row += [t.feasible, *values, *(v for gradient in slopes for v in gradient or missing)]
        rows.append(row + [info.get(key) for key in others])
    verdict = ["feasible"] if outputs else []
    frame = pandas.DataFrame(
        rows, columns=["id", "state", *own, *DETAILS, *verdict, *limited, *others]
    )
    types = dict.fromkeys([*own, *limited, *others], "float") | dict.fromkeys(verdict, "boolean")
    times = {name: pandas.to_datetime(frame[name], utc=True) for name in DETAILS[3:5]}
    if any(trial.excluded for trial in trials):
        frame["excluded"] = [trial.excluded for trial in trials]
    return frame.astype(types).assign(**times).set_index("id")


def _numbers(info: Any) -> dict[str, float]:
    entries = info.items() if isinstance(info, dict) else ()
    return {f"info.{key}": v for key, v in entries if type(v) in (int, float) and abs(v) < 2**1023}
