"""Sites under a policy that remember their analyses, as agents do, but in the caller's process."""

import itertools
import json
from dataclasses import dataclass
from pathlib import Path

import fedinfer
from coordinator.execution import Execution, Round, settle
from protocol.methods.registry import Request, parse_spec
from site_agent.guards.disclosure import Records
from site_agent.rows.access import Rows
from site_agent.rows.answering import Site
from site_agent.rows.partitioned.folder import Folder, parquet_files
from site_agent.rows.partitioned.storage import FolderStorage
from site_agent.rows.reading.formats.frames import table_from_frame
from site_agent.rows.storage import TableStorage
from site_agent.secure.in_process import Peers
from site_agent.settings.sources import ReadOptions
from site_agent.state.ledger import Ledger
from site_agent.worker_messages import Job


@dataclass(frozen=True)
class Exchange:
    site: str
    task: dict
    reply: dict


class Guarded:
    def __init__(self, data, **policy):
        self.policy = fedinfer.Policy(**policy)
        self.ledgers = {name: Ledger(None) for name in data}
        self.peers = Peers(data)
        self.analysis, self.mandates = None, {}
        self.rows, self.exchanges, self._numbers = {}, [], itertools.count()
        for name, rows in data.items():
            self.load(name, rows)

    def load(self, name, rows, guarded=True, **rules):
        """As after a restart, or a new export. `rows` is a data frame or a folder of Parquet files."""
        storage = (
            FolderStorage(Folder.open(parquet_files(rows), ReadOptions()), None)
            if isinstance(rows, Path)
            else TableStorage(table_from_frame(rows))
        )
        self.rows[name] = Rows(
            storage,
            self.policy.model_copy(update=rules) if guarded else None,
            records=Records(self.ledgers[name], "d"),
        )

    def run(self, job, analyst="ana", tamper=lambda number, requests: requests):
        """The result. `exchanges` then has what its bundle would. `tamper` alters a round's requests."""
        execution = Execution(settle(parse_spec({"seed": 1, "dataset": "d"} | job), list(self.rows)))
        analysis, self.exchanges = str(next(self._numbers)), []
        self.analysis, step = analysis, execution.advance({})
        while isinstance(step, Round):
            requests = tamper(step.number, dict(step.requests))
            replies = {name: self._answer(name, analysis, text, analyst) for name, text in requests.items()}
            step = execution.advance(replies)
        return fedinfer.Result.model_validate_json(step.model_dump_json())

    def describe(self, name, job):
        """The job as far as this site's first reply, which settles its rows there."""
        execution = Execution(settle(parse_spec({"seed": 1, "dataset": "d"} | job), list(self.rows)))
        analysis, self.exchanges, replies = str(next(self._numbers)), [], {}
        while name not in replies:
            requests = execution.advance(replies).requests
            replies = {site: self._answer(site, analysis, text, "ana") for site, text in requests.items()}
        return json.loads(replies[name])

    def ask(self, name, task, method):
        """One task, as a dishonest coordinator might send it."""
        text = Request(method=method, dataset="d", task=task).text()
        return json.loads(self._answer(name, str(next(self._numbers)), text, "ana"))

    def send(self, name, request):
        """One more request, as JSON data, in the analysis that ran last."""
        return json.loads(
            self._answer(name, self.analysis, json.dumps(request, separators=(",", ":")), "ana")
        )

    def replies(self, site, kind):
        return [e.reply for e in self.exchanges if e.site == site and e.reply["kind"] == kind]

    def _answer(self, name, analysis, request, analyst):
        answer, policy = (
            Site({"d": self.rows[name]}, ledger=self.ledgers[name]).answer,
            self.rows[name].policy,
        )
        if policy:
            answer = self.peers.agent(name, "d", policy, answer)
        reply = answer(Job(analysis, request, analyst=analyst, mandate=self.mandates.get(name))).reply
        self.exchanges.append(Exchange(name, json.loads(request)["task"], json.loads(reply)))
        return reply
