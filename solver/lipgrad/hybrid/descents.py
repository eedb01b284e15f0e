"""Which descents start, which goes next, and when one is given up."""

import math
from collections.abc import Iterator
from copy import deepcopy
from heapq import heappop, heappush
from typing import Any

from lipgrad.descent.descent import Descent, Step
from lipgrad.hybrid.basins import Basins, drains
from lipgrad.hybrid.dips import towards_dip
from lipgrad.trials.samples import Samples
from lipgrad.trials.vertices import Vertices

# Each trial of another source earns credit, and each step of a descent costs 1. Only the descent
# at the best point goes free, for its first so many steps per dimension.
CREDIT = 1.0
MAX_CREDIT = 10.0
FREE_STEPS = 40
MAX_RUNNING = 64
EXAMINED = 16  # Starts considered for one trial.
LOOK_AHEAD = 64  # Starts whose neighbours are sought together. It changes no trial.
HOPELESS = 30  # A descent is dropped when it expects this many times less than it needs.

# Restarts: with credit to spare, a scout starts a descent although it seems to drain elsewhere.
RESTART_SHARE = 0.3
RESTART_RATE = 1.5  # Times N·√trials.
RESTART_REACH = 0.05  # Only a minimum this near can end a restart.

# Polishing: the best few runner-up basins are refined, with a small share of the trials.
POLISHED = 10
POLISH_SHARE = 0.1
POLISH_AFTER = 80  # Trials per dimension.


class Descents:
    def __init__(self, vertices: Vertices, samples: Samples, basins: Basins) -> None:
        self._vertices, self._samples, self._basins = vertices, samples, basins
        self._N = vertices.space.dimension
        self._starts: list[tuple[float, int]] = []  # A heap of the unexamined samples.
        self._running: list[Descent] = []
        self._credit = 0.0
        self._dip: list[float] | None = None  # Where a narrow well seems to be.
        self._steps = 0
        self._polishing_steps = 0

    def take_sample(self, vertex: int) -> None:
        if self._vertices.mark[vertex] == "unexamined":
            heappush(self._starts, (self._vertices.value[vertex], vertex))

    def earn(self) -> None:
        self._credit = min(self._credit + CREDIT, MAX_CREDIT)

    def propose(self, trials: int) -> int:
        """The next step of some descent, or 0. `trials` is how many the method has proposed."""
        for descent in self._running:
            if descent.trial and self._vertices.status[descent.trial] != "pending":
                self._absorb(descent)
        value = self._vertices.value
        for _ in range(EXAMINED):
            if vertex := self._try_dip():
                return vertex
            idle = [descent for descent in self._running if not descent.trial]
            chosen = min(
                idle, key=lambda descent: (value[descent.base], descent.base), default=None
            )
            start = self._best_start()
            if start and start == self._samples.best:
                chosen = self._begin(start, trials)
            elif chosen is None:
                if self._credit < 1 or len(self._running) >= MAX_RUNNING:
                    return 0
                chosen = (
                    self._begin_polishing(trials) or (start and self._begin(start, trials)) or None
                )
            if chosen is None:
                if not start:
                    return 0
                continue
            free = chosen.base == self._samples.best and chosen.steps < FREE_STEPS * self._N
            if not free and self._credit < 1:
                return 0
            if vertex := self._advance(chosen):
                self._credit -= not free
                self._steps += 1
                self._polishing_steps += chosen.purpose == "polish"
                return vertex
        return 0

    def _try_dip(self) -> int:
        dip, self._dip = self._dip, None
        vertex = self._vertices.add(self._vertices.inside(dip), "descent") if dip else 0
        self._credit -= bool(vertex)
        return vertex

    def _best_start(self) -> int:
        starts = self._starts
        while starts and self._vertices.mark[starts[0][1]] != "unexamined":
            heappop(starts)
        return starts[0][1] if starts else 0

    def _upcoming(self) -> Iterator[int]:
        mark = self._vertices.mark
        yield from (v for _, v in self._starts[:LOOK_AHEAD] if mark[v] == "unexamined")

    def _begin(self, start: int, trials: int) -> Descent | None:
        """A descent from this sample, unless it would only find a known basin again."""
        self._vertices.set_mark(start, "examined")
        basins, N = self._basins, self._N
        doubted = False
        if start != self._samples.best:
            neighbours = self._samples.nearest(start, 2 * N + 3, self._upcoming())[1:]
            near = self._samples.segments(start, neighbours)
            if self._vertices.source[start] in ("scout", "partition", "probe"):
                self._dip = towards_dip(self._samples, start, near)
            doubted = drains(near, N) or basins.explains(start)
        if doubted and not (self._vertices.source[start] == "scout" and self._restart_due(trials)):
            return None
        self._running.append(
            Descent.along([start], "restart" if doubted else "search", self._samples)
        )
        return self._running[-1]

    def _restart_due(self, trials: int) -> bool:
        allowed = min(RESTART_SHARE * trials, RESTART_RATE * self._N * math.sqrt(trials))
        spare = self._credit >= MAX_CREDIT and self._steps < allowed
        return spare and all(descent.purpose != "restart" for descent in self._running)

    def _begin_polishing(self, trials: int) -> Descent | None:
        if self._polishing_steps >= POLISH_SHARE * (trials - POLISH_AFTER * self._N):
            return None
        mark, f = self._vertices.mark, self._samples.f
        rough = next((v for v in self._basins.lowest(POLISHED) if mark[v] == "basin"), 0)
        if not rough or any(descent.purpose == "polish" for descent in self._running):
            return None
        # Its nearest samples are the end of the descent that found it, and give the curvature.
        around = [v for v in self._samples.nearest(rough, self._N + 1).tolist() if f[v] > f[rough]]
        self._basins.mark(rough, "examined")
        self._running.append(Descent.along([*reversed(around), rough], "polish", self._samples))
        return self._running[-1]

    def _advance(self, descent: Descent) -> int:
        """A descent's next trial; 0 if it has ended, or if that point was known."""
        base, basins = descent.base, self._basins
        reach = 1 if descent.purpose == "search" else RESTART_REACH
        if descent.steps and base != self._samples.best and basins.explains(base, reach):
            self._running.remove(descent)
            return 0
        step = descent.step(self._samples)
        if isinstance(step, Step) and not self._is_hopeless(descent, step):
            x = self._vertices.space.to_user(step.x.tolist())
            if region := self._vertices.problem.region:
                x = region.project(x)
            vertex = self._vertices.add(x, "descent")
            descent.trial = vertex or self._vertices.at_point[x]
            if self._vertices.status[descent.trial] != "pending":
                self._absorb(descent)
            return vertex
        self._running.remove(descent)
        if step == "converged":
            basins.add(base, "minimum")
        elif descent.purpose != "polish":
            basins.add(base, "basin")
        return 0

    def _is_hopeless(self, descent: Descent, step: Step) -> bool:
        if descent.purpose == "polish":
            return descent.steps >= FREE_STEPS * self._N
        fair_try = descent.steps >= (self._N if descent.purpose == "restart" else 1)
        f = self._samples.f
        return fair_try and bool(HOPELESS * step.gain < f[descent.base] - f[self._samples.best])

    def _absorb(self, descent: Descent) -> None:
        vertices, trial = self._vertices, descent.trial
        has_gradient = vertices.slopes[trial] is not None
        length = math.dist(vertices.space.to_unit(vertices.x[trial]), self._samples.x[descent.base])
        if has_gradient and vertices.mark[trial] == "unexamined":
            vertices.set_mark(trial, "examined")
        descent.absorb(self._samples, length, has_gradient)

    def save(self) -> dict[str, Any]:
        return {
            "running": [
                vars(descent) | {"path": list(descent.path), "bases": list(descent.bases)}
                for descent in self._running
            ],
            "credit": self._credit,
            "dip": self._dip,
            "steps": self._steps,
            "polishing_steps": self._polishing_steps,
        }

    def load(self, state: dict[str, Any]) -> None:
        self._running = []
        for saved in map(deepcopy, state["running"]):
            if base := saved.pop("base", 0):
                saved["bases"] = [base] * len(saved["path"])
            self._running.append(Descent(**saved))
        self._credit, self._steps = state["credit"], state["steps"]
        self._polishing_steps, self._dip = state["polishing_steps"], state["dip"]
