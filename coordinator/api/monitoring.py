"""The routes that load balancers and Prometheus call."""

from fastapi import Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST
from sqlalchemy import select

from coordinator.api.guards import TheRunner, open_router, person_router
from coordinator.store import analyses, sites
from protocol.version import VERSION

probes = open_router("service")
scraping = person_router("service", "viewer")


@probes.get("/health")
async def health() -> dict[str, str]:
    """The process answers."""
    return {"status": "ok", "version": VERSION}


@probes.get("/ready")
def ready(runner: TheRunner) -> dict[str, str]:
    """503 unless the database answers too."""
    with runner.database.read() as connection:
        connection.execute(select(1))
    return {"status": "ready"}


@scraping.get("/metrics", response_class=PlainTextResponse)
def metrics(runner: TheRunner) -> Response:
    """In Prometheus's text format."""
    counts = analyses.count_by_state(runner.database)
    text = runner.metrics.text(counts, sites.list_sites(runner.database, runner.timeouts.site))
    return Response(text, media_type=CONTENT_TYPE_LATEST)
