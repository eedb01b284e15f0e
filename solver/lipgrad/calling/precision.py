"""How exact a simulator's values are, relative to their size."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from lipgrad.problem.values import Vector, digits

DOUBLE = sys.float_info.epsilon
SINGLE = 2.0**-23
SAMPLE = 20  # Values that are looked at.
# With fewer digits than the first, a number is round. With more than the second, it is a double.
PRINTED_DIGITS = (6, 12)
# The types of NumPy, JAX and PyTorch end in these names.
_TYPES = {"bfloat16": 2.0**-7, "float16": 2.0**-10, "float32": SINGLE}


def of_type(value: Any) -> float:
    """That of the coarsest type within it."""
    if value is None or type(value) is float:
        return DOUBLE
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return max(map(of_type, value[:SAMPLE]), default=DOUBLE)
    return _TYPES.get(str(getattr(value, "dtype", "")).rpartition(".")[2], DOUBLE)


def of_digits(values: Vector) -> float:
    """What the numbers show, as after `float(single)` or printing. Round ones look coarse too."""
    sample = values[:: len(values) // SAMPLE + 1]
    most = max(digits(repr(value).removesuffix(".0")) for value in sample.tolist())
    if most <= PRINTED_DIGITS[1]:
        return float(5 * 10.0 ** -max(most, PRINTED_DIGITS[0]))
    with np.errstate(over="ignore"):
        return SINGLE if (sample.astype(np.float32) == sample).all() else DOUBLE
