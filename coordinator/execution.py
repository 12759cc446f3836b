"""Step a plan through its rounds. Both `analyze` and the service drive this, with the same JSON."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from coordinator.plan import Findings, Sites
from coordinator.plans.registry import METHODS, report_of
from coordinator.policy_costs import account_for_policies
from protocol.errors import SpecError
from protocol.failures import Failure
from protocol.methods.registry import Request, parse_reply
from protocol.methods.spec import Spec, require_site_limit
from protocol.methods.tasks import Summary, Task
from protocol.result import Provenance, Result
from protocol.version import VERSION
from protocol.wording import did_you_mean, quoted


@dataclass(frozen=True)
class Round:
    number: int
    title: str
    requests: Mapping[str, str]
    """A `Request` as JSON, by site."""


def settle(spec: Spec, offered: Sequence[str]) -> Spec:
    """Fix what the job left open, the seed and the sites, so that it can be replayed."""
    for name in (*spec.named_sites, *(spec.sites or ())):
        if name not in offered:
            hint = did_you_mean(name, offered) or f" The sites are {quoted(offered) or 'none'}."
            raise SpecError(f"There is no site {name!r} with these data.{hint}")
    others = offered if spec.sites is None else spec.sites
    sites = sorted({*spec.named_sites, *(others if spec.takes_other_sites else ())})
    require_site_limit(len(sites), spec.most_sites)
    seed = secrets.randbelow(2**31) if spec.seed is None else spec.seed
    return spec.model_copy(update={"seed": seed, "sites": sites or spec.sites, "cautions": None})


class Execution:
    def __init__(self, spec: Spec, release: str = VERSION) -> None:
        """`spec` has been through `settle`. A replay names the `release` that first ran it."""
        self._spec = spec
        self._sites = Sites(
            spec.sites or (),
            needs_all=spec.on_site_loss == "fail",
            selection=spec.parsed_selection,
            release=release,
        )
        for caution in spec.cautions or ():
            self._sites.warn("coding_differs", caution)
        self._plan = METHODS[spec.method].plan(spec, self._sites)
        self._tasks: Mapping[str, Task[Any]] = {}
        self._requests: Mapping[str, str] = {}
        self._rounds = 0
        self._bytes = 0

    def advance(self, replies: Mapping[str, str], sent: Mapping[str, str] | None = None) -> Round | Result:
        """Give the plan the open round's replies (none at first), and compute up to its next step.

        A replay gives the stored requests as `sent`, once `same_requests` has accepted them.
        """
        self._sites.sent.update(self._tasks)
        for site, text in (sent or {}).items():
            if text != self._requests[site]:
                self._sites.sent[site] = Request.model_validate_json(text).task
                self._bytes += len(text.encode()) - len(self._requests[site].encode())
        self._bytes += sum(len(reply.encode()) for reply in replies.values())
        parsed: dict[str, Summary | Failure] = {
            site: parse_reply(replies[site], self._sites.sent[site]) for site in self._tasks
        }
        try:
            self._tasks = self._plan.send(parsed) if self._rounds else next(self._plan)
        except StopIteration as finished:
            return self._result(finished.value)
        self._rounds += 1
        # A task that goes to many sites is written out once.
        texts = {key: self._request(task) for key, task in {id(t): t for t in self._tasks.values()}.items()}
        self._requests = {site: texts[id(task)] for site, task in self._tasks.items()}
        self._bytes += sum(len(request.encode()) for request in self._requests.values())
        return Round(self._rounds, next(iter(self._tasks.values())).title, self._requests)

    def _request(self, task: Any) -> str:
        return Request(method=self._spec.method, dataset=self._spec.dataset or "", task=task).text()

    def _result(self, findings: Findings) -> Result:
        sites = self._sites
        if sites.left_out:
            count = f"{len(sites.left_out)} of {len(sites.reports)}"
            sites.warn(
                "sites_left_out", f"The result leaves out {count} sites. {sites.explain(sites.left_out)}"
            )
        account_for_policies(sites, findings.own_baselines)
        result = Result(
            method=self._spec.method,
            estimates=findings.estimates,
            comparisons=findings.comparisons,
            sites=list(sites.reports.values()),
            warnings=sites.warnings,
            details=findings.details.as_json(),
            provenance=Provenance(
                version=VERSION,
                seed=self._spec.settled_seed,
                spec=self._spec.model_dump(mode="json"),
                rounds=self._rounds,
                bytes=self._bytes,
                begun_by=None if sites.release == VERSION else sites.release,
            ),
        )
        if self._spec.exposure and (doubt := report_of(result).exposure_doubt()):
            sites.warn("exposure_not_found", doubt)
        return result.model_copy(update={"warnings": sites.warnings})
