"""The details of `pooled`."""

from coordinator.details import DesignDetails, Details, StudyTest
from protocol.base import Notice, Vector


class Iterate(Notice):
    algorithm: str
    objective: float
    estimates: Vector


class PooledDetails(Details):
    """A combination of published studies alone has only `externals`."""

    design: DesignDetails | None = None
    algorithm: str | None = None
    iterations: int | None = None
    trace: list[Iterate] | None = None
    sigma: float | None = None
    externals: dict[str, StudyTest | None]
