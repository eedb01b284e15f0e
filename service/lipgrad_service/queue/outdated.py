"""Keeping workers that know no constraints from using up a study that has some.

Such a worker shows itself by a result without any. Its lease is then excused, which is stored. It
also gets no more trials of the study, which is kept in memory only: a server that does not know
wastes one more of its runs, and still none of the study's attempts.
"""

from dataclasses import dataclass

from lipgrad_service.queue.reputation import REMEMBERED, Worker

BARRED_FOR = 3600.0  # Seconds. A worker may be upgraded, and come back under its name.
CANNOT_SERVE = (
    "sent a result without constraints, and gets no more trials: "
    "upgrade it, or have its simulator report them"
)


@dataclass
class _Bar:
    until: float
    refused_key: str | None = None  # Of the ask that was refused.


class Outdated:
    def __init__(self) -> None:
        self._bars: dict[Worker, _Bar] = {}
        self.latest: str | None = None  # The name of the last one.

    def bar(self, worker: Worker, now: float) -> None:
        if not worker[1]:  # Workers without a name cannot be told apart.
            return
        self._bars[worker], self.latest = _Bar(now + BARRED_FOR), worker[1]
        if len(self._bars) > REMEMBERED:
            del self._bars[next(iter(self._bars))]

    def lift(self, worker: Worker) -> None:
        self._bars.pop(worker, None)

    def is_barred(self, worker: Worker, ask_key: str | None, now: float) -> bool:
        bar = self._bars.get(worker)
        return bar is not None and now < bar.until and bar.refused_key in (None, ask_key)

    def note_refusal(self, worker: Worker, ask_key: str | None) -> None:
        """A refusal ends a worker, so a later ask in its name is from one that may be mended."""
        if ask_key is None:
            self.lift(worker)
        elif bar := self._bars.get(worker):
            bar.refused_key = ask_key
