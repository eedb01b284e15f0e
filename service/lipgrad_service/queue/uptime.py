"""When this server could not take heartbeats. That time does not count against workers."""

import time
from collections import deque
from threading import Lock

SILENCE = 5.0  # Seconds without reaching the database that show the process was not running.
HICCUP = 0.5  # Seconds without it, of which a server that is running has no more.
REMEMBERED = 1000  # Studies, and stalls of each.
_ALL = ""  # In place of a study's id.


class Uptime:
    """After an outage, leases get a full period. After a stall, they get its length."""

    def __init__(self) -> None:
        self._since = 0.0
        self._last_contact = 0.0
        self._stalls: dict[str, deque[tuple[float, float]]] = {}  # By the monotonic clock.
        self._lock = Lock()

    def note_stall(self, study_id: str, seconds: float) -> None:
        """One that has just ended."""
        if seconds > 0:
            now = time.monotonic()
            with self._lock:
                spans = self._stalls.pop(study_id, None) or deque(maxlen=REMEMBERED)
                spans.append((now - seconds, now))
                self._stalls[study_id] = spans
                if len(self._stalls) > REMEMBERED:
                    del self._stalls[next(iter(self._stalls))]

    def stalled(self, study_id: str, seconds: float) -> float:
        """For how many of so many last seconds the study, or the whole server, did not answer."""
        with self._lock:
            spans = [*self._stalls.get(study_id, ()), *self._stalls.get(_ALL, ())]
        total, reached = 0.0, time.monotonic() - seconds
        for start, end in sorted(spans):
            if end > reached:
                total, reached = total + end - max(start, reached), end
        return total

    def interrupt(self) -> None:
        self._last_contact = 0.0

    def serving_since(self, now: float) -> float:
        """Call this on each contact with the database, with its clock."""
        wall = time.time()  # Unlike the monotonic clock, it runs on while a laptop sleeps.
        silence, self._last_contact = wall - self._last_contact, wall
        if abs(silence) > SILENCE:
            self._since = now
        elif silence > HICCUP:
            self.note_stall(_ALL, silence)
        return self._since
