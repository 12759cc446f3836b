"""Whose analysis runs when, and what a cancel frees."""

import asyncio
import random
from dataclasses import replace

import psutil
import pytest

import fedinfer
from coordinator.plans.registry import METHODS
from coordinator.service import dispatch
from coordinator.service.planner_process import Begin, _Stepper
from coordinator.service.turns import Quotas, Turns
from tests.consortia import consortium
from tests.servers.processes import eventually, is_gone
from tests.service.test_analyses import JOB, STUDIES, answer_rounds

_rng = random.Random(1)
LONG = {
    "method": "rifl_summaries",
    "interval": "resampling",
    "resamples": 1200,
    "studies": [{"name": f"s{i}", "estimate": _rng.gauss(0, 3), "se": 1} for i in range(200)],
}
"""Minutes of work at the coordinator."""


def order_of_starts(at_once, analysts):
    """All arrive together, and each ends in the order that it began."""

    async def run():
        turns, started, most = Turns(at_once), [], []
        running = set()

        async def job(number, analyst):
            async with turns.turn(analyst):
                started.append(f"{analyst}{number}")
                running.add(number)
                most.append(len(running))
                await asyncio.sleep(0)
                running.remove(number)

        await asyncio.gather(*map(job, range(len(analysts)), analysts))
        assert not turns.are_wanted
        return " ".join(started), max(most)

    return asyncio.run(run())


@pytest.mark.parametrize(
    ("at_once", "analysts", "order", "most"),
    [
        (2, "aaaa", "a0 a1 a2 a3", 2),
        (2, "aaaab", "a0 a1 b4 a2 a3", 3),
        (1, "aaabbb", "a0 b3 a1 b4 a2 b5", 2),
    ],
)
def test_each_analyst_can_always_run_one_and_their_own_go_in_order(at_once, analysts, order, most):
    assert order_of_starts(at_once, analysts) == (order, most)


def test_a_waiter_that_is_cancelled_takes_no_turn_with_it():
    async def run():
        turns = Turns(1)

        async def job():
            async with turns.turn("a"):
                return "ran"

        async with turns.turn("a"):
            first, second, third = (asyncio.create_task(job()) for _ in range(3))
            await asyncio.sleep(0)
            first.cancel()
        # This one has been given the turn, and has yet to wake.
        second.cancel()
        return await third, turns.is_free("a")

    assert asyncio.run(run()) == ("ran", True)


def test_a_backlog_is_queued_and_another_analyst_goes_first(stopped_service):
    service = stopped_service.start(quotas=Quotas(at_once=1))
    agents, ana = service.agents(consortium()), service.client()
    first = ana.submit(JOB)
    agents[0].take()
    backlog = [ana.submit(JOB) for _ in range(3)]
    assert [analysis.status().queued for analysis in (first, *backlog)] == [False, True, True, True]
    assert "fedinfer_analyses_queued 3.0" in service.http(service.token()).get("/v1/metrics").text
    assert service.client("bo").submit(STUDIES).wait(60).method == "rifl_summaries"
    assert [assignment.analysis for assignment in agents[0].poll().assignments] == [first.id]
    assert not backlog[0].cancel().queued
    first.cancel()
    assert agents[0].take().analysis == backlog[1].id
    assert [analysis.status().queued for analysis in backlog] == [False, False, True]


def test_an_analysis_that_awaits_operators_gives_up_its_turn_and_ends_the_same(stopped_service):
    service = stopped_service.start(quotas=Quotas(at_once=1))
    agents, ana = service.agents(consortium()), service.client()
    waiting = ana.submit(JOB)
    answer_rounds(agents, 1)
    answer_rounds(agents[1:], 1)
    held = agents[0].take()
    agents[0].link.hold(held)
    assert ana.submit(STUDIES).wait(60).method == "rifl_summaries"
    agents[0].answer(held)
    assert waiting.wait(60) == fedinfer.analyze(JOB, consortium())


def test_an_analyst_over_the_quota_is_refused_but_not_for_a_repeat(stopped_service):
    service = stopped_service.start(quotas=Quotas(per_analyst=1))
    service.agents(consortium())
    http, key = service.http(service.token()), {"Idempotency-Key": "k"}
    first, again = (http.post("/v1/analyses", json=JOB, headers=key).json()["id"] for _ in range(2))
    assert first == again
    with pytest.raises(fedinfer.LimitError, match="Wait for one, or cancel one"):
        service.client().submit(JOB)
    service.client("bo").submit(JOB)
    service.client().analysis(first).cancel()
    assert len(service.client().analyses()) == 2
    service.client().submit(JOB)


def test_a_site_is_never_given_more_than_its_poll_can_list(service, monkeypatch):
    monkeypatch.setattr(dispatch, "_MOST_HELD", 3)
    monkeypatch.setattr(dispatch, "_MOST_IN_ANSWER", 2)
    agent, *_ = service.agents(consortium())
    running = [service.client().submit(JOB) for _ in range(4)]
    eventually(lambda: all(analysis.status().progress for analysis in running))
    held, counts = [], []
    for _ in range(3):
        given = [assignment.id for assignment in agent.poll(holding=held).assignments]
        held, counts = held + given, [*counts, len(given)]
    assert counts == [2, 1, 0]


def busy_planner():
    """The one that computes, where others that are only starting soon fall idle."""
    planners = [child for child in psutil.Process().children() if "planner" in " ".join(child.cmdline())]
    before = {planner: planner.cpu_times().user for planner in planners}
    return eventually(lambda: [p for p in planners if p.cpu_times().user > before[p] + 3])[0]


@pytest.mark.slow
def test_a_cancel_ends_the_computation_which_holds_up_no_one_meanwhile(service):
    client = service.client()
    long = client.submit(LONG)
    assert service.client("bo").submit(STUDIES).wait(60).method == "rifl_summaries"
    planner = busy_planner()
    assert long.cancel().state == "cancelled"
    eventually(lambda: is_gone(planner), 20)
    assert client.submit(STUDIES).wait(60).method == "rifl_summaries"


@pytest.mark.slow
@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_stopping_ends_a_computation_and_a_plan_that_dies_twice_fails(service):
    long = service.client().submit(LONG)
    service.client("bo").submit(STUDIES).wait(60)
    planner = busy_planner()
    service.stop()
    assert is_gone(planner)
    service.start()
    for _ in range(2):
        assert long.status().state == "running"
        service.client("bo").submit(STUDIES).wait(60)
        busy_planner().kill()
    with pytest.raises(fedinfer.FedinferError, match="crashed twice at the coordinator"):
        long.wait(60)


def test_an_unexpected_error_in_a_plan_is_passed_on_without_its_text(monkeypatch):
    def broken(spec, sites):
        raise RuntimeError("SECRET")

    monkeypatch.setitem(METHODS, "rifl_summaries", replace(METHODS["rifl_summaries"], plan=broken))
    fault = _Stepper().step(Begin(STUDIES))
    assert (fault.exception, fault.stack[-1].split()[-1]) == ("RuntimeError", "broken")
    assert "SECRET" not in repr(fault)
