"""Keeping a broken worker in a shared pool from using up other people's trials.

A failure counts against a trial only when the worker has just shown that it can evaluate the
study. A worker that keeps failing is benched for longer and longer. This is kept in memory only:
a server that has forgotten a worker errs towards not counting its failures.
"""

from dataclasses import dataclass, field

TOLERATED = 3  # Different trials that may fail in a row before the worker is benched.
FIRST_BENCH = 5.0  # Seconds, doubled with each further one.
LONGEST_BENCH = 600.0
SECOND_CHANCE = 60.0  # Seconds that a trial waits for another worker than the one it failed on.
REMEMBERED = 2000  # Workers per study.

Worker = tuple[int, str]  # Its user's id, and its name.


@dataclass
class Standing:
    proven: bool = False  # Its last attempt gave a result.
    benched_until: float = 0.0
    failed_at: dict[int, float] = field(default_factory=dict)  # By trial, since its last result.


class Reputation:
    def __init__(self) -> None:
        self._standings: dict[Worker, Standing] = {}

    def of(self, worker: Worker) -> Standing:
        return self._standings.get(worker) or Standing()

    def succeeded(self, worker: Worker) -> None:
        self._remember(worker, Standing(proven=True))

    def failed(self, worker: Worker, trial: int, now: float, study_has_results: bool) -> bool:
        """Note a failure, and return whether it counts against the trial.

        A repeat counts too, so that a study whose last points fail everywhere comes to an end.
        """
        standing = self.of(worker)
        counts = standing.proven or (study_has_results and trial in standing.failed_at)
        standing.proven, standing.failed_at[trial] = False, now
        if (excess := len(standing.failed_at) - TOLERATED) >= 0:
            standing.benched_until = now + min(FIRST_BENCH * 2 ** min(excess, 20), LONGEST_BENCH)
        self._remember(worker, standing)
        return counts

    def _remember(self, worker: Worker, standing: Standing) -> None:
        self._standings.pop(worker, None)
        self._standings[worker] = standing
        if len(self._standings) > REMEMBERED:
            del self._standings[next(iter(self._standings))]
