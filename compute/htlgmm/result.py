"""What a fit reports. Nothing here has a length that depends on the number of rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from compute.arrays import Floats
from compute.borrowing import Leverage

Loss = Literal["constant", "collinear"]
Metric = Literal["auc", "r2", "c_index"]


@dataclass(frozen=True)
class Coefficients:
    """Each (p,), in the data's units. `adjusted` is Benjamini and Hochberg's. NaN where none is valid."""

    estimates: Floats
    errors: Floats
    p_values: Floats
    adjusted: Floats
    leverage: Leverage | None = None
    """Given for a fit that borrows and has standard errors."""


@dataclass(frozen=True)
class TransportTest:
    """Wald's test that an external study and the main site share their reduced model's coefficients."""

    statistic: float
    freedom: int
    p_value: float


@dataclass(frozen=True)
class Validation:
    """Both fits' out-of-fold AUC, R² or c-index, and the combined fit's mean deviance at each λ tried.

    A Gaussian deviance is a share of the outcome's variance. With no penalty, the only λ is 0.
    """

    metric: Metric
    combined: float
    main_only: float
    shortfall: float
    """The combined fit's held-out deviance less the main-only fit's, in standard errors."""
    lambdas: Floats
    losses: Floats
    largest_share: float | None = None
    """Of the pairs behind a c-index, in one row."""


@dataclass(frozen=True)
class HtlFit:
    """`strength` is λ, for standardised columns and outcome. A `lost` column's estimate is 0."""

    combined: Coefficients
    main_only: Coefficients
    lost: Mapping[int, Loss]
    tests: tuple[TransportTest | None, ...]
    validation: Validation
    strength: float | None
    kernel: str
    kernel_weight: float
