"""Marginal effects: each level's standardised risk, and the curve of a number."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from compute.arrays import Floats
from compute.normal import NormalEstimate, critical_value
from compute.pooled.inference import Estimated
from compute.pooled.margins import Standardisation
from coordinator.design.counterfactuals import Settings, settings_of
from coordinator.plan import Steps, normal_row
from coordinator.plans.pooled.coefficients import Coefficients
from coordinator.plans.pooled.details import CurvePoint, Margin
from coordinator.plans.pooled.members import Members
from protocol.errors import AnalysisError, SpecError
from protocol.failures import MEANINGS
from protocol.methods.margins import MOST_POINTS, PredictionSums, SumPredictions
from protocol.methods.pooled import PooledSpec
from protocol.result import Estimate
from protocol.wording import quoted


def requested(spec: PooledSpec, members: Members) -> dict[str, Settings]:
    """Before the fit, so that a slip costs no round."""
    found = {name: settings_of(members.agreement, name, list(members.rows)) for name in spec.margins}
    for name, settings in found.items():
        if settings.is_curve or spec.family == "cox":
            continue
        if spec.missing == "impute":
            raise SpecError(f"`margins` cannot standardise the risks of {name!r} over imputed values.")
        if members.layout.profiled:
            raise SpecError(
                "Protected sites keep their own intercepts, so there are no risks to standardise for "
                f"{name!r}. Set `site_intercepts` to false, or take it out of `margins`."
            )
        if len(settings.values) > MOST_POINTS:
            raise SpecError(f"`margins` takes at most {MOST_POINTS} levels, and {name!r} has more.")
    return found


@dataclass(frozen=True)
class Margins:
    members: Members
    found: Estimated
    coefficients: Coefficients
    alpha: float

    def of(self, requested: Mapping[str, Settings]) -> Steps[dict[str, Margin]]:
        if requested and self.coefficients.lost:
            lost = quoted(self.coefficients.names[j] for j in self.coefficients.lost)
            raise AnalysisError(f"`margins` needs every coefficient, and {lost} cannot be estimated.")
        margins = {}
        for name, settings in requested.items():
            if settings.is_curve or self.members.family == "cox":
                margins[name] = self._from_coefficients(settings)
            else:
                margins[name] = self._table(settings, (yield from self._standardised(name, settings)))
        return margins

    def _from_coefficients(self, settings: Settings) -> Margin:
        """Where the column interacts with others, this is at their means."""
        agreement, intercepts = self.members.agreement, self.members.layout.intercepts
        means = np.append(1.0, agreement.column_scales(self.members.rows)[0][agreement.slopes])
        gaps = (settings.maps - settings.maps[settings.reference]) @ means
        others = intercepts, len(self.coefficients.names) - len(self.members.layout.names)
        effects = [self.coefficients.combination(np.pad(gap[1:], others)) for gap in gaps]
        pairs = [(value, effect) for value, effect in zip(settings.values, effects, strict=True) if effect]
        reference = settings.values[settings.reference]
        if not settings.is_curve:
            return Margin(
                reference=reference, ratios=[self._ratio(str(v), effect) for v, effect in pairs[1:]]
            )
        curve = [
            CurvePoint(value=float(value), estimate=effect.estimate, **vars(effect.interval(self.alpha)))
            for value, effect in pairs
        ]
        return Margin(reference=reference, curve=curve)

    def _standardised(self, name: str, settings: Settings) -> Steps[Standardisation]:
        members, layout = self.members, self.members.layout
        maps, theta = self._on_parameters(name, settings), self.found.theta
        about = {
            "design": members.agreement.design,
            "standardised": layout.standardised,
            "family": members.family,
        }
        tasks = {
            site: SumPredictions.model_validate(about | {"points": (maps @ theta[own]).tolist()})
            for site, own in layout.positions.items()
        }
        replies = yield from members.sites.ask(tasks, forgiving=MEANINGS)
        if site := min(tasks.keys() - replies.keys(), default=None):
            raise AnalysisError(
                f"`margins` needs every site of the fit, and {site!r} gave no answer: "
                f"{members.sites.failures[site].sentence}."
            )
        gradients = np.zeros((len(maps), theta.size))
        for site, reply in replies.items():
            gradients[:, layout.positions[site]] += np.einsum("kij,ki->kj", maps, reply.gradients)
        parts = [*replies.values(), *self._certain(len(maps))]
        weight = sum(part.weight for part in parts)
        sums, variances, apart = np.sum(
            [(p.predictions, p.variances, p.difference_variances) for p in parts], axis=0
        )
        covariance = self.found.covariance[:-1, :-1]
        return Standardisation(
            sums / weight,
            gradients / weight,
            covariance,
            variances / weight**2,
            apart / weight**2,
            self.found.freedom,
        )

    def _certain(self, levels: int) -> list[PredictionSums]:
        """A site whose own intercept is infinite has its one outcome at any level, and its patients count."""
        agreement, zeros = self.members.agreement, [0.0] * levels
        return [
            PredictionSums(
                weight=agreement.facts[site].rows * self.members.mean_weight(site),
                predictions=[agreement.outcome_total(site) * self.members.mean_weight(site)] * levels,
                gradients=[],
                variances=zeros,
                difference_variances=zeros,
            )
            for site, report in self.members.sites.reports.items()
            if report.code == "no_events" and site in agreement.facts and not agreement.design.model.weights
        ]

    def _on_parameters(self, name: str, settings: Settings) -> Floats:
        """(K, p, p): each takes a site's θ to the one that predicts as if all its rows had that level."""
        scales, maps = self.members.layout.standardised, settings.maps
        if self.members.agreement.origins[0] is not None:
            raise SpecError(f"`margins` for {name!r} needs a model with an intercept.")
        to_units = np.diag(1 / np.array(scales.spreads))
        to_units[0] -= np.array(scales.centers) / scales.spreads
        found: Floats = np.linalg.inv(to_units) @ maps.mT @ to_units
        return found

    def _table(self, settings: Settings, found: Standardisation) -> Margin:
        levels = list(enumerate(map(str, settings.values)))
        has_ratios = self.members.family != "gaussian"
        return Margin(
            reference=settings.values[0],
            means=[self._mean(label, found.mean(k)) for k, label in levels],
            differences=[normal_row(label, found.difference(k), self.alpha) for k, label in levels[1:]],
            ratios=[self._ratio(label, found.log_ratio(k)) for k, label in levels[1:] if has_ratios],
        )

    def _mean(self, label: str, mean: NormalEstimate) -> Estimate:
        """Its interval is made on the model's own scale, and so stays in range."""
        value, reach = mean.estimate, critical_value(self.alpha, mean.freedom) * mean.se * np.array([-1, 1])
        lower, upper = value + reach
        if self.members.family == "poisson":
            lower, upper = value * np.exp(reach / value)
        elif self.members.family == "binomial":
            lower, upper = expit(logit(value) + reach / (value * (1 - value)))
        return Estimate(term=label, estimate=value, se=mean.se, lower=lower, upper=upper)

    def _ratio(self, label: str, log_ratio: NormalEstimate) -> Estimate:
        row = normal_row(label, log_ratio, self.alpha)
        return row.model_copy(
            update={key: math.exp(getattr(row, key)) for key in ("estimate", "lower", "upper")}
        )
