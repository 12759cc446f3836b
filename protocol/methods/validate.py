"""The job `validate`, and its messages."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from pydantic import NonNegativeFloat, PositiveInt, model_validator

from protocol.base import Message, Vector
from protocol.methods.design import Design, Standardised
from protocol.methods.histogram import Histogram
from protocol.methods.scoring import SHARED_FIELDS, ScoredFamily, ScoringModel, as_mapping
from protocol.methods.spec import Guide, Spec
from protocol.methods.tasks import Summary, Task

SCORE_STEP, SCORE_CELLS = 0.01, 2_401
"""The grid of log odds, with zero in its middle."""
SLOPES = (-0.5, 0.0, 0.2, 0.5, 1.0, 1.5, 2.5, 4.0)
"""The calibration slopes at which a site evaluates a Cox model."""


class ValidateSpec(Spec):
    """How well a logistic or Cox model predicts, at each site and overall."""

    guide = Guide(
        title="Validate a prediction model",
        question="How well does a prediction model do at each site?",
        assumption="each site records the outcome and the predictors as the model means them",
        citation="The AUC with DeLong's variance, Harrell's c, and calibration by Cox's slope and intercept.",
        example={"model": {"family": "binomial", "formula": "readmitted ~ age + diabetes + treated"}},
    )

    method: Literal["validate"] = "validate"
    model: ScoringModel
    """A result, or `{family, formula, coefficients}`. Without coefficients, as for a `pooled` job, each site
    gets the model that the other sites fit."""

    @property
    def formula(self) -> str:
        return self.model.formula

    @model_validator(mode="before")
    @classmethod
    def _take_rows_of_job(cls, data: Any) -> Any:
        job = as_mapping(data.get("model")) if isinstance(data, Mapping) else None
        if not isinstance(job, Mapping) or "method" not in job or "provenance" in job:
            return data
        stated = {name: job[name] for name in SHARED_FIELDS if job.get(name)}
        if clash := [name for name, value in stated.items() if data.get(name) and data[name] != value]:
            raise ValueError(f"`{clash[0]}` differs between the job and its `model`; give it once")
        return {**data, **stated}


class Figure(Message):
    estimate: float
    se: NonNegativeFloat


class RiskFigures(Message):
    """Of a logistic model. A figure is None if the rows cannot give it."""

    auc: Figure | None = None
    brier: Figure
    calibration_slope: Figure | None = None
    calibration_intercept: Figure | None = None
    events: Histogram
    others: Histogram
    """The rows with and without the event, by their predicted log odds."""


class HazardFigures(Message):
    """Of a Cox model."""

    c_index: Figure | None = None
    pairs: NonNegativeFloat
    """Those in which it is known who had the event first."""
    calibration_slope: Figure | None = None
    gradients: Vector
    curvatures: Vector
    """Of the negative partial log-likelihood, at each of the `SLOPES`."""


class Performance(Summary):
    kind: Literal["performance"] = "performance"
    rows: PositiveInt
    risks: RiskFigures | None = None
    hazards: HazardFigures | None = None
    blurred: bool = False
    """Whether the figures have been moved by a fraction of their standard errors."""


class ScoreModel(Task[Performance]):
    title: ClassVar[str] = "scoring the model"
    answer: ClassVar[type[Summary]] = Performance
    hides_total: ClassVar[bool] = True
    kind: Literal["score_model"] = "score_model"
    design: Design
    standardised: Standardised
    family: ScoredFamily
    point: Vector

    def fits(self, summary: Performance) -> bool:
        risks, hazards = summary.risks, summary.hazards
        if self.family == "cox":
            lengths = hazards and (len(hazards.gradients), len(hazards.curvatures))
            return not risks and lengths == (len(SLOPES), len(SLOPES))
        return (
            risks is not None
            and not hazards
            and len(risks.events.blocks) == len(risks.others.blocks) == SCORE_CELLS
            and risks.events.rows + risks.others.rows == summary.rows
        )
