"""The GKLS test classes of Gaviano, Kvasov, Lera and Sergeyev (see data/README.md)."""

import json
import math
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.problem import Problem, Vector

DATA = Path(__file__).parent / "data" / "gkls"
MAX_TRIALS = 1_000_000


class Criteria(NamedTuple):
    maximum: int  # C1
    boxes: int  # C2
    average: float  # C3


# Tables 1, 3 and 4 of the paper.
PUBLISHED = {
    "2-simple": Criteria(335, 1137, 97.22),
    "2-hard": Criteria(1075, 3993, 192.00),
    "3-simple": Criteria(2043, 12149, 491.28),
    "3-hard": Criteria(2352, 14357, 618.32),
    "4-simple": Criteria(16976, 186295, 3675.84),
    "4-hard": Criteria(20866, 223263, 5524.77),
    "5-simple": Criteria(16300, 255059, 3759.05),
    "5-hard": Criteria(88459, 1592969, 22189.47),
}


class Gkls(Problem):
    """A paraboloid with cubic wells cut into it. Entry 0 is its vertex, entry 1 the deepest."""

    def __init__(self, family: str, entry: dict[str, Any], delta: float) -> None:
        self._vertex, *centres = entry["minimizers"]
        self._floor, *depths = entry["values"]
        self._wells = list(zip(centres, entry["radii"][1:], depths, strict=True))
        self._tolerance = 2 * delta ** (1 / len(self._vertex))
        self.check = entry.get("check")
        super().__init__(family, entry["number"], [(-1.0, 1.0)] * len(self._vertex), MAX_TRIALS)

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        point = x.tolist()
        for centre, radius, depth in self._wells:
            r = math.dist(point, centre)
            if r <= radius:
                d, axis = x - centre, np.subtract(self._vertex, centre)
                s, q, A = d @ axis, r / radius, axis @ axis + self._floor - depth
                f = depth + r * r + s * (2 * q * q - 4 * q) + A * q * q * (3 - 2 * q)
                radial = (4 * s * (q - 1) + 6 * A * q * (1 - q)) / (radius * r) if r else 0.0
                return float(f), (2 + radial) * d + (2 * q * q - 4 * q) * axis
        d = x - self._vertex
        return float(d @ d + self._floor), 2 * d

    def is_solution(self, x: Vector, f: float) -> bool:
        """The paper's (x*Found)."""
        pairs = zip(x.tolist(), self._wells[0][0], strict=True)
        return all(abs(a - b) <= self._tolerance for a, b in pairs)


@cache
def load(family: str) -> list[Gkls]:
    data = json.loads((DATA / f"{family}.json").read_text())
    return [Gkls(family, entry, data["delta"]) for entry in data["functions"]]
