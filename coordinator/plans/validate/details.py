"""The details of `validate`."""

from pydantic import Field

from coordinator.details import DesignDetails, Details
from protocol.base import Notice
from protocol.result import Estimate


class RiskGroup(Notice):
    """Patients with a similar predicted risk: one point of a calibration plot."""

    rows: int
    predicted: float
    """Their mean risk."""
    observed: float
    """Their share with the event, and then its interval."""
    lower: float
    upper: float


class SiteFigures(Notice):
    events: int
    estimates: list[Estimate]
    calibration: list[RiskGroup] = Field(default_factory=list)
    blurred: bool
    """Whether its policy moved the estimates by a fraction of their standard errors."""
    coefficients: dict[str, float] | None = None
    """Those that the other sites fitted, if the model was fitted without each in turn."""


class ValidateDetails(Details):
    design: DesignDetails
    refitted: bool
    by_site: dict[str, SiteFigures]
    calibration: list[RiskGroup]
    """Over all sites. Empty for a Cox model, which predicts no risks."""
