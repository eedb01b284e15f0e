"""A cantilever of five square tubes of equal length, with a load at its tip.

lipgrad check beam.toml --function beam.py:analyse
lipgrad study create beam.toml
lipgrad work beam --function beam.py:analyse
lipgrad study show beam
"""

import numpy as np

MASS_PER_DEPTH = 0.0624
ARMS = np.arange(5, 0, -1)  # From each tube's inner end to the load, in tube lengths.
FLEXIBILITIES = ARMS**3 - (ARMS - 1) ** 3  # Each tube's share of the tip's deflection.


def analyse(depth):
    deflections, stresses = FLEXIBILITIES / depth**3, ARMS / depth**3
    return {
        "f": MASS_PER_DEPTH * depth.sum(),
        "gradient": np.full(5, MASS_PER_DEPTH),
        "constraints": {"deflection": deflections.sum(), "stress": stresses},
        "constraint_gradients": {
            "deflection": -3 * deflections / depth,
            "stress": np.diag(-3 * stresses / depth),
        },
        "taper": depth[0] / depth[4],  # Any other output is kept, and a number gets a column.
    }
