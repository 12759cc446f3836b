"""The details of `htlgmm`."""

from pydantic import ConfigDict, Field, JsonValue

from coordinator.details import DesignDetails, StudyTest
from coordinator.hazards.details import CoxDetails
from coordinator.inference.borrowing import Borrowed
from protocol.base import Notice, Vector
from protocol.result import Estimate

METRIC_NAMES = {"auc": "AUC", "r2": "R²", "c_index": "c-index"}


class Validation(Notice):
    metric: str
    combined: float
    main_only: float
    lambdas: Vector
    losses: Vector
    shortfall: float | None = None
    step: float | None = None


class NestedValidation(Notice):
    metric: str
    folds: int
    combined: Estimate
    main_only: Estimate
    gain: Estimate
    step: float | None


class Tuning(Notice):
    model_config = ConfigDict(populate_by_name=True)

    strength: float | None = Field(alias="lambda")
    kernel: str
    kernel_weight: float


class PValues(Notice):
    raw: float
    adjusted: float | None


class HtlgmmDetails(CoxDetails):
    design: DesignDetails
    externals: dict[str, StudyTest | None]
    validation: Validation | None
    nested_validation: NestedValidation | None = None
    tuning: Tuning
    p_values: dict[str, PValues]
    borrowing: dict[str, Borrowed] | None = None
    predictor: dict[str, JsonValue]
    """The `Design` without its defaults, with which `Result.predict` reads new rows."""
