"""The routes that load balancers and Prometheus call."""

from fastapi import Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from coordinator.api.guards import TheRunner, open_router, person_router
from coordinator.store import analyses
from protocol.errors import UnreachableError
from protocol.version import VERSION

probes = open_router("service")
scraping = person_router("service", "viewer")


@probes.get("/health")
async def health() -> dict[str, str]:
    """The process answers."""
    return {"status": "ok", "version": VERSION}


@probes.get("/ready")
async def ready(runner: TheRunner) -> dict[str, str]:
    """503 unless the database takes a write within three seconds."""
    if trouble := await runner.pulse.trouble():
        raise UnreachableError(trouble)
    return {"status": "ready"}


@scraping.get("/metrics", response_class=PlainTextResponse)
def metrics(runner: TheRunner) -> Response:
    """In Prometheus's text format."""
    counts = analyses.count_by_state(runner.database)
    queued = analyses.count_queued(runner.database)
    text = runner.metrics.text(counts, queued, runner.sites())
    return Response(text, media_type=CONTENT_TYPE_LATEST)
