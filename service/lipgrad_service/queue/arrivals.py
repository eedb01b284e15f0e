"""When a study's results came, and so in which order."""

import math
from array import array


class Arrivals:
    """No two times are equal, although the results of one turn come at the same moment."""

    def __init__(self) -> None:
        self._times = array("d")  # By trial; 0 where there is no result.
        self._latest = 0.0

    def __getitem__(self, trial: int) -> float:
        return self._times[trial] if trial < len(self._times) else 0.0

    def __setitem__(self, trial: int, at: float) -> None:
        self._times.extend([0.0] * (trial + 1 - len(self._times)))
        self._times[trial], self._latest = at, max(self._latest, at)

    def note(self, trial: int, now: float) -> None:
        self[trial] = max(now, math.nextafter(self._latest, math.inf))

    def in_order(self) -> list[int]:
        return sorted((trial for trial, at in enumerate(self._times) if at), key=self.__getitem__)
