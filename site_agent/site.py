"""A site answering requests. Every byte that leaves it, in-process or over HTTP, is made here."""

import logging
import threading
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

from pydantic import BaseModel, ValidationError

from protocol.design import Model
from protocol.failures import Failure
from protocol.registry import Request, reply_text
from protocol.tasks import Summary
from site_agent.dataset import Dataset
from site_agent.faults import SiteFault
from site_agent.handlers.registry import HANDLERS

log = logging.getLogger("fedinfer.site")

_REMEMBERED_ANALYSES = 10_000


@dataclass(frozen=True)
class Answer:
    reply: str
    """A summary or a failure, as JSON."""
    fault: SiteFault | None = None
    """The failure with its detail, for the site's own eyes."""


class Site:
    def __init__(self, datasets: Mapping[str, Dataset]) -> None:
        self.datasets = datasets
        self._versions: dict[str, Hashable] = {}
        self._lock = threading.Lock()

    def answer(self, analysis: str, request: str) -> Answer:
        """Never raises: an exception's text may hold data, so it goes to the local log alone."""
        try:
            return Answer(reply_text(self._summarise(analysis, request)))
        except SiteFault as fault:
            return Answer(reply_text(fault.failure), fault)
        except Exception:
            log.exception("A task of analysis %s failed unexpectedly", analysis)
            return Answer(reply_text(Failure(code="internal_error")))

    def _summarise(self, analysis: str, text: str) -> Summary:
        try:
            request = Request.model_validate_json(text)
        except ValidationError as error:
            raise SiteFault("unsupported_task", detail=str(error)) from error
        if request.dataset not in self.datasets:
            raise SiteFault("unknown_dataset")
        rows = self.datasets[request.dataset].current()
        if self._first_version(analysis, rows.version) != rows.version:
            raise SiteFault("data_changed")
        if not request.task.penalises and any(model.penalised for model in _models(request.task)):
            raise SiteFault(
                "unsupported_task", detail="An unpenalised task claimed the policy of a penalised one."
            )
        return HANDLERS[type(request.task)](request.task, rows)

    def _first_version(self, analysis: str, version: Hashable) -> Hashable:
        with self._lock:
            if len(self._versions) >= _REMEMBERED_ANALYSES:
                del self._versions[next(iter(self._versions))]
            return self._versions.setdefault(analysis, version)


def _models(message: BaseModel) -> Iterator[Model]:
    """The models that a task holds, at any depth."""
    for _, value in message:
        if isinstance(value, Model):
            yield value
        elif isinstance(value, BaseModel):
            yield from _models(value)
