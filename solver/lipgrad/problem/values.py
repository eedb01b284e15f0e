"""Reading the numbers that objectives return: Python's, NumPy's, JAX's or PyTorch's."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]


def _array(value: Any) -> NDArray[Any]:
    if hasattr(value, "detach"):  # A PyTorch tensor may be on a device, or part of a graph.
        value = value.detach().cpu()
    if hasattr(value, "filled"):  # What lies under NumPy's mask is no result.
        value = value.astype(float).filled(math.nan)
    return np.asarray(value)


def real_number(value: Any, label: str) -> float:
    """`value` as a float, which may be NaN or infinite."""
    if type(value) is float:
        return value
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            return -math.inf if value < 0 else math.inf
    try:
        array = _array(value)
    except ValueError:
        array = np.empty(0)
    if array.size != 1 or array.dtype.kind not in "fiu":
        raise TypeError(f"{label} must be a real number, not {reprlib.repr(value)}")
    return float(array.item())


def real_numbers(values: Any, names: Sequence[str], label: str) -> tuple[float, ...]:
    """One float per name, from a sequence, a row, a column, or a mapping keyed by name."""
    if hasattr(values, "keys") and set(values.keys()) == set(names):  # Such as a pandas Series.
        values = dict(values.items())
    if isinstance(values, Mapping):
        if unknown := [key for key in values if key not in names]:
            raise ValueError(f"{label}: there is no parameter named {unknown[0]!r}")
        if missing := [name for name in names if name not in values]:
            raise ValueError(f"{label}: parameter {missing[0]!r} is missing")
        values = [values[name] for name in names]
    elif not isinstance(values, list | tuple):
        array = _array(values)
        if array.ndim > 1 and max(array.shape) != array.size:
            raise ValueError(f"{label} must be a vector, not an array of shape {array.shape}")
        values = array.ravel().tolist()
    elif len(values) == 1 and isinstance(values[0], list | tuple | np.ndarray):
        return real_numbers(values[0], names, label)
    if len(values) != len(names):
        raise ValueError(f"{label} has {len(values)} values, but there are {len(names)} parameters")
    return tuple([real_number(value, f"each entry of {label}") for value in values])


def finite_gradient(gradient: Any, names: Sequence[str]) -> tuple[float, ...] | None:
    """The gradient as floats, or None if it is missing or any part of it is not finite.

    A failed adjoint often leaves one NaN for the whole gradient, or None for its parts.
    """
    if gradient is None:
        return None
    if isinstance(gradient, list | tuple):
        gradient = [math.nan if part is None else part for part in gradient]
    elif isinstance(gradient, Mapping):
        gradient = {name: math.nan if part is None else part for name, part in gradient.items()}
    try:
        values = real_numbers(gradient, names, "gradient")
    except ValueError:
        if _is_lone_non_finite(gradient):
            return None
        raise
    return values if all(map(math.isfinite, values)) else None


def _is_lone_non_finite(value: Any) -> bool:
    try:
        return not math.isfinite(real_number(value, "gradient"))
    except TypeError:
        return False
