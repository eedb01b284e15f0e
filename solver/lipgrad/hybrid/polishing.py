"""Taking the lowest basins to full precision. That finds nothing better, so it can wait."""

from lipgrad.hybrid.basins import Basins
from lipgrad.trials.samples import Samples
from lipgrad.trials.vertices import Vertices

POLISHED = 10
SHARE = 0.1  # Of the trials after the wait.
WAIT = 80  # Trials per dimension.
FIRST_FEW = 3  # Until so many minima are complete,
SHORT_WAIT = 50  # it waits for only so many trials.
ROUNDS = 10  # And for so many more with each further worker.
EVERY = 3  # Trials, for each step of one descent,
SELDOM = 29  # or where its steps may well fail.


class Polishing:
    def __init__(self, vertices: Vertices, samples: Samples, basins: Basins) -> None:
        self._vertices, self._samples, self._basins = vertices, samples, basins
        self.steps = 0
        # Basins, with the number of trials then. It may have been bad luck, so at twice that
        # number they are tried again.
        self.given_up: dict[int, int] = {}

    def take_path(self, trials: int) -> list[int]:
        """Towards a basin whose turn it is, which is no longer listed meanwhile. Or else empty."""
        vertices, samples, lowest = self._vertices, self._samples, self._basins.lowest(POLISHED)
        N, mark = vertices.space.dimension, vertices.mark
        is_urgent = sum(mark[vertex] == "minimum" for vertex in lowest) < FIRST_FEW
        wait = (SHORT_WAIT if is_urgent else WAIT * N) + ROUNDS * vertices.counts["pending"]
        due = (v for v in lowest if len(vertices) >= 2 * self.given_up.get(v, 0))
        rough = next((v for v in due if mark[v] == "basin"), 0)
        if not rough or self.steps >= SHARE * (trials - wait):
            return []
        self._basins.mark(rough, "examined")
        # Its nearest samples are the end of the descent that found it, and give the curvature.
        nearest = samples.nearest(rough, N + 1).tolist()
        return [*(v for v in reversed(nearest) if samples.f[v] > samples.f[rough]), rough]

    def give_up(self, basin: int) -> None:
        kept = {v: self.given_up[v] for v in self._basins.lowest(POLISHED) if v in self.given_up}
        self.given_up = kept | {basin: len(self._vertices)}
