"""Removing what is no longer needed, in transactions that are short however much it is."""

import time

from lipgrad_service.storage import imports, studies
from lipgrad_service.storage.database import Database

SLICE = 0.05  # Seconds that a transaction should take.
FEWEST, MOST = 20, 2000  # Trials in one. They differ in size ten thousand times over.


async def remove_study(database: Database, study_key: int) -> None:
    """One that is marked as deleted. Several servers may do this at once."""
    while await database.write(imports.remove_one, study_key):
        pass
    count = FEWEST
    while True:
        began = time.monotonic()
        if not await database.write(studies.remove_some, study_key, count):
            return
        is_quick = time.monotonic() - began < SLICE
        count = min(2 * count, MOST) if is_quick else max(count // 2, FEWEST)


async def sweep(database: Database) -> None:
    """Finish deletions that were cut short, and drop the parts of old imports."""
    for study_key in await database.read(studies.deleted):
        await remove_study(database, study_key)
    while await database.write(imports.remove_one):
        pass
