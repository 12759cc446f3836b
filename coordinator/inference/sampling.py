"""What clusters and sampling weights leave a sandwich variance to rest on, and how to allow for that."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from compute.normal import critical_value
from coordinator.design.agreement import Agreement
from coordinator.details import SamplingDetails
from coordinator.plan import Sites
from protocol.methods.fit import ModelFit
from protocol.wording import quoted

AMPLE_CLUSTERS = 20
_MOST_UNEVEN = 4.0
_LEAST_CLUSTERS, _LEAST_CLUSTERS_PER_COLUMN = 6, 2
_SCREEN_LEVEL = 0.01
"""That of the tests by which sites vote. Their tails need a wider margin than an interval's do."""


@dataclass(frozen=True)
class Support:
    """Of some sites together. Without clusters each row is one."""

    clusters: int
    unevenness: float
    effective: float
    """(ΣW²)² / ΣW⁴ over the clusters' total weights W: Satterthwaite's count for a sum of their squares."""
    parameters: int

    @classmethod
    def of(
        cls, agreement: Agreement, sites: Iterable[str], parameters: int | None = None
    ) -> "Support | None":
        """None for independent rows of equal weight."""
        facts = [
            (fact.rows, fact.sampling) for fact in map(agreement.facts.__getitem__, sites) if fact.sampling
        ]
        if not facts:
            return None
        counts, unevenness, effective, totals = np.array(
            [(s.clusters, s.unevenness, s.effective, rows * s.mean_weight) for rows, s in facts]
        ).T
        squares = (totals / totals.sum()) ** 2 / counts * unevenness
        whole = squares.sum() ** 2 / (squares**2 / effective).sum()
        return cls(
            int(counts.sum()),
            float(counts.sum() * squares.sum()),
            float(whole),
            parameters or len(agreement.design.columns),
        )

    @property
    def correction(self) -> float:
        """G / (G − 1), on the sandwich."""
        return self.clusters / max(self.clusters - 1, 1)

    @property
    def freedom(self) -> float:
        """Of the t distribution. A term that varies within clusters costs them none, so half always stay."""
        return max(self.effective - self.parameters, (self.effective - 1) / 2, 1.0)


def sampling_details(
    agreement: Agreement, support: Support | None, has_freedom: bool = False
) -> dict[str, Any]:
    """As a field of a method's details, which stays unset for plain rows."""
    if support is None:
        return {}
    model = agreement.design.model
    details = SamplingDetails(
        cluster=model.cluster,
        weights=model.weights.column if model.weights else None,
        clusters=support.clusters if model.cluster else None,
        effective_size=support.clusters / support.unevenness,
        df=support.freedom if has_freedom else None,
    )
    return {"sampling": details}


def leave_out_few_clusters(agreement: Agreement, sites: Sites) -> None:
    """For a method that weighs each site by its own standard error, which must not be tiny by luck."""
    least = max(_LEAST_CLUSTERS, _LEAST_CLUSTERS_PER_COLUMN * len(agreement.design.columns))
    for name in sites.active if agreement.design.model.cluster else ():
        if (sampling := agreement.facts[name].sampling) and sampling.clusters < least:
            sites.exclude(
                name,
                "too_few_clusters",
                f"it has fewer than the {least} clusters that its own standard errors need; `pooled` can "
                "use it",
            )


def corrected_fits(
    fits: Mapping[str, ModelFit], agreement: Agreement, sites: Sites, as_known: bool = False
) -> dict[str, ModelFit]:
    """With each site's small-sample correction. A variance that will be taken `as_known` grows by (t/z)²."""
    supports = {name: Support.of(agreement, [name]) for name in fits}
    corrected = dict(fits)
    for name, support in supports.items():
        if support:
            widening = critical_value(_SCREEN_LEVEL, support.freedom) / critical_value(_SCREEN_LEVEL)
            factor = support.correction * (widening**2 if as_known else 1)
            covariance = (factor * np.array(fits[name].covariance)).tolist()
            corrected[name] = fits[name].model_copy(update={"covariance": covariance})
    warn_of_support({name: support for name, support in supports.items() if support}, agreement, sites)
    return corrected


def warn_of_support(supports: Mapping[str, Support], agreement: Agreement, sites: Sites) -> None:
    """`supports` is by site, or has one entry with no name for the pooled rows."""

    def where(names: Collection[str]) -> str:
        return f" at {quoted(names)}" if all(names) else ""

    model = agreement.design.model
    few = [name for name, support in supports.items() if support.effective < AMPLE_CLUSTERS]
    if model.cluster and few:
        sites.warn(
            "few_clusters",
            f"There are few clusters of {model.cluster!r}{where(few)}: allowing for their unequal sizes, "
            f"they count as fewer than {AMPLE_CLUSTERS}. The standard errors are then uncertain, and the "
            "intervals may be too narrow, above all for a term that is the same throughout each cluster. "
            "Use more sites, or smaller clusters if those are independent.",
        )
    uneven = [
        name
        for name, support in supports.items()
        if support.unevenness > _MOST_UNEVEN or (support.effective < AMPLE_CLUSTERS and not model.cluster)
    ]
    if model.weights and uneven:
        sites.warn(
            "extreme_weights",
            f"The weights {model.weights.column!r} are so uneven{where(uneven)} that a small part of the "
            "patients decides the result, and the intervals may be too narrow. Check that all sites give "
            "them on one scale, and consider capping the largest.",
        )
