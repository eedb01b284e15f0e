"""Since when this server has been able to take heartbeats."""

import time

SILENCE = 5.0  # Seconds without reaching the database that show the process was not running.


class Uptime:
    """Time in which the server was down, suspended or cut off does not count against workers."""

    def __init__(self) -> None:
        self._since = 0.0
        self._last_contact = 0.0

    def interrupt(self) -> None:
        self._last_contact = 0.0

    def serving_since(self, now: float) -> float:
        """Call this on each contact with the database, with its clock."""
        wall = time.time()  # Unlike the monotonic clock, it runs on while a laptop sleeps.
        if abs(wall - self._last_contact) > SILENCE:
            self._since = now
        self._last_contact = wall
        return self._since
