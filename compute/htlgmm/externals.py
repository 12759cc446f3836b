"""What an external study reports, what the main site can use of it, and whether the two agree."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from compute.arrays import Bools, Floats, Ints
from compute.htlgmm.glm import exact_fit
from compute.htlgmm.result import TransportTest
from compute.htlgmm.standard import DEPENDENT, Standard, independent_in_order
from compute.newton import floored_inverse
from compute.regression.failure import FitFailure
from compute.regression.fit import Fit
from compute.regression.sample import Sample
from compute.sandwich import steady_sandwich


@dataclass(frozen=True)
class External:
    """One study's reduced-model coefficients (k,) for these columns, and their covariance (k, k).

    Both are in the data's units. Unless `complete`, only the covariance's diagonal is known. The
    reduced model also holds the `adjusted` sums of columns, whose coefficients the study does not give.
    """

    columns: Ints
    estimates: Floats
    covariance: Floats
    complete: bool = True
    adjusted: Sequence[Mapping[int, float]] = ()


@dataclass(frozen=True)
class Reduced:
    """A reduced model (2) on standardised columns that are independent at the main site.

    `estimates` and `covariance` are the external study's, for the `shared` columns z. `own` is the main
    site's fit on the study-specific columns `a` (n, m) and then z, if there is one. `merge` gives `estimates`
    from all of the study's coefficients.
    """

    a: Floats
    shared: Ints
    estimates: Floats
    covariance: Floats
    own: Fit | None
    merge: Floats


def reduced_model(family: str, standard: Standard, design: Ints, external: External) -> Reduced | None:
    """The study in the main site's terms, or None if no column of its varies there beyond the design.

    A column that the others span at the main site hands its coefficient to them, as it would in a fit.
    """
    x, units = standard.sample.x, standard.units[external.columns]
    a = specific_columns(standard, design, external.adjusted)
    size = a.shape[1]
    usable = independent_in_order(np.hstack([a, x[:, external.columns]]))[size:]
    if not usable.any():
        return None
    shared = external.columns[usable]
    rows = replace(standard.sample, x=np.hstack([a, x[:, shared]]))
    own, inverse = own_fit(family, rows), floored_inverse(rows.x.T @ rows.x)
    covariance: Floats = external.covariance / units / units[:, None]
    if not external.complete:
        model = (inverse if own is None or own.lost else own.model_covariance)[size:, size:]
        covariance = completed(np.sqrt(np.diag(covariance)), model, usable)
    merge = np.eye(len(usable))[usable]
    merge[:, ~usable] = inverse[size:] @ (rows.x.T @ x[:, external.columns[~usable]])
    return Reduced(a, shared, merge @ (external.estimates / units), merge @ covariance @ merge.T, own, merge)


def specific_columns(standard: Standard, design: Ints, adjusted: Sequence[Mapping[int, float]]) -> Floats:
    """The `design` columns, then each adjusted sum that adds to their span, standardised."""
    x, columns = standard.sample.x, [standard.sample.x[:, design]]
    for combination in adjusted:
        places = [j for j in combination if j != 0]
        weights = standard.scales[places] * [combination[j] for j in places]
        values = x[:, places] @ weights
        if (variance := np.mean(values**2)) > DEPENDENT * (weights @ weights):
            columns.append(values[:, None] / np.sqrt(variance))
    a = np.hstack(columns)
    return a[:, independent_in_order(a)] if adjusted else a


def own_fit(family: str, rows: Sample) -> Fit | None:
    """The solution of (5). The estimator itself can do without it."""
    try:
        return exact_fit(family, rows)
    except FitFailure:
        return None


def completed(errors: Floats, model: Floats, usable: Bools) -> Floats:
    """A covariance with these errors (k,), and the correlations of `model` among the `usable` columns."""
    correlation, spreads = np.eye(len(errors)), np.sqrt(np.diag(model))
    correlation[np.ix_(usable, usable)] = model / np.outer(spreads, spreads)
    return correlation * np.outer(errors, errors)


def transport_test(reduced: Reduced) -> TransportTest | None:
    """Wald's test of assumption A0, over the shared coefficients that the main site can estimate.

    With many coefficients a sandwich rejects too often, and so does the model's covariance if the variance
    is uneven. The smaller of their two statistics holds its level whenever either does.
    """
    own, skipped = reduced.own, reduced.a.shape[1]
    if own is None:
        return None
    tested = np.setdiff1d(np.arange(skipped, len(own.coefficients)), list(own.lost))
    if not len(tested):
        return None
    here, there = np.ix_(tested, tested), np.ix_(tested - skipped, tested - skipped)
    difference = own.coefficients[tested] - reduced.estimates[tested - skipped]
    statistic = min(
        float(difference @ floored_inverse(covariance[here] + reduced.covariance[there]) @ difference)
        for covariance in (own.model_covariance, steady_sandwich(own.model_covariance, own.robust_covariance))
    )
    return TransportTest(statistic, len(tested), float(chdtrc(len(tested), statistic)))
