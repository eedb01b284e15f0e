"""Keeping a broken worker in a shared pool from using up other people's trials.

Failures count as usual until a worker has failed several points in a row. It is then suspect: the
attempts that it used are given back, and it is benched for longer and longer, until it succeeds.
This is kept in memory only, so a restart may leave the first failures of such a run counted.
"""

from collections import Counter
from dataclasses import dataclass, field

TOLERATED = 3  # Different trials that fail in a row on a suspect worker.
ALARMING = 5  # Different trials that fail in a row before the study warns.
FIRST_BENCH = 5.0  # Seconds, doubled with each further one.
LONGEST_BENCH = 600.0
SECOND_CHANCE = 60.0  # Seconds that a trial waits for another worker than a suspect it failed on.
REMEMBERED = 2000  # Workers per study.

Worker = tuple[int, str]  # Its user's id, and its name.


@dataclass
class Standing:
    """Apart from `proven`, this is all since the worker's last result."""

    proven: bool = False  # It has given this study a result.
    benched_until: float = 0.0
    failed_at: dict[int, float] = field(default_factory=dict)  # By trial.
    charged: Counter[int] = field(default_factory=Counter)  # Attempts that it used, by trial.

    @property
    def is_suspect(self) -> bool:
        return len(self.failed_at) >= TOLERATED


@dataclass
class Streak:
    """The trials that have failed since the study's last result, on whichever worker."""

    results: int = 0  # How many the study had then.
    trials: set[int] = field(default_factory=set)
    error: str = ""

    def note(self, trial: int, error: str, results: int) -> None:
        if results != self.results:
            self.results, self.trials = results, set()
        if len(self.trials) < ALARMING:
            self.trials.add(trial)
            self.error = error.partition("\n")[0][:200]

    def warning(self, results: int) -> str | None:
        if results != self.results or len(self.trials) < ALARMING:
            return None
        return (
            f"{ALARMING} or more points in a row have failed, so a worker may be broken "
            f"(`lipgrad study retry` queues them again): {self.error}"
        )


class Reputation:
    def __init__(self) -> None:
        self._standings: dict[Worker, Standing] = {}
        self._pardoned: set[int] = set()  # Trials that a suspect has failed.
        self.excuse: str | None = None  # The latest error that did not count.

    def of(self, worker: Worker) -> Standing:
        return self._standings.get(worker) or Standing()

    def succeeded(self, worker: Worker) -> None:
        self._remember(worker, Standing(proven=True))

    def failed(self, worker: Worker, trial: int, now: float, has_results: bool) -> dict[int, int]:
        """Note a failure. If it does not count, returns the attempts to give back, by trial.

        So that points which fail everywhere come to an end, a pardoned trial's failure counts on a
        sound worker, and on the same suspect again if the study is known to have results.
        """
        standing = self.of(worker)
        if trial in self._pardoned and standing.proven and not standing.is_suspect:
            return {}
        is_repeat = standing.is_suspect and trial in standing.failed_at
        standing.failed_at[trial] = now
        self._remember(worker, standing)
        if not standing.is_suspect:
            standing.charged[trial] += 1
            return {}
        doublings = min(len(standing.failed_at) - TOLERATED, 20)
        standing.benched_until = now + min(FIRST_BENCH * 2**doublings, LONGEST_BENCH)
        if is_repeat and has_results:
            return {}
        refunds = {trial: 0, **standing.charged}
        standing.charged.clear()
        self._pardoned.update(refunds)
        return refunds

    def _remember(self, worker: Worker, standing: Standing) -> None:
        self._standings.pop(worker, None)
        self._standings[worker] = standing
        if len(self._standings) > REMEMBERED:
            del self._standings[next(iter(self._standings))]
