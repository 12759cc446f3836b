"""The vote on a non-linear function of the coefficients (section 5.1)."""

from dataclasses import dataclass, replace

import numpy as np

from compute.rifl.anchor import Anchor, prevailing_point
from compute.rifl.guaranteed import Claims, guaranteed_interval
from compute.rifl.inference import Evidence, Settings
from coordinator.details import EstimateAndError
from coordinator.inference.coefficient_functions import CoefficientFunction, Expansion
from coordinator.plan import Sites
from coordinator.plans.rifl.details import TermVote
from coordinator.plans.rifl.panel import Panel
from coordinator.plans.rifl.rescaling import Rescaling
from coordinator.plans.rifl.verdict import Verdict, quorum_of, reach_verdict
from protocol.methods.rifl import VotingSpec

_MOST_UNCERTAINTY = 0.4
"""Of a denominator, which then lies about five standard errors from zero."""
_MOST_CURVATURE = 0.35
"""The relative change of the slope over one standard error, about as for a ratio with that denominator."""


@dataclass(frozen=True)
class FunctionVerdict:
    inner: Verdict
    """On the tangent of what the `rescaling` is applied to."""
    rescaling: Rescaling
    site_estimates: dict[str, EstimateAndError]
    """Each site's own value and delta-method error, where it has them."""

    def vote(self, inner: TermVote) -> TermVote:
        return self.rescaling.vote(inner).model_copy(update={"site_estimates": self.site_estimates})


def vote_on_function(
    name: str, function: CoefficientFunction, panel: Panel, spec: VotingSpec, settings: Settings, sites: Sites
) -> FunctionVerdict | None:
    """None, with a warning, if the function has no interval."""
    columns, (rescaling, inner) = function.columns, Rescaling.split(function)
    voters, units = panel.voters(columns), panel.units[columns]
    standardised, spreads = panel.block(columns)
    estimates, covariances = standardised / units, spreads / np.outer(units, units)
    quorum, likeness = quorum_of(spec, panel.rows[voters]), panel.likeness(columns)
    anchor = prevailing_point(estimates, covariances, quorum)

    def evidence(tangent: Expansion) -> Evidence:
        found = panel.evidence(dict(zip(columns, tangent.gradient.tolist(), strict=True)))
        return replace(found, estimates=tangent.value + (estimates - anchor.point) @ tangent.gradient)

    def uncertainty(pole: Expansion) -> float:
        """Its interval's half-width over its middle. From 1 on, some majority could put it at zero."""
        found = evidence(pole)
        hull = guaranteed_interval(
            Claims(found.estimates, found.errors, likeness), quorum, spec.alpha
        ).union.hull
        return 1.0 if 0 in hull else hull.width / abs(hull.lower + hull.upper)

    tangent = inner.at(anchor.point)
    poles = [pole for pole in inner.poles(anchor.point) if pole.gradient.any()]
    if not tangent.is_finite or (worst := max(map(uncertainty, poles), default=0.0)) >= 1:
        _warn_of_pole(name, sites)
        return None
    if not tangent.standard_error(anchor.covariance):
        sites.warn("term_not_estimable", f"The function {name!r} does not change with the coefficients.")
        return None
    names = panel.named(voters)
    verdict = reach_verdict(name, names, panel.rows[voters], evidence(tangent), spec, settings, likeness)
    pieces = verdict.pieces(spec.interval)
    if not rescaling.image(pieces[0].lower, pieces[-1].upper):
        _warn_of_pole(name, sites)
        return None
    if worst > _MOST_UNCERTAINTY or _curvature(tangent, anchor) > _MOST_CURVATURE:
        _warn_of_curve(name, worst, sites)
    own = zip(names, map(function.at, estimates), covariances, strict=True)
    return FunctionVerdict(
        verdict,
        rescaling,
        {
            site: EstimateAndError(estimate=found.value, se=se)
            for site, found, covariance in own
            if found.is_finite and np.isfinite(se := found.standard_error(covariance))
        },
    )


def _curvature(tangent: Expansion, anchor: Anchor) -> float:
    """The size of the Hessian over that of the gradient, with the coefficients in standard errors."""
    bend = tangent.hessian @ anchor.covariance
    return float(np.sqrt(abs(np.trace(bend @ bend)))) / tangent.standard_error(anchor.covariance)


def _warn_of_pole(name: str, sites: Sites) -> None:
    sites.warn(
        "term_not_estimable",
        f"The function {name!r} has no interval: for coefficients that fit the data, it divides by zero, "
        "takes the log or root of a negative number, or overflows. Ask for its parts instead.",
    )


def _warn_of_curve(name: str, uncertainty: float, sites: Sites) -> None:
    cause = "it is far from linear in the coefficients, over the values that fit the data"
    if uncertainty > _MOST_UNCERTAINTY:
        cause = f"a denominator, or the argument of a log or root, is uncertain by ±{uncertainty:.0%}"
    sites.warn(
        "delta_method_doubtful",
        f"The interval of {name!r} may be too narrow: {cause}. Ask for its parts instead, or for a contrast.",
    )
