"""Which source proposes the hybrid's next trial."""

import math
from dataclasses import asdict
from heapq import heappop, heappush
from typing import Any

import numpy as np

from lipgrad.hybrid import descent as D
from lipgrad.hybrid.basins import Basins
from lipgrad.hybrid.descent import Descent
from lipgrad.hybrid.samples import Samples
from lipgrad.hybrid.scouts import probe, scout
from lipgrad.partition import Partition
from lipgrad.phases import Phases

PARTITION_EVERY = 10
GRACE = 40
SCOUTS = 4
CREDIT = 1.0
MAX_CREDIT = 10
HOPELESS = 30
PROBE_A = 3.0
FIRST = 1
LEAD_TOL = 0
MAX_DESCENTS = 64
EXAMINE = 16
HOPE_STEPS = 1
POLISH = 0.03


class Hybrid:
    def __init__(self, partition: Partition, phases: Phases) -> None:
        self._phases, self._vertices = phases, partition.vertices
        self._N = self._vertices.space.dimension
        self._samples = Samples(self._vertices)
        self._basins = Basins(self._vertices, self._samples)
        self._candidates: list[tuple[float, int]] = []
        self._descents: list[Descent] = []
        self._counts = {"partition": 0, "scout": 0, "probe": 0, "descent": 0}
        self._credit = 0.0
        self._centre = 0
        self._probes = 0
        self._since = 0

    def minima(self) -> list[int]:
        return [v for v in self._basins.lowest() if self._vertices.mark[v] == "minimum"]

    def take_result(self, vertex: int) -> None:
        if self._vertices.slopes[vertex] is not None:
            self._samples.add(vertex)
            if self._vertices.mark[vertex] == "unexamined":
                heappush(self._candidates, (self._vertices.value[vertex], vertex))

    def take_mark(self, vertex: int) -> None:
        self._basins.take_mark(vertex)

    def propose(self) -> int:
        with np.errstate(all="ignore"):
            for descent in self._descents:
                if descent.trial and self._vertices.status[descent.trial] != "pending":
                    self._absorb(descent)
            total = sum(self._counts.values())
            if not self._N or total - GRACE >= PARTITION_EVERY * self._counts["partition"]:
                vertex = self._phases.propose()
            else:
                vertex = (total >= FIRST and self._descend()) or self._explore()
        if vertex:
            source = self._vertices.source[vertex]
            self._counts[source] += 1
            if source != "descent":
                self._credit = min(self._credit + CREDIT, MAX_CREDIT)
        return vertex

    def _explore(self) -> int:
        space = self._vertices.space
        lowest = self._basins.lowest(1)
        if lowest and self._N > 1:
            if lowest[0] != self._centre:
                self._centre, self._probes, self._since = lowest[0], 0, 0
            self._since += 1
            if self._probes < min(PROBE_A * math.sqrt(self._N * self._since), PSHARE * self._since):
                self._probes += 1
                x = space.to_user(
                    probe(self._counts["probe"], self._samples.x[self._centre]).tolist()
                )
                if vertex := self._vertices.add(x, "probe"):
                    return vertex
                self._counts["probe"] += 1
        if self._counts["scout"] < SCOUTS * (self._counts["partition"] + 1):
            x = space.to_user(scout(self._counts["scout"], self._N).tolist())
            if vertex := self._vertices.add(x, "scout"):
                return vertex
            self._counts["scout"] += 1
        return self._phases.propose()

    def _descend(self) -> int:
        value = self._vertices.value
        for _ in range(EXAMINE):
            idle = [d for d in self._descents if not d.trial]
            descent = min(idle, key=lambda d: (value[d.base], d.base), default=None)
            while self._candidates and self._vertices.mark[self._candidates[0][1]] != "unexamined":
                heappop(self._candidates)
            start = self._candidates[0][1] if self._candidates else 0
            if start and (descent is None or start == self._samples.best):
                leading = start == self._samples.best
                if not leading and (self._credit < 1 or len(self._descents) >= MAX_DESCENTS):
                    return 0
                self._vertices.set_mark(start, "examined")
                doubted = not leading and (
                    self._basins.explains(start) or self._basins.drains(start)
                )
                if doubted and not self._restart_due(start):
                    continue
                descent = Descent([start], start, D.FIRST_STEP, stubborn=doubted)
                self._descents.append(descent)
            if descent is None:
                return 0
            leading = descent.base == self._samples.best
            if not leading and self._credit < 1:
                return 0
            if vertex := self._advance(descent, leading):
                self._credit -= not leading
                return vertex
        return 0

    def _restart_due(self, start):
        total = sum(self._counts.values())
        return (
            self._vertices.source[start] == "scout"
            and self._credit >= RCREDIT
            and not any(d.stubborn for d in self._descents)
            and self._counts["descent"] < min(RSHARE * total, RA * self._N * math.sqrt(total))
        )

    def _advance(self, descent: Descent, leading: bool) -> int:
        samples, base = self._samples, descent.base
        if (
            not leading
            and descent.steps
            and self._basins.explains(base, NEAR if descent.stubborn else 1)
        ):
            self._descents.remove(descent)
            return 0
        step = descent.step(samples)
        f = samples.f[base]
        if (
            step is None
            or step.length < D.STEP_TOL
            or step.gain <= D.GAIN_TOL * abs(f)
            or descent.misses >= D.MAX_MISSES
        ):
            self._descents.remove(descent)
            self._basins.add(base, "minimum")
            return 0
        if (
            descent.steps >= (self._N * SH if descent.stubborn else HOPE_STEPS)
            and HOPELESS * step.gain < f - samples.f[samples.best]
        ):
            self._descents.remove(descent)
            self._basins.add(base, "basin")
            return 0
        x = self._vertices.space.to_user(step.x.tolist())
        vertex = self._vertices.add(x, "descent")
        descent.trial = vertex or self._vertices.at_point[x]
        if self._vertices.status[descent.trial] != "pending":
            self._absorb(descent)
        return vertex

    def _absorb(self, descent: Descent) -> None:
        vertices, trial = self._vertices, descent.trial
        usable = vertices.slopes[trial] is not None
        length = math.dist(vertices.space.to_unit(vertices.x[trial]), self._samples.x[descent.base])
        if usable and vertices.mark[trial] == "unexamined":
            vertices.set_mark(trial, "examined")
        descent.absorb(self._samples, length, usable)

    def save(self) -> dict[str, Any]:
        return {
            "descents": [asdict(d) for d in self._descents],
            "counts": dict(self._counts),
            "x": [self._credit, self._centre, self._probes, self._since],
        }

    def load(self, state: dict[str, Any]) -> None:
        self._descents = [Descent(**d) for d in state["descents"]]
        self._counts = dict(state["counts"])
        self._credit, self._centre, self._probes, self._since = state["x"]


PSHARE = 0.5
RCREDIT = 10
RSHARE = 0.3
RA = 1.5
NEAR = 0.05
SH = 1
