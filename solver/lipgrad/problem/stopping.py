"""The limits at which a search stops."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Literal

from lipgrad.problem.values import real_number

StopReason = Literal["max_trials", "target", "patience", "gap", "exhausted"]


@dataclasses.dataclass
class Limits:
    max_trials: int | None
    target: float | None
    patience: int | None
    lipschitz: float | None
    gap: float | None

    def __post_init__(self) -> None:
        self.max_trials = _count(self.max_trials, "max_trials")
        self.patience = _count(self.patience, "patience")
        self.target = _finite(self.target, "target", -math.inf)
        self.lipschitz = _finite(self.lipschitz, "lipschitz", 0)
        self.gap = _finite(self.gap, "gap", 0)
        if self.gap is not None and self.lipschitz is None:
            raise ValueError("gap needs lipschitz: nothing is proven without that constant")

    def changed(self, limits: Mapping[str, Any]) -> "Limits":
        if unknown := limits.keys() - vars(self).keys():
            raise TypeError(f"{min(unknown)!r} is not one of the limits: {', '.join(vars(self))}")
        return dataclasses.replace(self, **limits)


def _finite(value: object, name: str, least: float) -> float | None:
    if value is None:
        return None
    number = real_number(value, name)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {value}")
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return number


def _count(value: object, name: str) -> int | None:
    number = _finite(value, name, 1)
    if number is not None and not number.is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    return None if number is None else int(number)
