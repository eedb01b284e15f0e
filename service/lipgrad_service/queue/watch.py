"""The background watch: it expires leases, and passes on what other servers have changed.

It polls, and so needs no connection of its own and misses nothing across a database restart.
"""

import asyncio
import logging

from sqlalchemy import Connection

from lipgrad_service.errors import Refusal, Unavailable
from lipgrad_service.queue import sweeping
from lipgrad_service.queue.lanes import Lanes
from lipgrad_service.queue.signals import Signals
from lipgrad_service.storage import database, studies

log = logging.getLogger(__name__)

TICK = 0.25  # Seconds.
SWEEP = 60.0  # Seconds.
OVERLAP = 5.0  # A transaction commits some time after the clock reading that it stores.


class Watch:
    def __init__(self, db: database.Database, lanes: Lanes, signals: Signals) -> None:
        self._db, self._lanes, self._signals = db, lanes, signals
        self._looked_at: float | None = None
        self._versions: dict[str, int] = {}
        self._expiring: dict[str, asyncio.Task[None]] = {}

    async def run(self) -> None:
        await asyncio.gather(self._keep_looking(), self._keep_sweeping())

    async def _keep_sweeping(self) -> None:
        while True:
            try:
                await sweeping.sweep(self._db)
            except Unavailable:
                pass  # The looks report it.
            except Exception:
                log.exception("the sweep failed, and goes on")
            await asyncio.sleep(SWEEP)

    async def _keep_looking(self) -> None:
        away = False
        while True:
            try:
                await self._look()
            except Unavailable as error:
                self._lanes.uptime.interrupt()
                if not away:
                    log.error("the database is away", extra={"facts": {"cause": str(error)}})
                away = True
            except Exception:
                log.exception("the watch failed, and goes on")
            else:
                if away:
                    log.info("the database is back")
                away = False
            await asyncio.sleep(TICK)

    async def _look(self) -> None:
        now, pulses = await self._db.read(self._read)
        since = self._lanes.uptime.serving_since(now)
        for pulse in pulses:
            if self._db.is_shared and pulse.version != self._versions.get(pulse.id):
                self._signals.study_changed(pulse.id, pulse.queue, pulse.state, pulse.available)
            due = max(pulse.next_expiry or now, since + pulse.lease_seconds)
            if due < now and pulse.id not in self._expiring:
                self._expiring[pulse.id] = asyncio.create_task(self._expire(pulse.id))
        self._looked_at, self._versions = now, {pulse.id: pulse.version for pulse in pulses}

    def _read(self, connection: Connection) -> tuple[float, list[studies.Pulse]]:
        now = database.now(connection)
        return now, studies.pulses(connection, (self._looked_at or now) - OVERLAP, now)

    async def _expire(self, study_id: str) -> None:
        try:
            await self._lanes.run(study_id, lambda turn: None)  # Every turn begins by expiring.
        except (Refusal, Unavailable):
            pass  # The study is gone, or the next look tries again.
        finally:
            del self._expiring[study_id]
