"""The studies that this server has in memory, and bringing them up to date."""

from sqlalchemy import Connection

from lipgrad_service.errors import no_such_study
from lipgrad_service.queue.study import Study
from lipgrad_service.storage import journal, studies
from lipgrad_service.storage.database import Database

# What takes no longer to read than a short turn does.
FEW_TRIALS = 300
FEW_NUMBERS = 300_000


class Copies:
    """A study is taken out for a turn, and put back only after the commit.

    So this never holds anything that the database does not.
    """

    def __init__(self, database: Database, most_bytes: int) -> None:
        self._database, self._most_bytes = database, most_bytes
        self._kept: dict[str, Study] = {}  # Least recently used first.
        self._sizes: dict[str, int] = {}
        self.bytes = 0

    async def take(self, study_id: str) -> Study:
        """Only large studies queue for the threads that load."""
        return (
            self._kept.pop(study_id, None)
            or await self._database.read(_load_if_small, study_id)
            or await self._database.load(_load, study_id)
        )

    def keep(self, study: Study) -> None:
        study_id = study.record.id
        self.forget(study_id)
        self._kept[study_id], self._sizes[study_id] = study, study.size
        self.bytes += study.size
        while self.bytes > self._most_bytes and len(self._kept) > 1:
            self.forget(next(iter(self._kept)))

    def forget(self, study_id: str) -> None:
        self._kept.pop(study_id, None)
        self.bytes -= self._sizes.pop(study_id, 0)


def is_far_behind(study: Study, head: journal.Head) -> bool:
    record = study.record
    news = max(head.trials - record.trial_count, head.completed - record.completed)
    if head.rebuilt_in > record.version:
        news = head.trials
    return not _are_few(news, record.numbers_per_trial)


def catch_up(connection: Connection, study: Study) -> None:
    record = study.record
    changes = journal.read(connection, record.id, record.version, study.solver.box_count)
    if changes and changes.record.rebuilt_in > record.version:
        study.clear(changes.record)
        changes = journal.read(connection, record.id, version=0, box_count=0)
    if changes:
        study.apply_changes(changes)


def _are_few(trials: int, numbers_per_trial: int) -> bool:
    return trials <= FEW_TRIALS and trials * numbers_per_trial <= FEW_NUMBERS


def _load_if_small(connection: Connection, study_id: str) -> Study | None:
    if (found := studies.get(connection, study_id)) is None:
        raise no_such_study(study_id)
    record = found.record
    if record.definition["linear"] or not _are_few(record.trial_count, record.numbers_per_trial):
        return None
    return _load(connection, study_id, is_slow=False)


def _load(connection: Connection, study_id: str, is_slow: bool = True) -> Study:
    changes = journal.read(connection, study_id, version=0, box_count=0)
    if changes is None:
        raise no_such_study(study_id)
    study = Study(changes.record)
    study.apply_changes(changes)
    study.is_slow = is_slow  # The solver builds its indexes when it first needs them.
    return study
