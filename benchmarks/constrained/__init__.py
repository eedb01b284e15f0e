"""Problems with constraints, in five runs each (see data/README.md)."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.constrained import cec2006, kinds
from benchmarks.constrained.design import Design
from benchmarks.problem import split

OPTIMA = Path(__file__).parents[1] / "data" / "constrained.json"
RUNS = 5

_tuned, _aside = split(kinds.MODELS)
SUITES = {"cec2006": cec2006.MODELS, "constrained": _tuned, "constrained-aside": _aside}


@cache
def load(suite: str) -> list[Design]:
    optima, problems = json.loads(OPTIMA.read_text()), []
    for model in SUITES[suite]:
        family = model.formula.__name__.replace("_", "-")
        best = optima[family]["minimum"], np.array(optima[family]["x"], float)
        problems += [Design(family, number, model, *best) for number in range(1, RUNS + 1)]
    return problems
