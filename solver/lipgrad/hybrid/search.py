"""Which source proposes the hybrid's next trial."""

import math
from typing import Any

import numpy as np

from lipgrad.hybrid import trend
from lipgrad.hybrid.basins import Basins
from lipgrad.hybrid.descents import Descents
from lipgrad.hybrid.pace import Pace
from lipgrad.hybrid.restarts import Record, Restarts
from lipgrad.hybrid.scouts import probe, scout
from lipgrad.paper.partition import Partition
from lipgrad.paper.phases import Phases
from lipgrad.problem.values import Point, Vector
from lipgrad.trials.samples import Samples

# After the first GRACE trials, at least one in PARTITION_EVERY is the partition's. The paper's
# convergence theorem therefore holds for the hybrid too.
GRACE = 40
PARTITION_EVERY = 20
SCOUTS = 4  # Per trial of the partition.
# Of the n exploring trials since the lowest basin was found, probes take the lesser of
# PROBE_SHARE·n and PROBE_RATE·√((N − 1)·n): many at first, and a vanishing share in the end.
PROBE_SHARE = 0.5
PROBE_RATE = 2.5
SAME_BASIN = 0.05
# The most scouts that are passed over for one trial. A rebuilt search knows many of them.
MOST_RISKY = 8
MOST_KNOWN = 256
RIM_TRIALS = 8  # Around a point on a rim, several of so many have failed.


class Hybrid:
    def __init__(self, partition: Partition, phases: Phases) -> None:
        vertices = self._vertices = partition.vertices
        self._phases, self._N = phases, vertices.space.dimension
        samples = self._samples = Samples(vertices)
        self._basins = Basins(vertices, samples)
        self._pace = Pace(samples.is_constrained)
        self._restarts = Restarts(vertices, samples, self._basins, self._pace)
        self._descents = Descents(vertices, samples, self._basins, self._pace, self._restarts)
        self._counts = {"partition": 0, "scout": 0, "probe": 0, "descent": 0}
        self._skipped = {"scout": 0, "probe": 0}  # Points of their sequences.
        # The basin that probes go through, and the exploring trials and probes since it was found.
        self._probing = {"centre": 0, "trials": 0, "probes": 0}

    @property
    def has_samples(self) -> bool:
        return self._samples.best > 0

    @property
    def is_best_on_a_rim(self) -> bool:
        failed, _ = self._samples.failures.around(self._samples.x[self._samples.best], RIM_TRIALS)
        return len(failed) > 1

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
        vertex = candidate = 0
        if self._N and trials - GRACE < PARTITION_EVERY * self._counts["partition"]:
            with np.errstate(all="ignore"):
                vertex = self._follow_trend(trials) or self._descents.propose(trials)
                if not vertex and self._restarts.wants_candidate:
                    vertex = candidate = self._candidate()
                vertex = vertex or self._probe() or (self._scout() if self._is_scout_due else 0)
        if vertex := vertex or self._phases.propose():
            source = self._vertices.source[vertex]
            self._counts[source] += 1
            if source != "descent":
                self._descents.earn()
                self._restarts.take_trial(vertex, is_candidate=vertex == candidate)
        return vertex

    def _follow_trend(self, trials: int) -> int:
        if not trend.is_due(trials):
            return 0
        bottoms = trend.bottoms(self._vertices, self._samples, self._basins, self._descents.ends)
        return next(filter(None, map(self._add_probe, bottoms)), 0)

    def _candidate(self) -> int:
        x = self._restarts.hop()
        return (x is not None and self._add_probe(x)) or self._scout()

    def _probe(self) -> int:
        centre = self._descents.centre()
        if not centre:
            return 0
        x, last = self._samples.x, self._probing["centre"]
        if centre != last and (not last or math.dist(x[centre], x[last]) > SAME_BASIN):
            self._probing = {"centre": centre, "trials": 0, "probes": 0}
        n = self._probing["trials"] = self._probing["trials"] + 1
        if self._probing["probes"] >= min(
            PROBE_SHARE * n, PROBE_RATE * math.sqrt((self._N - 1) * n)
        ):
            return 0
        self._probing["probes"] += 1
        x = probe(self._counts["probe"] + self._skipped["probe"], self._samples.x[centre])
        vertex = self._add_probe(x)
        self._skipped["probe"] += not vertex
        return vertex

    @property
    def _is_scout_due(self) -> bool:
        return self._counts["scout"] < SCOUTS * (self._counts["partition"] + 1)

    def _scout(self) -> int:
        risky = 0
        for _ in range(MOST_KNOWN):
            x = self._place(scout(self._counts["scout"] + self._skipped["scout"], self._N))
            if x not in self._vertices.at_point:
                if not self._is_risky(x):
                    return self._vertices.add(x, "scout")
                risky += 1
            self._skipped["scout"] += 1
            if risky == MOST_RISKY:
                break
        return 0

    def _add_probe(self, t: Vector) -> int:
        x = self._place(t)
        return 0 if self._is_risky(x) else self._vertices.add(x, "probe")

    def _place(self, t: Vector) -> Point:
        return self._vertices.inside(t.tolist())

    def _is_risky(self, x: Point) -> bool:
        """Whether it would likely fail. The partition still goes there, to find any island."""
        failures = self._samples.failures
        return failures.are_several and failures.threaten(np.array(self._vertices.space.to_unit(x)))

    def save(self) -> dict[str, Any]:
        return {
            "counts": dict(self._counts),
            "skipped": dict(self._skipped),
            "probing": dict(self._probing),
            "lengths": list(self._pace.lengths),
            "restarts": self._restarts.record.save(),
            "descents": self._descents.save(),
        }

    def load(self, state: dict[str, Any]) -> None:
        self._counts, self._skipped = dict(state["counts"]), dict(state["skipped"])
        self._probing, self._pace.lengths = dict(state["probing"]), list(state["lengths"])
        self._restarts.record = Record.load(state["restarts"])
        self._descents.load(state["descents"])
