"""For a 0/1 outcome: keep the estimate among the values that a risk, or a difference of two, can have."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from compute.transport.proportion import exact_interval
from coordinator.design.agreement import Agreement
from coordinator.plan import Sites
from coordinator.plans.transport.baseline import is_binary
from protocol.methods.transport import ArmBalance
from protocol.result import Estimate

_FEW_EVENTS = 10


@dataclass(frozen=True)
class Risks:
    rows: int
    effective_size: float
    """Of the weighted rows, over all arms."""
    is_difference: bool

    @classmethod
    def of(cls, agreement: Agreement, primary: str, arms: Sequence[ArmBalance]) -> "Risks | None":
        """None unless the outcome is 0 or 1."""
        facts = agreement.facts[primary]
        if (cell := facts.response) and not is_binary(
            np.array(cell.mean), np.array(cell.squares / cell.rows)
        ):
            return None
        return cls(facts.rows, sum(arm.effective_size for arm in arms), len(arms) > 1)

    def unweighted(self) -> "Risks":
        return replace(self, effective_size=self.rows)

    def of_arm(self, arm: ArmBalance) -> "Risks":
        return Risks(arm.rows, arm.effective_size, is_difference=False)

    @property
    def least(self) -> float:
        return -1.0 if self.is_difference else 0.0

    def bounded(self, row: Estimate, alpha: float) -> Estimate:
        """A risk on few events gets the exact interval, at the lesser of two effective sizes."""
        if row.estimate is None or row.se is None or row.lower is None or row.upper is None:
            return row
        estimate, lower, upper = (self._clipped(value) for value in (row.estimate, row.lower, row.upper))
        if not self.is_difference and (self.has_few_events(row) or (lower, upper) != (row.lower, row.upper)):
            implied = estimate * (1 - estimate) / row.se**2 if row.se else np.inf
            exact = exact_interval(estimate, min(implied or np.inf, self.effective_size), alpha)
            # The end that faces away from the bound is the one that few events make too short.
            lower = min(exact.lower, lower) if estimate > 0.5 else exact.lower
            upper = exact.upper if estimate > 0.5 else max(exact.upper, upper)
        p_value = row.p_value if self.is_difference else None
        return row.model_copy(
            update={"estimate": estimate, "lower": lower, "upper": upper, "p_value": p_value}
        )

    def warn(self, row: Estimate, sites: Sites) -> None:
        if row.estimate is not None and row.estimate != (edge := self._clipped(row.estimate)):
            sites.warn(
                "risk_out_of_range",
                f"The linear outcome model gives {row.estimate:.2g}, which is impossible for a 0/1 outcome, "
                f"so the estimate is set to {edge:.0f}. The primary site has too few events among patients "
                "like the population's. Use a commoner outcome, or a population nearer to that site's.",
            )

    def has_few_events(self, row: Estimate) -> bool:
        """Of the rarer outcome, among as many evenly weighted rows."""
        risk = row.estimate or 0.0
        return self.effective_size * min(risk, 1 - risk) < _FEW_EVENTS

    def _clipped(self, value: float) -> float:
        return min(max(value, self.least), 1.0)
