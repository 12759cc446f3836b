"""Put the routes together."""

from fastapi import FastAPI

from coordinator.api import administrators, agents, analysts, monitoring, problems
from coordinator.api.body_limit import limit_bodies
from coordinator.api.guards import RateLimits
from coordinator.runner import Runner
from protocol.version import VERSION

_ROUTERS = (
    agents.router,
    agents.enrolment_router,
    analysts.viewing,
    analysts.analysing,
    administrators.router,
    monitoring.probes,
    monitoring.scraping,
)


def create_app(runner: Runner, requests_per_second: float) -> FastAPI:
    app = FastAPI(
        title="fedinfer",
        version=VERSION,
        lifespan=lambda _: runner.running(),
        redoc_url=None,
        swagger_ui_oauth2_redirect_url=None,
        responses=problems.DOCUMENTED,
    )
    app.state.runner = runner
    app.state.limits = RateLimits.of(requests_per_second)
    app.add_middleware(limit_bodies)
    for router in _ROUTERS:
        app.include_router(router)
    problems.answer_errors(app)
    return app
