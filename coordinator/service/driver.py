"""Drive one analysis: wait for its turn, step its plan, store its rounds, and wait for the sites."""

import asyncio
import logging
import math
import time
from asyncio import to_thread
from contextlib import AsyncExitStack
from dataclasses import dataclass

from sqlalchemy.exc import SQLAlchemyError

from coordinator.execution import Round
from coordinator.service.metrics import Metrics
from coordinator.service.planner_process import Advance, Begin
from coordinator.service.planners import PlanFailed, Planner, PlannerDied, Planners
from coordinator.service.pulse import Pulse
from coordinator.service.signals import Signals
from coordinator.service.timeouts import Timeouts
from coordinator.service.turns import Turns
from coordinator.store import analyses, rounds, topics
from coordinator.store.database import Database
from protocol.errors import UNEXPECTED, AnalysisCancelledError, FedinferError
from protocol.result import Result

log = logging.getLogger("fedinfer.coordinator")

_RETRY_SECONDS = 2.0


@dataclass(frozen=True)
class Facilities:
    """What the drivers of one coordinator share."""

    database: Database
    timeouts: Timeouts
    signals: Signals
    metrics: Metrics
    pulse: Pulse
    turns: Turns
    planners: Planners


class Driver:
    """Whatever interrupts a plan, it starts again from the top, and the stored rounds bring it back."""

    def __init__(self, shared: Facilities, analysis: str, analyst: str) -> None:
        self._shared, self._database = shared, shared.database
        self._analysis, self._analyst = analysis, analyst
        self._about = {"analysis": analysis}
        self._has_begun = self._has_crashed = False

    async def drive(self) -> None:
        while True:
            try:
                if outcome := await self._outcome():
                    await to_thread(analyses.finish, self._database, self._analysis, outcome)
                    code = outcome.code if isinstance(outcome, FedinferError) else None
                    log.info("An analysis ended", extra=self._about | {"error": code})
                    return
            except rounds.RoundLost:
                log.warning("The store lost a round; the analysis will be replayed", extra=self._about)
            except SQLAlchemyError:
                log.exception("The store failed; the analysis will be replayed", extra=self._about)
                await asyncio.sleep(_RETRY_SECONDS)

    async def _outcome(self) -> Result | FedinferError | None:
        """None if the plan is to start again."""
        try:
            return await self._take_turn()
        except FedinferError as error:
            return error
        except (SQLAlchemyError, rounds.RoundLost):
            raise
        except PlannerDied:
            log.error("The process of a plan died", extra=self._about)
            again, self._has_crashed = self._has_crashed, True
            crash = "The analysis crashed twice at the coordinator, which may have run out of memory."
            return FedinferError(crash) if again else None
        except PlanFailed as error:
            log.error("An analysis failed unexpectedly", extra=self._about | vars(error.fault))
        except Exception:
            log.exception("An analysis failed unexpectedly", extra=self._about)
        return FedinferError(UNEXPECTED)

    async def _take_turn(self) -> Result | None:
        async with AsyncExitStack() as turn:
            await turn.enter_async_context(self._shared.turns.turn(self._analyst, self._has_begun))
            self._has_begun = True
            detail, release = await to_thread(analyses.begin, self._database, self._analysis)
            about = {"method": detail.method, "analyst": detail.analyst}
            log.info("Driving an analysis", extra=self._about | about)
            planner = turn.enter_context(self._shared.planners.lend())
            step, last = await self._compute(planner, Begin(detail.spec, release)), None
            while isinstance(step, Round):
                with self._shared.metrics.round_seconds.time():
                    sent = await to_thread(rounds.open_round, self._database, self._analysis, step, last)
                    last, kept_turn = await self._await_replies(step.number, turn)
                if not kept_turn:
                    return None
                step = await self._compute(planner, Advance(last.replies, sent))
        await to_thread(rounds.require_last_round, self._database, self._analysis, last)
        return step

    async def _compute(self, planner: Planner, order: Begin | Advance) -> Round | Result:
        """Gives up as soon as the analysis ends, here or through another coordinator."""
        computing = asyncio.create_task(planner.step(order))
        ending = asyncio.create_task(self._await_end())
        try:
            await asyncio.wait([computing, ending], return_when=asyncio.FIRST_COMPLETED)
            if not computing.done():
                await ending
                raise AnalysisCancelledError("The analysis has ended.")
            return computing.result()
        finally:
            for task in (computing, ending):
                task.cancel()
            await asyncio.gather(computing, ending, return_exceptions=True)

    async def _await_end(self) -> None:
        # Most steps are over before it is worth asking the store.
        await asyncio.sleep(0.1)
        async for _ in self._shared.signals.looks(topics.ended(self._analysis), math.inf):
            if not await to_thread(analyses.is_running, self._database, self._analysis):
                return
        # The coordinator is stopping, which is no end of the analysis.
        await asyncio.Future()

    async def _await_replies(self, number: int, turn: AsyncExitStack) -> tuple[rounds.Closed, bool]:
        """Also whether it still has its turn. That goes to another while no site is at work on the round."""
        shared, this = self._shared, (self._database, self._analysis, number)
        # The clocks start here, not when the round was stored: a site cannot answer a stopped coordinator.
        started, kept_turn = shared.pulse.clock, True
        while True:
            pause = min(1.0, shared.timeouts.site / 4)
            async for _ in shared.signals.looks(topics.round_over(self._analysis), pause):
                if closed := await to_thread(rounds.closed, *this):
                    return closed, kept_turn
            waited = rounds.Waited(time.time(), shared.pulse.clock - started, shared.pulse.unbroken)
            at_work = await to_thread(rounds.expire, *this, shared.timeouts, waited)
            if kept_turn and not at_work and shared.turns.are_wanted:
                await turn.aclose()
                kept_turn = False
