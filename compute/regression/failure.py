"""Why a coefficient, or a whole fit, cannot be estimated."""

from typing import Literal

Cause = Literal["constant", "collinear", "separation"]

FailureCause = Literal[
    "no_events",
    "constant_outcome",
    "rare_outcome",
    "flat_objective",
    "no_overlap",
    "small_arm",
    "discrete_covariates",
    "perfect_fit",
    "separation",
    "no_variation",
    "not_converged",
    "tied_quantile",
    "extreme_quantile",
]


class FitFailure(Exception):
    """Nothing can be estimated from these rows. `columns` are the ones to blame, where any are."""

    def __init__(self, cause: FailureCause, columns: tuple[int, ...] = ()) -> None:
        super().__init__(cause, columns)
        self.cause = cause
        self.columns = columns

    def __str__(self) -> str:
        return f"{self.cause} (columns {list(self.columns)})" if self.columns else self.cause
