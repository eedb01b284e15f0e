"""Problems with constraints, in five runs each (see data/README.md)."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.constrained import cec2006, kinds
from benchmarks.constrained.design import Design

OPTIMA = Path(__file__).parents[1] / "data" / "constrained.json"
RUNS = 5

SUITES = {
    "cec2006": cec2006.MODELS,
    "constrained": [model for i, model in enumerate(kinds.MODELS) if i % 3 != 2],
    "constrained-aside": kinds.MODELS[2::3],  # To confirm with, never to tune on.
}


@cache
def load(suite: str) -> list[Design]:
    optima, problems = json.loads(OPTIMA.read_text()), []
    for model in SUITES[suite]:
        family = model.formula.__name__.replace("_", "-")
        best = optima[family]["minimum"], np.array(optima[family]["x"], float)
        problems += [Design(family, number, model, *best) for number in range(1, RUNS + 1)]
    return problems
