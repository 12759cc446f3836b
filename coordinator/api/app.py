"""Put the routes together."""

from typing import TYPE_CHECKING

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from coordinator.api import (
    administrators,
    agents,
    analysts,
    dashboard,
    monitoring,
    problems,
    sign_on,
    studies,
    sub_path,
)
from coordinator.api.body_limit import limit_bodies
from coordinator.api.guards import RateLimits
from coordinator.service.runner import Runner
from protocol.version import VERSION

if TYPE_CHECKING:
    from coordinator.sign_on.flow import SignOn

_ROUTERS = (
    agents.router,
    agents.enrolment_router,
    analysts.viewing,
    analysts.analysing,
    studies.viewing,
    studies.analysing,
    studies.approving,
    administrators.router,
    monitoring.probes,
    monitoring.scraping,
    sign_on.entering,
    sign_on.leaving,
    dashboard.router,
    sub_path.router,
)


def create_app(runner: Runner, requests_per_second: float, provider: "SignOn | None" = None) -> FastAPI:
    # It brings the scripts of the /docs page, where FastAPI's would load them from the internet.
    app: FastAPI = FastAPIOffline(
        title="fedinfer",
        version=VERSION,
        lifespan=lambda _: runner.running(),
        redoc_url=None,
        docs_url=None,
        static_url=f"/{sub_path.DOCS_FILES}",
        # Relative to the description's own address, so that "Try it out" keeps a proxy's path.
        servers=[{"url": "."}],
        # With OpenTelemetry set up, FastAPI would export exceptions' texts, which may quote a summary.
        telemetry={"logs": False},
        responses=problems.DOCUMENTED,
    )
    app.state.runner = runner
    app.state.limits = RateLimits.of(requests_per_second)
    app.state.sign_on = provider
    app.add_middleware(limit_bodies)
    app.add_middleware(sub_path.mend_locations)
    for router in _ROUTERS:
        app.include_router(router)
    problems.answer_errors(app)
    return app
