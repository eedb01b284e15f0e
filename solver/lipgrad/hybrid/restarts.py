"""Descents from new starts, which no guess about where they lead can prevent.

Each start is the best of a few candidates, of one kind. The kinds take turns, and one that finds a
better basin gets more of them.
"""

import math
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lipgrad.hybrid.basins import Basins
from lipgrad.hybrid.pace import Pace
from lipgrad.problem.values import Vector
from lipgrad.trials.samples import Samples
from lipgrad.trials.vertices import Vertices

PAUSE = 25  # Exploring trials between restarts, where descents are short.
LONGEST_PAUSE = 400
# The pause grows by so much with each restart since the last success: more if it found a known
# basin again, since then there may be no others.
BACK_OFF = {"known": 0.5, "new": 0.1}
CANDIDATES = 2  # For a fresh start, per unit of effort,
MOST_CANDIDATES = 8  # and at most.
KEPT_SCOUTS = 32


class Hop(NamedTuple):
    """A way from the lowest minimum to a candidate."""

    share: float  # Of the coordinates that move; at least one does.
    reach: float  # How far each may move. At 1 it is drawn anew.
    candidates: int


KINDS = [Hop(0.3, 1, 3), None, Hop(1, 0.3, 2), Hop(0, 1, 1)]  # None is a fresh start, from scouts.


@dataclass
class Round:
    kind: int
    candidates: list[int]
    wanted: int


@dataclass
class Record:
    """All that is stored of the restarts."""

    rounds: list[Round] = field(default_factory=list)
    scouts: list[int] = field(default_factory=list)  # The latest that no descent has started from.
    waited: int = 0  # Exploring trials since the last round began.
    back_off: float = 1.0
    turns: list[int] = field(default_factory=lambda: [0] * len(KINDS))  # The fewest goes next.

    def save(self) -> dict[str, Any]:
        rounds = [vars(r) | {"candidates": list(r.candidates)} for r in self.rounds]
        return vars(self) | {
            "rounds": rounds,
            "scouts": list(self.scouts),
            "turns": list(self.turns),
        }

    @classmethod
    def load(cls, state: dict[str, Any]) -> "Record":
        state = deepcopy(state)
        return cls([Round(**r) for r in state.pop("rounds")], **state)


class Restarts:
    def __init__(self, vertices: Vertices, samples: Samples, basins: Basins, pace: Pace) -> None:
        self._vertices, self._samples, self._basins, self._pace = vertices, samples, basins, pace
        self.record = Record()

    def take_trial(self, vertex: int, is_candidate: bool) -> None:
        """Count an exploring trial."""
        own = self.record
        if is_candidate:
            own.rounds[-1].candidates.append(vertex)
            return
        own.waited += 1
        if self._vertices.source[vertex] == "scout":
            own.scouts = [*own.scouts, vertex][-KEPT_SCOUTS:]

    def forget(self, scout: int) -> None:
        if scout in self.record.scouts:
            self.record.scouts.remove(scout)

    @property
    def wants_candidate(self) -> bool:
        rounds = self.record.rounds
        return bool(rounds) and len(rounds[-1].candidates) < rounds[-1].wanted

    def hop(self) -> Vector | None:
        """The wanted candidate, or None if it is to be a scout."""
        hop, lowest = KINDS[self.record.rounds[-1].kind], self._basins.lowest(1)
        if not (hop and lowest):
            return None
        random = np.random.RandomState(len(self._vertices))
        x: Vector = self._samples.x[lowest[0]].copy()
        some = random.permutation(len(x))[: max(1, round(hop.share * len(x)))]
        if hop.reach == 1:
            x[some] = random.rand(len(some))
        else:  # Reflected at the faces.
            x[some] = 1 - abs(1 - abs(x[some] + hop.reach * random.uniform(-1, 1, len(some))))
        return x

    def open_round(self) -> None:
        """If one is due."""
        own = self.record
        pause = min(PAUSE * own.back_off / self._pace.slowness**2, LONGEST_PAUSE)
        if self.wants_candidate or own.waited < pause - 1:
            return
        kind = own.turns.index(min(own.turns))
        own.turns[kind] += 1
        own.waited = 0
        if (hop := KINDS[kind]) and self._basins.lowest(1):
            own.rounds.append(Round(kind, [], hop.candidates))
            return
        ready = [scout for scout in own.scouts if self._samples.has(scout)]
        own.scouts = [scout for scout in own.scouts if scout not in ready]
        wanted = min(math.ceil(CANDIDATES * self._pace.effort), MOST_CANDIDATES)
        own.rounds.append(Round(kind, ready, wanted))

    def take_start(self) -> tuple[int, int] | None:
        """The winner of a round whose candidates are back, and the round's kind."""
        vertices, rounds = self._vertices, self.record.rounds
        for done in list(rounds):
            if len(vertices.not_awaited(done.candidates)) < max(done.wanted, len(done.candidates)):
                continue
            rounds.remove(done)
            if ready := list(filter(self._samples.has, done.candidates)):
                return min(ready, key=vertices.value.__getitem__), done.kind
        return None

    def note_success(self, kind: int) -> None:
        self.record.back_off = 1.0
        self.record.turns[kind] -= 1

    def note_failure(self, kind: int, is_known: bool) -> None:
        self.record.back_off += BACK_OFF["known" if is_known else "new"]
        self.record.turns[kind] += is_known
