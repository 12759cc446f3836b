"""What handlers may ask of a guard, as it is answered where there is no policy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from compute.arrays import Floats
from compute.imputation.rows.dependence import Score
from compute.regression.fit import Fit
from compute.regression.safeguards import blurred_quantiles
from compute.regression.sample import Sample
from compute.scatter import Scatter
from compute.tally import Tally
from compute.weighting import UNLIMITED, Reach
from protocol.methods.design import Design, Model
from protocol.methods.tasks import Task
from site_agent.guards.aiming import points
from site_agent.guards.blurring.blur import Blur
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.memory import Clearance
from site_agent.guards.policy import Policy
from site_agent.guards.raw_rows import EVERYTHING, Usable
from site_agent.guards.selection.clearing import Asker
from site_agent.rows.incomplete.gaps import Gaps

if TYPE_CHECKING:
    from compute.transfer.rows.target import TargetFit

K = TypeVar("K", bound=Task[Any])

Visit = Callable[[Callable[[Sample], Any]], list[Any]]
"""Gives a function's value on each part of the rows."""


class NoGuard:
    """For a caller who holds the rows and gives no policy. `Guard` says what each method does."""

    most_values = 0
    """The distinct values that a tally must count, for `check_score` to tell whether enough rows differ."""
    row_policy: Policy | None = None
    """The policy for whatever counts rows, and cannot tell whose they are."""

    def secret(self) -> int:
        return 0

    def allows(self, column: str) -> bool:
        return True

    def admit(self, task: K, asker: Asker) -> K:
        return task

    def charge_column(self, model: Model) -> None:
        pass

    def vet(self, model: Model) -> None:
        pass

    def clearance(self, model: Model) -> Clearance:
        return Clearance()

    def usable(self, model: Model) -> Usable:
        return EVERYTHING

    def clear_incomplete(self, model: Model, candidates: Callable[[], Gaps]) -> tuple[Clearance, Usable]:
        return Clearance(), EVERYTHING

    def gap_scores(self, model: Model, scores: Mapping[str, Score]) -> dict[str, float]:
        return {name: score.z for name, score in scores.items()}

    def check_design(self, design: Design, rows: int) -> None:
        pass

    def check_points(
        self,
        family: str,
        coefficients: Sequence[Floats],
        scatter: Callable[[], Scatter],
        visit: Visit | None,
        observed: bool = True,
    ) -> None:
        pass

    def allow_own_intercept(self) -> None:
        """Only a total can have one that is fitted at the site, and only if it was reviewed for that."""
        raise SiteFault("unsupported_task", detail="The task fits the site's own intercept outside a total.")

    def compares_sites(self) -> bool:
        """Whether the squares of the site's sums may go into a total."""
        return False

    def events_in_total(self) -> int | None:
        """Those of the whole group, if the running task's answer goes into a total."""
        return None

    def check_predictor(self, family: str, eta: Floats, sample: Sample) -> None:
        """The steepness of a linear predictor of the asker's, on rows that are in memory."""
        self.check_points(
            family, [np.ones(1)], lambda: points.scatter_of(replace(sample, x=eta[:, None])), None
        )

    def sandwich(self, model: Model, plain: Floats, robust: Floats) -> Floats:
        return robust

    def rounding(self, model: Model, points: int = 1) -> float:
        return 0.0

    def blur(self, model: Model, question: str) -> Blur | None:
        return None

    def check_window(self, window: float, spread: float) -> None:
        pass

    def check_score(self, tally: Tally) -> Tally:
        return tally

    def check_weights(self, largest_share: float) -> None:
        pass

    def check_splines(self, knots: Mapping[str, Sequence[str]], visit: Visit) -> None:
        pass

    def reach(self, dimensions: int = 0) -> Reach:
        return UNLIMITED

    def quantile_fit(self, fit: Fit, sample: Sample) -> Fit:
        return replace(fit, coefficients=blurred_quantiles(fit, sample.x))

    def target_fit(self, fit: "TargetFit", sample: Sample) -> "TargetFit":
        return fit
