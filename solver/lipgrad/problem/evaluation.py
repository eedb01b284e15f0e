"""A result, from a function's return value or a file to the solver, and its one reader."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Point, is_lone_non_finite, real_number


class Evaluation(NamedTuple):
    """In the user's units."""

    f: float
    gradient: Point | None = None
    calls: int = 1  # Runs of the simulator that it took.

    @property
    def is_finite(self) -> bool:
        """Otherwise the attempt has failed."""
        return math.isfinite(self.f)

    def plain(self) -> dict[str, Any]:
        """As JSON has it."""
        return {"f": self.f, "gradient": self.gradient}


class BadResult(TypeError, ValueError):
    """Its message starts with the `key` at fault."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(key, message)
        self.key, self._message = key, message

    def __str__(self) -> str:
        return self._message

    @property
    def cause(self) -> str:
        return self._message.removeprefix(self.key).lstrip(": ")


def read_result(given: Mapping[str, Any], problem: Problem) -> Evaluation:
    """Check a result from any source. Derivatives that are not finite count as missing."""
    key = "f"
    try:
        f = real_number(given.get("f"), "f")
        if not math.isfinite(f):
            return Evaluation(f)
        key = "gradient"
        return Evaluation(f, _derivatives(given.get(key), problem, key))
    except (TypeError, ValueError) as error:
        raise BadResult(key, str(error)) from None


def _derivatives(given: Any, problem: Problem, label: str) -> Point | None:
    if given is None:
        return None
    try:
        values = problem.inputs.numbers(given, label)
    except ValueError:
        if is_lone_non_finite(given) or (isinstance(given, list | tuple) and [*given] == [None]):
            return None
        raise
    return values if all(map(math.isfinite, values)) else None
