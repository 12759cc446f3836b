"""Put the routes together."""

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from coordinator.api import administrators, agents, analysts, dashboard, monitoring, problems, studies
from coordinator.api.body_limit import limit_bodies
from coordinator.api.guards import RateLimits
from coordinator.runner import Runner
from protocol.version import VERSION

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
    dashboard.router,
)


def create_app(runner: Runner, requests_per_second: float) -> FastAPI:
    # Its /docs page brings its own scripts, where FastAPI's would load them from the internet.
    app: FastAPI = FastAPIOffline(
        title="fedinfer",
        version=VERSION,
        lifespan=lambda _: runner.running(),
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        # With OpenTelemetry set up, FastAPI would export exceptions' texts, which may quote a summary.
        telemetry={"logs": False},
        responses=problems.DOCUMENTED,
    )
    app.state.runner = runner
    app.state.limits = RateLimits.of(requests_per_second)
    app.add_middleware(limit_bodies)
    for router in _ROUTERS:
        app.include_router(router)
    problems.answer_errors(app)
    return app
