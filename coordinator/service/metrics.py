"""What one coordinator process counts, for Prometheus. No label holds a name or a value of anyone's."""

from collections.abc import Mapping, Sequence
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

from protocol.service.api import AnalysisState, SiteInfo

_ROUND_BUCKETS = (0.025, 0.1, 0.5, 2, 10, 60, 300, 3600)


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.refusals = Counter(
            "fedinfer_refusals", "Requests answered with an error.", ["code"], registry=registry
        )
        self.replies = Counter(
            "fedinfer_replies", "Replies received from sites.", ["kind"], registry=registry
        )
        self.round_seconds = Histogram(
            "fedinfer_round_seconds",
            "From opening a round to its last reply.",
            buckets=_ROUND_BUCKETS,
            registry=registry,
        )
        self._analyses = Gauge("fedinfer_analyses", "Analyses in the store.", ["state"], registry=registry)
        self._queued = Gauge(
            "fedinfer_analyses_queued", "Running analyses that await their turn.", registry=registry
        )
        self._sites = Gauge("fedinfer_sites", "Enrolled sites.", ["state"], registry=registry)

    def text(self, analyses: Mapping[str, int], queued: int, sites: Sequence[SiteInfo]) -> bytes:
        for state in get_args(AnalysisState):
            self._analyses.labels(state).set(analyses.get(state, 0))
        self._queued.set(queued)
        self._sites.labels("online").set(sum(site.online for site in sites))
        self._sites.labels("offline").set(sum(not site.online for site in sites))
        return generate_latest(self._registry)
