"""Drive each running analysis: step its plan, store its rounds, and wait for the sites."""

import asyncio
import logging
import secrets
import time
from asyncio import to_thread
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress

from sqlalchemy.exc import SQLAlchemyError

from coordinator.dispatch import Dispatch
from coordinator.execution import Execution, Round
from coordinator.metrics import Metrics
from coordinator.signals import Signals
from coordinator.store import analyses, leases, rounds, sites, topics
from coordinator.store.database import Database
from coordinator.timeouts import Timeouts
from protocol.errors import FedinferError
from protocol.methods.registry import parse_spec
from protocol.result import Result

log = logging.getLogger("fedinfer.coordinator")

_PLAN_THREADS = 4
_RETRY_SECONDS = 2.0
_SWEEP_SECONDS = 60.0


class Runner:
    def __init__(self, database: Database, timeouts: Timeouts) -> None:
        self.database = database
        self.timeouts = timeouts
        self.signals = Signals()
        self.metrics = Metrics()
        self.dispatch = Dispatch(database, self.metrics)
        self.lessee = leases.Lessee(secrets.token_hex(8), timeouts.lease)
        # Plans have threads of their own, so that long ones never starve the store's calls.
        self._plans = ThreadPoolExecutor(_PLAN_THREADS, thread_name_prefix="plan")
        self._drivers: dict[str, asyncio.Task[None]] = {}

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Analyses that have not ended afterwards stay so in the store, for any coordinator to resume."""
        with self.database.listening(self.signals.listener()):
            keeper = asyncio.create_task(self._keep_house())
            yield
            tasks = [keeper, *self._drivers.values()]
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        self._plans.shutdown(wait=False, cancel_futures=True)
        with suppress(SQLAlchemyError):
            await to_thread(leases.release, self.database, self.lessee)

    def start(self, analysis: str) -> None:
        if analysis not in self._drivers:
            self._drivers[analysis] = asyncio.create_task(self._drive(analysis))
            self._drivers[analysis].add_done_callback(lambda _: self._drivers.pop(analysis))

    async def _keep_house(self) -> None:
        swept = time.monotonic()
        while True:
            try:
                await self._follow_leases()
                if time.monotonic() > swept + _SWEEP_SECONDS:
                    await to_thread(sites.forget_old_nonces, self.database)
                    swept = time.monotonic()
            except SQLAlchemyError:
                log.exception("The store failed")
            await asyncio.sleep(self.timeouts.lease / 4)

    async def _follow_leases(self) -> None:
        before = dict(self._drivers)
        held = await to_thread(leases.renew, self.database, self.lessee)
        for analysis in before.keys() - held:
            before[analysis].cancel()
        for analysis in held:
            if analysis not in before:
                self.start(analysis)

    async def _drive(self, analysis: str) -> None:
        while True:
            try:
                outcome = await self._outcome(analysis)
                await to_thread(analyses.finish, self.database, analysis, outcome)
            except SQLAlchemyError:
                log.exception("The store failed; the analysis will be replayed", extra={"analysis": analysis})
                await asyncio.sleep(_RETRY_SECONDS)
            else:
                code = outcome.code if isinstance(outcome, FedinferError) else None
                log.info("An analysis ended", extra={"analysis": analysis, "error": code})
                return

    async def _outcome(self, analysis: str) -> Result | FedinferError:
        try:
            return await self._run(analysis)
        except FedinferError as error:
            return error
        except SQLAlchemyError:
            raise
        except Exception:
            log.exception("An analysis failed unexpectedly", extra={"analysis": analysis})
            return FedinferError("The coordinator met an unexpected error. Its log has the detail.")

    async def _run(self, analysis: str) -> Result:
        compute = asyncio.get_running_loop().run_in_executor
        detail = await to_thread(analyses.detail, self.database, analysis)
        about = {"analysis": analysis, "method": detail.method, "analyst": detail.analyst}
        log.info("Driving an analysis", extra=about)
        execution = Execution(await compute(self._plans, parse_spec, detail.spec))
        step = await compute(self._plans, execution.advance, {})
        while isinstance(step, Round):
            with self.metrics.round_seconds.time():
                sent = await to_thread(rounds.open_round, self.database, analysis, step)
                replies = await self._replies(analysis, step.number)
            step = await compute(self._plans, execution.advance, replies, sent)
        await to_thread(rounds.require_last_round, self.database, analysis, step.provenance.rounds)
        return step

    async def _replies(self, analysis: str, number: int) -> dict[str, str]:
        # The clocks start here, not when the round was stored: a site cannot answer a stopped coordinator.
        started = time.monotonic()
        while True:
            async for _ in self.signals.looks(topics.round_over(analysis), min(1.0, self.timeouts.site / 4)):
                if replies := await to_thread(rounds.replies, self.database, analysis, number):
                    return replies
            waited = time.monotonic() - started
            await to_thread(rounds.expire, self.database, analysis, number, self.timeouts, waited)
