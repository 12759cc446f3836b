"""Drive each running analysis: step its plan, store its rounds, and wait for the sites."""

import asyncio
import logging
import time
from asyncio import to_thread
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from sqlalchemy.exc import SQLAlchemyError

from coordinator.execution import Execution, Round
from coordinator.signals import Signals
from coordinator.store import analyses, rounds
from coordinator.store.database import Database
from protocol.errors import AnalysisCancelledError, FedinferError
from protocol.registry import parse_spec
from protocol.result import Result

log = logging.getLogger("fedinfer.coordinator")

_PLAN_THREADS = 4
_RETRY_SECONDS = 2.0


@dataclass(frozen=True)
class Timeouts:
    site: float = 60.0
    """Seconds without a word from a site before it counts as offline and a round goes on without it."""
    round: float = 3600.0
    """Seconds that a site which is online may take over one round."""


class Runner:
    def __init__(self, database: Database, timeouts: Timeouts) -> None:
        self.database = database
        self.timeouts = timeouts
        self.site_signals = Signals()
        self.analysis_signals = Signals()
        # Plans have threads of their own, so that long ones never starve the store's calls.
        self._plans = ThreadPoolExecutor(_PLAN_THREADS, thread_name_prefix="plan")
        self._drivers: dict[str, asyncio.Task[None]] = {}

    async def resume(self) -> None:
        for analysis in await to_thread(analyses.running, self.database):
            self.start(analysis)

    def start(self, analysis: str) -> None:
        self._drivers[analysis] = asyncio.create_task(self._drive(analysis))
        self._drivers[analysis].add_done_callback(lambda _: self._drivers.pop(analysis))

    async def cancel(self, analysis: str, by: str) -> None:
        await self._finish(analysis, AnalysisCancelledError(f"{by} cancelled the analysis."))
        if driver := self._drivers.get(analysis):
            driver.cancel()

    async def stop(self) -> None:
        """Running analyses stay so in the store, and the next start resumes them."""
        for driver in self._drivers.values():
            driver.cancel()
        await asyncio.gather(*self._drivers.values(), return_exceptions=True)
        self.site_signals.close()
        self.analysis_signals.close()
        self._plans.shutdown(wait=False, cancel_futures=True)

    async def _drive(self, analysis: str) -> None:
        while True:
            try:
                await self._finish(analysis, await self._outcome(analysis))
            except SQLAlchemyError:
                log.exception("The store failed during analysis %s, which will be replayed", analysis)
                await asyncio.sleep(_RETRY_SECONDS)
            else:
                return

    async def _outcome(self, analysis: str) -> Result | FedinferError:
        try:
            return await self._run(analysis)
        except FedinferError as error:
            return error
        except SQLAlchemyError:
            raise
        except Exception:
            log.exception("Analysis %s failed unexpectedly", analysis)
            return FedinferError("The coordinator met an unexpected error. Its log has the detail.")

    async def _run(self, analysis: str) -> Result:
        compute = asyncio.get_running_loop().run_in_executor
        job = (await to_thread(analyses.detail, self.database, analysis)).spec
        execution = Execution(await compute(self._plans, parse_spec, job))
        replies: dict[str, str] = {}
        while isinstance(step := await compute(self._plans, execution.advance, replies), Round):
            await to_thread(rounds.open_round, self.database, analysis, step)
            self.site_signals.send(*step.requests)
            self.analysis_signals.send(analysis)
            replies = await self._replies(analysis, step.number)
        await to_thread(rounds.require_last_round, self.database, analysis, step.provenance.rounds)
        return step

    async def _replies(self, analysis: str, number: int) -> dict[str, str]:
        # The clocks start here, not when the round was stored: a site cannot answer a stopped coordinator.
        started = time.monotonic()
        while True:
            async for _ in self.analysis_signals.looks(analysis, min(1.0, self.timeouts.site / 4)):
                if replies := await to_thread(rounds.replies, self.database, analysis, number):
                    return replies
            waited = time.monotonic() - started
            if waited > min(self.timeouts.site, self.timeouts.round):
                unseen_since = time.time() - self.timeouts.site if waited < self.timeouts.round else None
                if late := await to_thread(rounds.expire, self.database, analysis, number, unseen_since):
                    self.site_signals.send(*late)
                    self.analysis_signals.send(analysis)

    async def _finish(self, analysis: str, outcome: Result | FedinferError) -> None:
        self.site_signals.send(*await to_thread(analyses.finish, self.database, analysis, outcome))
        self.analysis_signals.send(analysis)
