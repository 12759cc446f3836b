"""Keep a driver going for each running analysis that this coordinator has leased."""

import asyncio
import logging
import secrets
import time
from asyncio import to_thread
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from sqlalchemy.exc import SQLAlchemyError

from coordinator.service.dispatch import Dispatch
from coordinator.service.driver import Driver, Facilities
from coordinator.service.metrics import Metrics
from coordinator.service.planners import Planners
from coordinator.service.pulse import Pulse
from coordinator.service.signals import Signals
from coordinator.service.timeouts import Timeouts
from coordinator.service.turns import Quotas, Turns
from coordinator.store import leases, sites
from coordinator.store.database import Database
from protocol.service.api import SiteInfo

log = logging.getLogger("fedinfer.coordinator")

_SWEEP_SECONDS = 60.0


class Runner:
    def __init__(
        self, database: Database, timeouts: Timeouts, planners: Planners, quotas: Quotas | None = None
    ) -> None:
        self.database = database
        self.timeouts = timeouts
        self.quotas = quotas or Quotas()
        self.signals = Signals()
        self.metrics = Metrics()
        self.pulse = Pulse(database, timeouts)
        self.turns = Turns(self.quotas.at_once)
        self.dispatch = Dispatch(database, self.metrics)
        self.lessee = leases.Lessee(secrets.token_hex(8), timeouts.lease)
        self._shared = Facilities(
            database, timeouts, self.signals, self.metrics, self.pulse, self.turns, planners
        )
        self._drivers: dict[str, asyncio.Task[None]] = {}

    def sites(self) -> list[SiteInfo]:
        return sites.list_sites(self.database, self.timeouts.site)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Analyses that have not ended afterwards stay so in the store, for any coordinator to resume."""
        with self.database.listening(self.signals.listener()):
            keepers = [asyncio.create_task(self.pulse.run()), asyncio.create_task(self._keep_house())]
            yield
            tasks = [*keepers, *self._drivers.values()]
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        with suppress(SQLAlchemyError):
            await to_thread(leases.release, self.database, self.lessee)

    def start(self, analysis: str, analyst: str) -> None:
        if analysis not in self._drivers:
            self._drivers[analysis] = asyncio.create_task(Driver(self._shared, analysis, analyst).drive())
            self._drivers[analysis].add_done_callback(lambda _: self._drivers.pop(analysis))

    async def _keep_house(self) -> None:
        swept = time.monotonic()
        while True:
            try:
                await self._follow_leases()
                if time.monotonic() > swept + _SWEEP_SECONDS:
                    await to_thread(sites.forget_old_nonces, self.database)
                    swept = time.monotonic()
                self._shared.planners.tidy()
            except (SQLAlchemyError, OSError):
                log.exception("Housekeeping failed")
            await asyncio.sleep(self.timeouts.lease / 4)

    async def _follow_leases(self) -> None:
        before = dict(self._drivers)
        held = await to_thread(leases.renew, self.database, self.lessee)
        for analysis in before.keys() - held.keys():
            before[analysis].cancel()
        for analysis, analyst in held.items():
            if analysis not in before:
                self.start(analysis, analyst)
