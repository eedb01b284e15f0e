"""The parameters that a search varies."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, Literal

import numpy as np

from lipgrad.problem.names import checked_size
from lipgrad.problem.values import digits, labelled, real_number


@dataclasses.dataclass(frozen=True)
class Parameter:
    """One coordinate of the search box, or with `size` an array. `low == high` fixes it."""

    name: str
    low: float
    high: float
    scale: Literal["linear", "log"] = "linear"
    size: int | None = None

    def __post_init__(self) -> None:
        label = f"parameter {self.name!r}"
        for end in ("low", "high"):
            bound = real_number(getattr(self, end), f"{label}: {end}")
            if not math.isfinite(bound):
                raise ValueError(f"{label}: {end} must be finite, not {bound}")
            object.__setattr__(self, end, bound)
        object.__setattr__(self, "size", checked_size(self.size, label))
        if self.low > self.high:
            raise ValueError(f"{label}: low ({self.low}) is above high ({self.high})")
        if self.scale not in ("linear", "log"):
            raise ValueError(f"{label}: scale must be 'linear' or 'log', not {self.scale!r}")
        if self.scale == "log" and self.low <= 0:
            raise ValueError(f"{label}: a log scale needs low above 0, not {self.low}")

    def unrounded(self, value: float, printed: str | None = None) -> float:
        """The bound, if the value lies outside only because the bound was rounded to get it.

        That may have been by arithmetic, by single precision or by printing. 1 is no rounding of
        0.999, though: it takes three digits and a fraction as `printed`, or else six digits.
        """
        bound = min(max(value, self.low), self.high)
        if bound == value or not math.isfinite(value):
            return value
        gap, width = abs(value - bound), self.high - self.low
        if width and gap > 0.01 * (abs(bound) if self.scale == "log" else width):
            return value
        is_single = abs(bound) < 1e38 and value == float(np.float32(bound))
        if is_single or gap <= 4 * math.ulp(bound or min(width, 1)):
            return bound
        text = printed or repr(value).removesuffix(".0")
        is_rounded = digits(text) >= (3 if printed and "." in text else 6)
        last_place = Decimal(1).scaleb(int(Decimal(text).as_tuple().exponent))
        is_near = abs(Decimal(text) - Decimal(repr(bound))) <= last_place / 2
        return bound if is_rounded and is_near else value


def parameters_from(bounds: Any) -> tuple[Parameter, ...]:
    """Read `Parameter` objects, mappings with their keys, (low, high) pairs or SciPy's `Bounds`.

    A mapping or a Series has a pair, or the other keys, under each name.
    """
    is_named = hasattr(bounds, "keys") and all(isinstance(key, str) for key in bounds.keys())  # noqa: SIM118
    if isinstance(bounds, Mapping) or (is_named and np.ndim(bounds) == 1):
        bounds = [_named(name, entry) for name, entry in bounds.items()]
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = zip(bounds.lb, bounds.ub, strict=True)
    if not isinstance(bounds, Iterable):
        raise TypeError(f"bounds must be a list of (low, high) pairs, not {bounds!r}")
    parameters = []
    for number, entry in enumerate(bounds, start=1):
        if isinstance(entry, Mapping):
            entry = from_keys(Parameter, entry, f"parameters[{number - 1}]")
        elif not isinstance(entry, Parameter):
            ends = labelled(entry) or {}
            try:
                low, high = (ends["low"], ends["high"]) if ends.keys() == {"low", "high"} else entry
            except (TypeError, ValueError):
                raise TypeError(
                    f"bounds: entry {number} must be a (low, high) pair, not {entry!r}"
                ) from None
            entry = Parameter(f"x{number}", low, high)
        parameters.append(entry)
    if not parameters:
        raise ValueError("bounds must hold at least one parameter")
    return tuple(parameters)


def _named(name: str, entry: Any) -> dict[str, Any]:
    if isinstance(entry, Mapping):
        return {"name": name, **entry}
    if np.shape(entry) != (2,):
        raise TypeError(f"bounds: {name!r} must be a (low, high) pair, not {entry!r}")
    return dict(zip(("name", "low", "high"), (name, *entry), strict=True))


def from_keys(kind: Any, entry: Mapping[str, Any], label: str) -> Any:
    """An instance of a dataclass, with errors that suit someone who wrote a table."""
    fields = {field.name: field for field in dataclasses.fields(kind)}
    if unknown := [key for key in entry if key not in fields]:
        raise TypeError(f"{label}: there is no key {unknown[0]!r}; use {', '.join(fields)}")
    for name, field in fields.items():
        if name not in entry and field.default is dataclasses.MISSING:
            raise TypeError(f"{label}: {name} is missing")
    return kind(**entry)
