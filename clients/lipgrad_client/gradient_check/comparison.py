"""One output's derivatives, as the simulator reports them and as its values show them."""

from dataclasses import dataclass

import numpy as np

from lipgrad.problem.values import Mask, Vector

NEGLIGIBLE = 1e-4  # Of the greatest influence that a parameter has over its range.
NOTABLE = 0.1  # Likewise.
BLIND = 0.5  # A check is no check if a notable derivative could be off by this part, unseen.


@dataclass(frozen=True)
class Comparison:
    """Arrays have a row per point and a column per independent parameter."""

    constraint: str | None  # None for f.
    names: list[str]
    x: Vector
    widths: Vector  # Each range; on a log scale, as wide as it would be at its present rate.
    reported: Vector
    measured: Vector
    allowed: Vector  # What the tolerance and the values' noise explain; infinite if not measured.

    @property
    def output(self) -> str:
        return self.constraint or "f"

    @property
    def errors(self) -> Vector:
        return self._relative(abs(self.reported - self.measured), NEGLIGIBLE)

    @property
    def resolutions(self) -> Vector:
        """For each parameter, the relative fault that could have gone unseen at every point."""
        return np.asarray(self._relative(self.allowed, NEGLIGIBLE).min(axis=0))

    @property
    def is_noisy(self) -> bool:
        return bool((self._relative(self.allowed, NOTABLE).min(axis=0) > BLIND).any())

    def agrees(self, reported: Vector | None = None) -> Mask:
        """For each parameter, whether these derivatives match at every point."""
        reported = self.reported if reported is None else reported
        return np.asarray((abs(reported - self.measured) <= self.allowed).all(axis=0))

    def _relative(self, amounts: Vector, least: float) -> Vector:
        size = np.maximum(abs(self.reported), abs(self.measured))
        size = np.maximum(size, floor(size, self.widths, least))
        return amounts / np.where(size > 0, size, 1)


def floor(derivatives: Vector, widths: Vector, part: float) -> Vector:
    """The derivatives that would have this part of the greatest influence."""
    greatest: Vector = abs(derivatives * widths).max(axis=-1, keepdims=True, initial=0)
    return part * greatest / widths


def of_constraint(constraint: str | None) -> str:
    return "" if constraint is None else f" of constraint {constraint!r}"
