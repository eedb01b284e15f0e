"""The parts of one running server."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from lipgrad_service.metrics import Metrics
from lipgrad_service.queue.dispatch import Dispatcher
from lipgrad_service.queue.lanes import Lanes
from lipgrad_service.queue.signals import Signals
from lipgrad_service.queue.watch import Watch
from lipgrad_service.settings import Settings
from lipgrad_service.storage.database import Database
from lipgrad_service.tokens import Authenticator


class Service:
    def __init__(self, settings: Settings, database: Database, admin_token: str) -> None:
        self.settings, self.database = settings, database
        self.authenticator = Authenticator(database, admin_token)
        self.signals = Signals()
        self.lanes = Lanes(database, self.signals, settings.cache_mb * 2**20)
        self.dispatcher = Dispatcher(database, self.lanes, self.signals)
        self.metrics = Metrics()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        watch = asyncio.create_task(Watch(self.database, self.lanes, self.signals).run())
        try:
            yield
        finally:
            watch.cancel()
            with suppress(asyncio.CancelledError):
                await watch
            await self.lanes.finish()
