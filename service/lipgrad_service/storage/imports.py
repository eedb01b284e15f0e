"""The parts of imports. They outlast their import, so that a lost reply can be asked for again."""

from sqlalchemy import Connection, delete, func, insert, select

from lipgrad_service.errors import no_such_study
from lipgrad_service.records import StudyRecord
from lipgrad_service.storage import journal
from lipgrad_service.storage.database import Now
from lipgrad_service.storage.schema import import_parts as parts

KEPT_FOR = 3600.0  # Seconds.


def put(
    connection: Connection, study: StudyRecord, key: str, part: int, trials: str, most_bytes: int
) -> bool:
    """Returns False if the import would be too large."""
    if (head := journal.lock(connection, study.id)) is None:
        raise no_such_study(study.id)
    own = (parts.c.study_key == study.key, parts.c.key == key)
    others = connection.scalar(select(func.sum(parts.c.size)).where(*own, parts.c.part != part))
    if (others or 0) + len(trials) > most_bytes:
        return False
    connection.execute(delete(parts).where(*own, parts.c.part == part))
    row = {"study_key": study.key, "key": key, "part": part, "sent_at": head.now}
    connection.execute(insert(parts), row | {"size": len(trials), "trials": trials})
    return True


def get(connection: Connection, study: StudyRecord, key: str, part: int) -> str | None:
    which = (parts.c.study_key == study.key, parts.c.key == key, parts.c.part == part)
    trials: str | None = connection.scalar(select(parts.c.trials).where(*which))
    return trials


def remove_one(connection: Connection, study_key: int | None = None) -> bool:
    """A part of this study, or else an old one of any. Returns whether there was one."""
    is_old = parts.c.sent_at < Now() - KEPT_FOR
    query = select(*parts.primary_key).limit(1)
    row = connection.execute(
        query.where(is_old if study_key is None else parts.c.study_key == study_key)
    ).first()
    if row:
        which = (column == value for column, value in zip(parts.primary_key, row, strict=True))
        connection.execute(delete(parts).where(*which))
    return row is not None
