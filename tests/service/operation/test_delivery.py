"""An agent's polls and replies, through a filter that blocks some of them."""

import logging
import threading
from contextlib import ExitStack

import httpx
import pytest

import fedinfer
from coordinator.service import dispatch
from protocol.service.api import Assignment, Work
from site_agent.network import outbox, polling, retrying
from site_agent.network.checkup import check_agent
from site_agent.network.shift import Shift
from site_agent.network.vitals import Vitals
from site_agent.settings.agent_file import AgentConfig
from site_agent.state.audit_parts import read_audit
from tests.consortia import consortium
from tests.servers.processes import eventually
from tests.servers.proxy import Proxy

pytestmark = pytest.mark.parametrize("database", ["sqlite"], indirect=True)

JOB = {"method": "pooled", "family": "gaussian", "formula": "y ~ x"}


class Filter(Proxy):
    """Answers by itself, with the status that `fault` gives."""

    def forward(self, method, path, headers, body):
        if status := self.fault(method, path, body):
            self.traffic.append((status, body))
            return httpx.Response(status, text="<p>Blocked by policy</p>")
        return self._http.request(method, path, headers=headers, content=body)


class Link:
    """An agent's calls, without its workers."""

    def __init__(self, calls, cleanup):
        self.vitals, shift = Vitals(), Shift()
        self.backlog = self.vitals.backlog
        self.outbox = outbox.Outbox(calls, ["d"], self.backlog, shift, self.vitals)
        self.poller = polling.Poller(calls, ["d"], self.backlog, self.outbox, self.vitals)
        cleanup.callback(self.outbox.close)
        cleanup.callback(shift.ended.set)

    def take(self):
        new = self.poller.poll()
        for task in new:
            self.backlog.add(task)
        return new


@pytest.fixture
def filtered(service, monkeypatch):
    """A filter, the calls that go through it, and a running job with its first task and reply."""
    monkeypatch.setattr(retrying, "_LONGEST_PAUSE_SECONDS", 0.02)
    (agent,) = service.agents(consortium((0.5,)))
    analysis = service.client().submit(JOB)
    with Filter(service.url) as filter, ExitStack() as cleanup:
        link = Link(service.link("s0", filter.url), cleanup)
        (task,) = link.take()
        yield filter, link, analysis, task, agent.reply_to(task)


@pytest.mark.parametrize(("status", "method"), [(403, None), (413, None), (200, None), (405, "PUT")])
def test_the_analyst_is_told_of_a_reply_that_is_blocked(filtered, service, monkeypatch, status, method):
    monkeypatch.setattr(outbox, "_PATIENCE_SECONDS", 0)
    filter, link, analysis, task, reply = filtered
    filter.fault = lambda used, _, body: status if b"design_facts" in body or used == method else None
    link.outbox.send(task, reply)
    with pytest.raises(fedinfer.UnreachableError):
        link.poller.poll()
    with pytest.raises(fedinfer.AnalysisError, match="could not accept its reply"):
        analysis.wait(60)
    *_, decision, message = read_audit(service.folder / "s0")
    assert (decision["decision"], "invalid_reply" in message["message"]) == ("undeliverable", True)


def test_a_reply_outlasts_an_outage_of_any_length(filtered, monkeypatch):
    monkeypatch.setattr(outbox, "_PATIENCE_SECONDS", 0)
    filter, link, analysis, task, reply = filtered
    filter.fault = lambda *_: 502
    link.outbox.send_alone(task, reply)
    eventually(lambda: len(filter.traffic) > 12)
    filter.fault = lambda *_: None
    eventually(lambda: analysis.status().progress.round == 2)
    assert link.vitals.status().undeliverable == 0


def test_a_withdrawn_reply_is_not_tried_again(filtered, monkeypatch):
    monkeypatch.setattr(outbox, "_PATIENCE_SECONDS", 1e9)
    filter, link, analysis, task, reply = filtered
    filter.fault = lambda method, *_: 403 if method == "PUT" else None
    link.outbox.send_alone(task, reply)
    eventually(lambda: filter.traffic)
    analysis.cancel()
    link.take()
    closing = threading.Thread(target=link.outbox.close)
    closing.start()
    closing.join(60)
    assert not closing.is_alive()


class Coordinator:
    """Gives every open task that a poll does not list, behind a filter that may limit the list."""

    def __init__(self, count, most):
        self.most = most
        self.open = {
            f"{k:x}": Assignment(id=f"{k:x}", analysis="a", analyst="ana", round=1, request="")
            for k in range(count)
        }

    def poll(self, poll, replies):
        if len(poll.holding) > self.most:
            raise fedinfer.LimitError("413")
        listed = set(poll.holding)
        given = [task for id, task in self.open.items() if id not in listed]
        return Work(assignments=given, withdrawn=list(listed - self.open.keys()))


@pytest.mark.parametrize("most", [10_000, 500])
def test_a_backlog_that_no_poll_can_list_is_taken_once_and_can_be_withdrawn(database, most):
    coordinator = Coordinator(10_500, most)
    with ExitStack() as cleanup:
        link = Link(coordinator, cleanup)
        assert len(link.take()) == 10_500
        assert retrying.persistently(link.take, threading.Event()) == []
        assert link.poller.is_overfull
        coordinator.open = {id: coordinator.open[id] for id in ("1", f"{10_499:x}")}
        assert link.take() == []
        assert link.backlog.ids() == list(coordinator.open)


def test_tasks_that_neither_a_poll_nor_its_answer_can_list_are_kept(filtered, service, monkeypatch):
    filter, link, *_ = filtered
    running = [service.client().submit(JOB) for _ in range(3)]
    eventually(lambda: all(analysis.status().progress for analysis in running))
    assert len(link.take()) == 3
    held = link.backlog.ids()
    monkeypatch.setattr(polling, "_FEW_LISTED", 1)
    monkeypatch.setattr(dispatch, "_MOST_IN_ANSWER", 1)
    filter.fault = lambda *_: 502
    with pytest.raises(fedinfer.UnreachableError):
        link.take()
    filter.fault = lambda *_: None
    assert link.take() == []
    assert link.backlog.ids() == held

    late = service.client("bo").submit(JOB)
    assert [task.analysis for task in eventually(link.take)] == [late.id]


def test_the_log_has_each_change_of_cause_and_the_recovery(database, caplog, monkeypatch):
    monkeypatch.setattr(retrying, "_FIRST_PAUSE_SECONDS", 0)
    causes = ["refused", "refused", "403", "403", "refused"]

    def call():
        if causes:
            raise fedinfer.UnreachableError(causes.pop(0))

    with caplog.at_level(logging.INFO, "fedinfer.agent"):
        retrying.persistently(call, threading.Event())
    assert [getattr(line, "cause", None) for line in caplog.records] == ["refused", "403", "refused", None]


@pytest.mark.parametrize("is_enrolled", [True, False])
@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (lambda *_: None, "ok      GET, POST and PUT reach the coordinator, also with 2 MiB"),
        (lambda method, *_: method == "PUT" and 403, "allow PUT requests"),
        (lambda method, *_: method == "POST" and 200, "allow POST requests"),
        (lambda method, path, body: len(body) > 2**20 and 413, "allow the large replies"),
    ],
)
def test_check_finds_what_a_filter_blocks(service, is_enrolled, fault, said):
    if is_enrolled:
        service.link("s").enrol(service.invite("s"))
    with Filter(service.url, fault) as filter:
        settings = {"state_dir": service.folder / "s", "datasets": {"d": "unused.csv"}, "invitation": "x"}
        lines, has_failed = [], False
        try:
            lines += check_agent(AgentConfig(coordinator=filter.url, **settings), False, 2)
        except fedinfer.ConfigError:
            has_failed = True
    assert said in "\n".join(lines)
    assert has_failed == ("allow" in said)
