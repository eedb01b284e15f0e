"""Reading the numbers that objectives return: Python's, NumPy's, JAX's or PyTorch's."""

import math
import reprlib
from collections.abc import Iterator, Mapping, ValuesView
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
Point = tuple[float, ...]


def as_array(value: Any) -> NDArray[Any]:
    if hasattr(value, "detach"):  # A PyTorch tensor may be on a device, or part of a graph.
        value = value.detach().cpu()
    if hasattr(value, "filled"):  # What lies under NumPy's mask is no result.
        value = value.astype(float).filled(math.nan)
    if hasattr(value, "toarray"):  # SciPy's sparse matrices.
        value = value.toarray()
    return np.asarray(value)


def real_number(value: Any, label: str) -> float:
    """`value` as a float, which may be NaN or infinite."""
    if type(value) is float:
        return value
    if type(value).__name__ == "NAType":  # pandas.NA
        return math.nan
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            return -math.inf if value < 0 else math.inf
    try:
        array = as_array(value)
    except ValueError:
        array = np.empty(0)
    if array.size == 1 and array.dtype.kind in "fiu":
        return float(array.item())
    if array.size == 1 and array.dtype.kind == "O" and isinstance(array.item(), Real | Decimal):
        return real_number(array.item(), label)
    raise TypeError(f"{label} must be a real number, not {reprlib.repr(value)}")


def real_numbers(entries: list[Any], label: str) -> Point:
    """None stands for NaN, which is how JSON writes it."""
    return tuple(
        [
            v if type(v) is float else math.nan if v is None else real_number(v, label)
            for v in entries
        ]
    )


def flat_entries(values: Any, label: str) -> list[Any]:
    """The entries of a sequence, a row or a column. A lone number is one entry."""
    if isinstance(values, Iterator | ValuesView):
        values = list(values)
    if not isinstance(values, list | tuple):
        array = as_array(values)
        if array.ndim > 1 and max(array.shape) != array.size:
            raise ValueError(f"{label} must be a vector, not an array of shape {array.shape}")
        return list(array.ravel().tolist())
    if len(values) == 1 and isinstance(values[0], list | tuple | np.ndarray):
        return flat_entries(values[0], label)
    return list(values)


def labelled(values: Any) -> dict[Any, Any] | None:
    """The entries by label of a mapping, Series, DataFrame, named tuple, record or DataArray."""
    if type(values) in (list, tuple):
        return None
    if isinstance(values, Mapping) or hasattr(values, "keys"):
        pairs = list(values.items())
    elif fields := getattr(values, "_fields", None):
        pairs = list(zip(fields, values, strict=True))
    elif fields := getattr(getattr(values, "dtype", None), "names", None):
        pairs = [(field, values[field]) for field in fields]
    elif hasattr(values, "to_series") and values.ndim == 1:
        pairs = list(values.to_series().items())
    else:
        return None
    found = dict(pairs)
    if len(found) < len(pairs) and isinstance(pairs[0][0], str):
        keys = [key for key, _ in pairs]
        raise ValueError(f"the label {max(keys, key=keys.count)!r} appears twice")
    return found


def digits(number: str) -> int:
    """The significant digits that a finite number is printed with."""
    return len(Decimal(number).as_tuple().digits)


def is_lone_non_finite(value: Any) -> bool:
    """A failed adjoint often leaves one NaN for a whole gradient."""
    if getattr(value, "ndim", 0) and max(value.shape) > 1:  # Its error would be slow to word.
        return False
    try:
        return not math.isfinite(real_number(value, ""))
    except TypeError:
        return False
