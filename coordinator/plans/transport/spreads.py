"""Covariates whose spread differs between the populations. The weights balance means alone."""

import math
from collections.abc import Sequence

import numpy as np

from compute.normal import critical_value
from compute.transport.estimate import Moments, pool
from coordinator.design.agreement import Agreement
from coordinator.plan import Sites
from coordinator.plans.transport.baseline import Baseline, is_binary
from protocol.methods.transport import CrossFitPrimary
from protocol.wording import listing

_TOLERATED_RATIO = 1.2
"""Selection on a bounded or skewed covariate's mean changes its spread by about this much."""
_KURTOSIS = 9
"""An exponential's, since no fourth moments are known and laboratory values have long tails."""
_TEST_LEVEL = 0.05


def warn_of_spreads(
    task: CrossFitPrimary, agreement: Agreement, primary: str, tables: Sequence[Baseline], sites: Sites
) -> None:
    places, rows = _straight_numbers(task, agreement, primary), agreement.facts[primary].rows
    if not places:
        return
    error = math.sqrt((_KURTOSIS - 1) / 4 * (1 / rows + 1 / task.external_rows))
    limit = math.log(_TOLERATED_RATIO) + critical_value(_TEST_LEVEL / len(places)) * error
    # The primary rows in a combined population dilute the difference, and the bias with it.
    own = task.combined * rows / (rows + task.external_rows)
    found = []
    for place in places:
        variance = _external_variance(task, agreement, primary, tables, place)
        if not math.exp(-2 * limit) < own + (1 - own) * variance < math.exp(2 * limit):
            found.append(f"{variance**0.5:.2g} times for {agreement.design.names[task.columns[place]]!r}")
    if found:
        sites.warn(
            "spread_differs",
            "A covariate's standard deviation differs between the external population and the primary site: "
            f"{listing(found)}. The weights match only the means, so the estimate is biased if the outcome "
            "is curved in such a covariate, as a risk is. Add its square to the formula, as in I(age ** 2), "
            "or narrow the wider population.",
        )


def _straight_numbers(task: CrossFitPrimary, agreement: Agreement, primary: str) -> list[int]:
    """The places in `task.columns` of the numbers that vary, and whose curvature the model leaves out."""
    columns = agreement.design.columns
    single = {j: columns[j].parts[0] for j in task.columns if len(columns[j].parts) == 1}
    curved = {part.factor.column for part in single.values() if part.factor.power == 2}
    places = []
    for place, j in enumerate(task.columns):
        if j in single and single[j].level is None and single[j].factor.column not in curved:
            cell = agreement.moments(primary, j)
            flag = is_binary(np.array(cell.mean), np.array(cell.squares / cell.rows))
            if cell.squares and not flag and place not in task.smooth:
                places.append(place)
    return places


def _external_variance(
    task: CrossFitPrimary, agreement: Agreement, primary: str, tables: Sequence[Baseline], place: int
) -> float:
    """Over all the external rows, as a multiple of the primary site's."""
    j = task.columns[place]
    centre, spread = task.standardised.centers[j], task.standardised.spreads[j]
    parts = [Moments(table.rows, table.means[place], table.deviations[place] ** 2) for table in tables]
    for cell in (agreement.moments(name, j) for name in agreement.facts if name != primary):
        parts.append(Moments(cell.rows, (cell.mean - centre) / spread, cell.squares / cell.rows / spread**2))
    return float(pool(parts).variance)
