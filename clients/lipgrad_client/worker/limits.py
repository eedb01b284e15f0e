"""When a worker stops or rests by itself."""

import logging
import math
import time
from dataclasses import dataclass

from lipgrad_client.errors import LipgradError
from lipgrad_client.words import counted

log = logging.getLogger(__name__)

# A licence or a mount that is gone fails every point at once, and would soon spend the budget.
INSTANT = 1.0  # Seconds, or a tenth of the longest evaluation if that is more.
TOLERATED = 5  # Points in a row that fail so, before the worker rests between points.
FIRST_REST, GROWTH, LONGEST_REST = 0.25, 1.3, 120.0  # Seconds, and their factor.


@dataclass
class Limits:
    max_trials: int | None = None
    max_idle: float | None = None
    max_time: float | None = None
    give_up_after: int = 5

    def __post_init__(self) -> None:
        for name in ("max_trials", "max_idle", "max_time", "give_up_after"):
            if not (getattr(self, name) or 0) >= 0:
                raise ValueError(f"{name} must not be negative")
        if (self.max_trials or 0) % 1 > 0:
            raise ValueError(f"max_trials must be a whole number, not {self.max_trials}")
        self._busy_at = time.monotonic()
        self._deadline = self._busy_at + (math.inf if self.max_time is None else self.max_time)
        self._started = 0
        self._longest = 0.0
        self._has_succeeded = False
        self._raised_on: set[tuple[str, int]] = set()
        self._last_error = ""
        self._failed_at_once: set[tuple[str, int]] = set()  # Since the last finite result.
        self._rest, self._rest_until = 0.0, 0.0

    def note_leased(self, count: int) -> None:
        self._started += count

    def note_busy(self) -> None:
        self._busy_at = time.monotonic()

    def note_result(self, seconds: float, *, is_finite: bool) -> None:
        self._longest, self._has_succeeded = max(self._longest, seconds), True
        if is_finite:
            self._failed_at_once.clear()
            self._rest = self._rest_until = 0.0

    def note_error(self, study: str, trial: int, error: str, seconds: float) -> None:
        if not self._has_succeeded:
            self._raised_on.add((study, trial))
            self._last_error = error.partition("\n")[0]
        if (
            seconds < max(INSTANT, self._longest / 10)
            and (study, trial) not in self._failed_at_once
        ):
            self._failed_at_once.add((study, trial))
            if len(self._failed_at_once) > TOLERATED:
                if not self._rest:
                    log.warning("point after point fails at once, so this worker slows down")
                self._rest = min(max(GROWTH * self._rest, FIRST_REST), LONGEST_REST)
                self._rest_until = time.monotonic() + self._rest

    def seconds_to_rest(self) -> float:
        return max(self._rest_until - time.monotonic(), 0)

    def allowance(self) -> float:
        """How many more evaluations may start."""
        if time.monotonic() + 1.1 * self._longest >= self._deadline:
            return 0
        return math.inf if self.max_trials is None else max(self.max_trials - self._started, 0)

    def seconds_left(self, *, idle: bool) -> float:
        since = max(self._busy_at, self._rest_until)
        idle_until = math.inf if self.max_idle is None or not idle else since + self.max_idle
        return max(min(self._deadline, idle_until) - time.monotonic(), 0)

    def reached(self, *, idle: bool) -> str | None:
        if not self.seconds_left(idle=False):
            return "max_time"
        if idle and not self.allowance():
            return "max_trials" if self._started == self.max_trials else "max_time"
        return "max_idle" if not self.seconds_left(idle=idle) else None

    def check_for_typo(self, *, study_ended: bool = False) -> None:
        """Points count, not attempts: one point that really crashes is tried several times."""
        points = len(self._raised_on)
        if (
            self.give_up_after
            and not self._has_succeeded
            and points >= (study_ended or self.give_up_after)
        ):
            raise LipgradError(
                "stopped, because every evaluation so far has failed "
                f"({counted(points, 'point')}): {self._last_error}. "
                "Once that is fixed, `lipgrad study retry STUDY` queues them again"
            )
