"""Models from many fields, in four boxes each (see data/README.md)."""

import json
from functools import cache

import numpy as np

from benchmarks.real import engineering, fits, likelihoods, molecules
from benchmarks.real.model import DATA, Real

BOXES = 4

# These seven have been studied closely, so they cannot confirm anything.
STUDIED = [
    *(fits.pinene, fits.osborne2, fits.fm_sound, likelihoods.galaxies4),
    *(engineering.hadamard, molecules.lj7, molecules.lj13),
]
# By field. Every second one is set aside.
OTHERS = [
    *(fits.isomerisation, fits.oil_shale, fits.tetracycline),
    *(fits.diodes, fits.gold, fits.coating, fits.lubricant),
    *(fits.planets, fits.lynx),
    *(likelihoods.earthquakes, likelihoods.factors, likelihoods.kriging),
    *(engineering.catalyst, engineering.dampers, engineering.truss),
    *(molecules.alkane, molecules.protein),
]
SUITES = {"real": STUDIED + OTHERS[::2], "real-aside": OTHERS[1::2]}


@cache
def load(suite: str) -> list[Real]:
    optima, problems = json.loads((DATA / "real.json").read_text()), []
    for model in SUITES[suite]:
        family = model.function.__name__.replace("_", "-")
        best = optima[family]["minimum"], np.array(optima[family]["x"], float)
        problems += [Real(family, number, model, *best) for number in range(1, BOXES + 1)]
    return problems
