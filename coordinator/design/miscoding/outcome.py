"""A binary outcome that some sites code the other way round."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from compute.arrays import Floats
from coordinator.design.agreement import Agreement
from coordinator.details import EstimateAndError
from coordinator.plan import Sites
from protocol.methods.fit import ModelFit
from protocol.methods.tasks import Summary
from protocol.wording import quoted

_LEAST_ROWS = 20
_LEAST_GAP = 2.0
"""In log odds: 27% against 73%. Case mix alone can make a smaller one, so there the effects must tell."""
_REMEDY = "Ask the operators which value is the event, and to `recode` the column alike."

Slopes = Mapping[str, Mapping[str, EstimateAndError]]
"""By term, then by site."""


def check_event_shares(agreement: Agreement, sites: Sites) -> None:
    if groups := _mirrored_shares(agreement):
        odd, usual = groups
        sites.warn(
            "coding_differs",
            f"The outcome {_column(agreement)!r} is an event in {_share(agreement, odd):.0%} of the rows at "
            f"{quoted(odd)}, but in {_share(agreement, usual):.0%} at {quoted(usual)}. Its coding may be "
            f"reversed. {_REMEDY}",
        )


def check_fits(fits: Mapping[str, Summary], agreement: Agreement, sites: Sites) -> None:
    slopes = {
        agreement.design.names[j]: {
            name: EstimateAndError(estimate=fit.coefficients[j], se=math.sqrt(fit.covariance[j][j]))
            for name, fit in fits.items()
            if isinstance(fit, ModelFit) and j not in fit.lost and fit.covariance[j][j] > 0
        }
        for j in agreement.slopes
    }
    check_directions(slopes, agreement, sites)


def check_directions(slopes: Slopes, agreement: Agreement, sites: Sites) -> None:
    """Near a risk of one half, the shares cannot tell. But a reversal also turns every effect round."""
    names = sorted({name for by_site in slopes.values() for name in by_site})
    if agreement.design.model.outcome != "binary" or len(names) < 2 or _mirrored_shares(agreement):
        return
    estimates, weights = np.zeros((2, len(names), len(slopes)))
    for j, by_site in enumerate(slopes.values()):
        for name, own in by_site.items():
            estimates[names.index(name), j], weights[names.index(name), j] = own.estimate, own.se**-2
    turned = _turned(estimates, weights)
    usual = [name for position, name in enumerate(names) if position not in turned]
    odd = [names[position] for position in turned if _could_mirror(agreement, [names[position]], usual)]
    if odd:
        sites.warn(
            "coding_differs",
            f"At {quoted(odd)} the effects on {_column(agreement)!r} are about the opposite of those at "
            f"{quoted(name for name in names if name not in odd)}. The outcome's coding may be reversed, or "
            f"that of the strongest covariate. {_REMEDY}",
        )


def _turned(estimates: Floats, weights: Floats) -> list[int]:
    """The sites whose slopes are the others' times about −1, provided that those others agree.

    Both arrays are (sites, terms). The weights are inverse variances, and zero where there is no estimate.
    """
    scores = estimates * np.sqrt(weights)
    sides = scores @ np.linalg.svd(scores, full_matrices=False)[2][0]
    sides *= np.sign(sides[0]) or 1
    usual = sides >= 0 if 2 * np.count_nonzero(sides >= 0) >= sides.size else sides < 0
    totals = weights[usual].sum(axis=0)
    variances = np.divide(1, totals, out=np.zeros(totals.size), where=totals > 0)
    common = (estimates * weights)[usual].sum(axis=0) * variances
    # Noise alone would give each term a square of its variance.
    if common**2 @ totals - np.count_nonzero(totals) < 12:
        return []
    information = np.maximum(weights @ common**2, 1e-12)
    multiples, errors = (estimates * weights) @ common / information, information**-0.5
    joint = np.sqrt(errors**2 + (weights**2 @ (common**2 * variances)) / information**2)
    if (np.abs(multiples - 1) > 0.5 + 3 * joint)[usual].any():
        return []
    is_turned = (multiples < -np.maximum(0.4, 1.8 * errors)) & (1 - multiples > 4 * joint)
    return [int(i) for i in np.flatnonzero(is_turned & (multiples > -1.5 - 3 * joint))]


def _mirrored_shares(agreement: Agreement) -> tuple[list[str], list[str]] | None:
    """The fewer sites and the rest, if a wide gap parts their risks and each side mirrors the other."""
    binary = agreement.design.model.binary
    names = [name for name, fact in agreement.facts.items() if fact.classes and fact.rows >= _LEAST_ROWS]
    if binary is None:
        return None
    ranked = sorted(names, key=lambda name: (_log_odds(agreement, [name]), name))
    for cut, (below, above) in enumerate(pairwise(ranked), 1):
        gap = _log_odds(agreement, [above]) - _log_odds(agreement, [below])
        noise = math.hypot(_error(agreement, [above]), _error(agreement, [below]))
        odd, usual = sorted((sorted(ranked[:cut]), sorted(ranked[cut:])), key=lambda side: (len(side), side))
        if gap > max(_LEAST_GAP, 5 * noise) and _could_mirror(agreement, odd, usual):
            return odd, usual
    return None


def _could_mirror(agreement: Agreement, odd: Sequence[str], usual: Sequence[str]) -> bool:
    own, other = _log_odds(agreement, odd), _log_odds(agreement, usual)
    noise = math.hypot(_error(agreement, odd), _error(agreement, usual))
    return abs(own + other) < min(0.8 + 3 * noise, abs(own - other) + 0.8 + noise)


def _counts(agreement: Agreement, names: Sequence[str]) -> tuple[float, float]:
    """Events and others, each with a half added so that the log odds are finite."""
    events = sum(agreement.facts[name].classes.get(agreement.design.event or "", 0) for name in names)
    return events + 0.5, sum(agreement.facts[name].rows for name in names) - events + 0.5


def _share(agreement: Agreement, names: Sequence[str]) -> float:
    events, others = _counts(agreement, names)
    return (events - 0.5) / (events + others - 1)


def _log_odds(agreement: Agreement, names: Sequence[str]) -> float:
    events, others = _counts(agreement, names)
    return math.log(events / others)


def _error(agreement: Agreement, names: Sequence[str]) -> float:
    return math.sqrt(sum(1 / count for count in _counts(agreement, names)))


def _column(agreement: Agreement) -> str:
    assert agreement.design.model.binary
    return agreement.design.model.binary.column
