"""Which source proposes the hybrid's next trial."""

import math
from typing import Any

import numpy as np

from lipgrad.hybrid.basins import Basins
from lipgrad.hybrid.descents import Descents
from lipgrad.hybrid.scouts import probe, scout
from lipgrad.paper.partition import Partition
from lipgrad.paper.phases import Phases
from lipgrad.trials.samples import Samples

# After the first GRACE trials, at least one in PARTITION_EVERY is the partition's. The paper's
# convergence theorem therefore holds for the hybrid too.
GRACE = 40
PARTITION_EVERY = 10
SCOUTS = 4  # Per trial of the partition.
# Of the n exploring trials since the lowest basin was found, probes take the lesser of
# PROBE_SHARE·n and PROBE_RATE·√((N − 1)·n): many at first, and a vanishing share in the end.
PROBE_SHARE = 0.5
PROBE_RATE = 2.5


class Hybrid:
    def __init__(self, partition: Partition, phases: Phases) -> None:
        self._phases, self._vertices = phases, partition.vertices
        self._N = self._vertices.space.dimension
        self._samples = Samples(self._vertices)
        self._basins = Basins(self._vertices, self._samples)
        self._descents = Descents(self._vertices, self._samples, self._basins)
        self._counts = {"partition": 0, "scout": 0, "probe": 0, "descent": 0}
        # The basin that probes go through, and the exploring trials and probes since it was found.
        self._probing = {"centre": 0, "trials": 0, "probes": 0}

    @property
    def has_samples(self) -> bool:
        return self._samples.best > 0

    def minima(self) -> list[int]:
        return [v for v in self._basins.lowest() if self._vertices.mark[v] == "minimum"]

    def take_result(self, vertex: int) -> None:
        if self._vertices.slopes[vertex] is not None:
            self._samples.add(vertex)
            self._descents.take_sample(vertex)

    def take_mark(self, vertex: int) -> None:
        self._basins.take_mark(vertex)

    def propose(self) -> int:
        """The next new vertex, or 0 if no distinct point is left."""
        trials = sum(self._counts.values())
        vertex = 0
        if self._N and trials - GRACE < PARTITION_EVERY * self._counts["partition"]:
            with np.errstate(all="ignore"):
                vertex = self._descents.propose(trials) or self._probe() or self._scout()
        if vertex := vertex or self._phases.propose():
            source = self._vertices.source[vertex]
            self._counts[source] += 1
            if source != "descent":
                self._descents.earn()
        return vertex

    def _probe(self) -> int:
        lowest = self._basins.lowest(1)
        if not lowest:
            return 0
        if lowest[0] != self._probing["centre"]:
            self._probing = {"centre": lowest[0], "trials": 0, "probes": 0}
        n = self._probing["trials"] = self._probing["trials"] + 1
        if self._probing["probes"] >= min(
            PROBE_SHARE * n, PROBE_RATE * math.sqrt((self._N - 1) * n)
        ):
            return 0
        self._probing["probes"] += 1
        x = probe(self._counts["probe"], self._samples.x[lowest[0]])
        vertex = self._vertices.add(self._vertices.inside(x.tolist()), "probe")
        self._counts["probe"] += not vertex  # The sequence moves on past a known point.
        return vertex

    def _scout(self) -> int:
        if self._counts["scout"] >= SCOUTS * (self._counts["partition"] + 1):
            return 0
        x = scout(self._counts["scout"], self._N)
        vertex = self._vertices.add(self._vertices.inside(x.tolist()), "scout")
        self._counts["scout"] += not vertex
        return vertex

    def save(self) -> dict[str, Any]:
        return {
            "counts": dict(self._counts),
            "probing": dict(self._probing),
            "descents": self._descents.save(),
        }

    def load(self, state: dict[str, Any]) -> None:
        self._counts, self._probing = dict(state["counts"]), dict(state["probing"])
        self._descents.load(state["descents"])
