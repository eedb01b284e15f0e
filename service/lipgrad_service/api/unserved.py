"""The warning on studies that have lost the workers of a shared queue."""

from dataclasses import replace

from sqlalchemy import Connection

from lipgrad_service.storage import accounts
from lipgrad_service.storage.studies import Owned


def warned(connection: Connection, study: Owned) -> Owned:
    """The study as it is to be shown. One that was created afterwards never counted on them."""
    record, owner = study
    if record.state == "finished":
        return study
    lost_at = accounts.lost_queue(connection, record.queue, record.owner_id)
    if lost_at is None or lost_at < record.created_at:
        return study
    warning = (
        f"{owner} has lost the workers of the shared queue {record.queue}, so nobody serves "
        f"this study unless {owner} runs workers for it"
    )
    summary = record.summary | {"warnings": [*record.summary["warnings"], warning]}
    return Owned(replace(record, summary=summary), owner)
