"""Run an analysis in this process, through the same plans, handlers and messages as the service."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError
from threadpoolctl import ThreadpoolController

from coordinator.execution import Execution, Round, settle
from fedinfer._progress import OnProgress, reporter
from fedinfer._result import Result, deliver
from fedinfer._text import printable
from protocol.base import checked_name, explain
from protocol.errors import DataError, SpecError
from protocol.methods.registry import parse_spec
from protocol.methods.spec import Spec
from protocol.service.api import Progress
from site_agent.guards.faults import SiteFault
from site_agent.guards.policy import Policy
from site_agent.rows.access import Rows
from site_agent.rows.answering import Site
from site_agent.rows.partitioned.folder import Folder, parquet_files
from site_agent.rows.partitioned.storage import FolderStorage
from site_agent.rows.reading.formats.frames import table_from_frame
from site_agent.rows.reading.sources import read_table
from site_agent.rows.table import Table
from site_agent.settings.sources import Source
from site_agent.worker_messages import Answer, Job

Data = pd.DataFrame | str | os.PathLike[str] | Mapping[str, Any]
Agent = Callable[[Job], Answer]
Mapper = Callable[[Callable[[tuple[str, str]], Answer], Iterable[tuple[str, str]]], Iterator[Answer]]

log = logging.getLogger("fedinfer")

_SMALL_SITE_CELLS, _LARGE_SITE_CELLS, _HUGE_SITE_CELLS = 20_000, 200_000, 5_000_000


def analyze(
    spec: Spec | Mapping[str, Any],
    sites: Mapping[Any, Data | Table] | None = None,
    *,
    policy: Policy | Mapping[str, Any] | None = None,
    progress: bool | OnProgress = False,
) -> Result:
    """Run `spec` on data that the caller holds: for each site a data frame, a path, or a dataset's settings.

    No disclosure policy applies unless `policy` is given; `policy={}` is the agents' default one. Each
    call starts with no memory of earlier ones.
    `progress` is True for a display, or a function to call as sites answer.
    """
    job, data = parse_spec(spec), _by_name({} if sites is None else sites)
    if job.own_sites is not None and data:
        raise SpecError(f"This {job.method} job has no formula or no sites, and so takes no sites' data.")
    job = settle(job, list(data) if job.own_sites is None else job.own_sites)
    rules = _policy(policy)
    rows = {name: _rows(name, data[name], rules) for name in job.sites or () if name in data}
    agents = _agents(rows, job.dataset or "", rules)
    with reporter(progress) as report, _site_mapper(rows.values()) as for_each:
        text = _run(Execution(job), agents, for_each, report)
    return deliver(text)


def _agents(rows: Mapping[str, Rows], dataset: str, policy: Policy | None) -> dict[str, Agent]:
    agents: dict[str, Agent] = {name: Site({dataset: own}).answer for name, own in rows.items()}
    if policy is None or policy.secure_sum == "never":
        return agents
    from site_agent.secure.in_process import Peers

    peers = Peers(agents)
    return {name: peers.agent(name, dataset, policy, on_rows) for name, on_rows in agents.items()}


@contextmanager
def _site_mapper(sites: Iterable[Rows]) -> Iterator[Mapper]:
    """Large sites compute side by side. For small ones, threads cost more than they save, BLAS's too."""
    cores, cells = os.cpu_count() or 1, [rows.cells_in_memory for rows in sites]
    if cores < 2 or max(cells, default=0) < _SMALL_SITE_CELLS:
        yield map
        return
    workers = max(1, min(cores, sum(count >= _LARGE_SITE_CELLS for count in cells)))
    threads = cores // workers if max(cells) >= _HUGE_SITE_CELLS else 1
    with _libraries().limit(limits=threads), ThreadPoolExecutor(workers) as pool:
        yield pool.map if workers > 1 else map


@cache
def _libraries() -> ThreadpoolController:
    """Finding them is slow, so it is done once. scipy brings a BLAS of its own, which must be among them."""
    import_module("scipy.linalg")
    return ThreadpoolController()


def _run(execution: Execution, agents: Mapping[str, Agent], for_each: Mapper, report: OnProgress) -> str:
    details: list[str] = []
    try:
        step = execution.advance({})
        while isinstance(step, Round):
            replies: dict[str, str] = {}
            report(_progress(step, replies))
            answers = for_each(lambda pair: agents[pair[0]](Job("local", pair[1])), step.requests.items())
            for name, answer in zip(step.requests, answers, strict=True):
                replies[name] = answer.reply
                if answer.detail:
                    details.append(f"At {name!r}: {answer.detail}")
                report(_progress(step, replies))
            step = execution.advance(replies)
    except DataError as error:
        # The caller holds the rows, and so may see what an agent would keep in its own log.
        raise DataError("\n".join([str(error), *details])) from None
    return step.model_dump_json()


def _progress(step: Round, replies: Mapping[str, str]) -> Progress:
    waiting = [name for name in step.requests if name not in replies]
    return Progress(round=step.number, title=step.title, waiting=waiting, answered=list(replies))


def _by_name(sites: Mapping[Any, Data | Table]) -> dict[str, Data | Table]:
    if not isinstance(sites, Mapping):
        raise SpecError(
            f"`sites` must map each site's name to its data, and not be a {type(sites).__name__}."
        )
    named = {checked_name(str(name)): data for name, data in sites.items()}
    if len(named) < len(sites):
        raise SpecError("Two sites' names are the same once trimmed. Give each its own.")
    return named


def _policy(policy: Policy | Mapping[str, Any] | None) -> Policy | None:
    try:
        return None if policy is None else Policy.model_validate(policy)
    except ValidationError as error:
        raise SpecError(f"The policy is not valid: {explain(error.errors())}") from None


def _rows(name: str, data: Data | Table, policy: Policy | None) -> Rows:
    try:
        if isinstance(data, str | os.PathLike | Mapping):
            source = Source.model_validate(dict(data) if isinstance(data, Mapping) else Path(data))
            if source.path and source.path.is_dir():
                return Rows(
                    FolderStorage(Folder.open(parquet_files(source.path), source), source.dask), policy
                )
            data = read_table(source)
            for note in data.notes:
                log.warning("Note (%s): %s", name, printable(note.text))
        elif isinstance(data, pd.DataFrame):
            data = table_from_frame(data)
    except ValidationError as error:
        raise SpecError(f"Site {name!r}: {explain(error.errors())}") from None
    except (DataError, SiteFault) as error:
        raise DataError(f"Site {name!r}: {getattr(error, 'detail', error)}") from None
    if not isinstance(data, Table):
        raise SpecError(f"Site {name!r} needs a pandas data frame or a path, not a {type(data).__name__}.")
    return Rows.of(data, policy)
