"""The main site's own fits: the initial estimate β₀, the adaptive weights, and the fit to compare with.

Each is made on all the rows and again on every training fold, so that no held-out row leaks into its score.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from compute.arrays import Bools, Floats
from compute.htlgmm.glm import finite_fit, residuals
from compute.htlgmm.validation import Folds
from compute.lasso.cross_validation import cross_validate
from compute.lasso.penalty import Penalty
from compute.lasso.problem import LassoFit
from compute.lasso.rows import row_path
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample

MIXING = {"lasso": 1.0, "adaptive_lasso": 1.0, "elastic_net": 0.5, "ridge": 0.0}
STEPS = 60
# The last λ over the first. A ridge grid starts far higher, and adaptive weights spread the path out.
RATIOS = {"lasso": 1e-4, "adaptive_lasso": 1e-5, "elastic_net": 1e-4, "ridge": 1e-8}
# A fold's fit only ranks the candidates, so it needs fewer digits than the one that is reported.
FOLD_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Tuned:
    """A fit on all the rows (p,) and on each training fold (folds, p), and the curve that chose its λ."""

    whole: Floats
    folds: Floats
    lambdas: Floats
    losses: Floats

    @property
    def strength(self) -> float:
        return float(self.lambdas[self.best])

    @property
    def best(self) -> int:
        return int(np.argmax(self.losses <= self.losses.min() * (1 + 1e-9)))


@dataclass(frozen=True)
class Penalties:
    """The penalty for all the rows and for each training fold, which differ only if they are adaptive."""

    name: str
    whole: Penalty
    folds: Sequence[Penalty]

    @classmethod
    def plain(cls, name: str, free: Bools, folds: Folds) -> "Penalties":
        """The `free` columns (p,) are not penalised."""
        penalty = Penalty((~free).astype(np.float64), MIXING[name])
        return cls(name, penalty, [penalty] * len(folds.training))

    @classmethod
    def adaptive(cls, ridge: Tuned, free: Bools) -> "Penalties":
        """Weights 1 / |β|, from the main site's ridge fit."""
        sizes = np.abs(np.vstack([ridge.whole, ridge.folds]))
        # Scaled to a mean size of 1, so that one λ means as much in every fold.
        typical = sizes[:, ~free].sum(axis=1, keepdims=True) / max(np.count_nonzero(~free), 1)
        factors = np.divide(typical, sizes, out=np.full_like(sizes, np.inf), where=sizes > 0)
        whole, *folds = (Penalty(np.where(free, 0.0, each)) for each in factors)
        return cls("adaptive_lasso", whole, folds)


def unpenalised(family: str, sample: Sample, folds: Folds, whole: Floats) -> Tuned:
    """The maximum likelihood estimate `whole`, with those of the folds."""
    search = folds.search([[finite_fit(family, sample.rows(rows))] for rows in folds.training])
    return Tuned(whole, search.fits, np.zeros(1), search.losses)


def penalised(family: str, sample: Sample, folds: Folds, penalties: Penalties) -> Tuned:
    """The penalised likelihood fit, at the λ with the least held-out deviance."""
    lambdas = penalties.whole.grid(null_pull(family, sample, penalties.whole), STEPS, RATIOS[penalties.name])
    if penalties.name == "adaptive_lasso":
        each = zip(penalties.folds, folds.training, strict=True)
        search = folds.search([path(family, sample, penalty, lambdas, rows) for penalty, rows in each])
        whole = last(path(family, sample, penalties.whole, lambdas[: search.best + 1]))
        return Tuned(whole, search.fits, lambdas[: len(search.losses)], search.losses)
    found = cross_validate(family, slopes(sample), on_slopes(penalties.whole), folds.labels, lambdas=lambdas)
    whole, *fits = map(with_intercept, [found.fit, *found.by_fold])
    return Tuned(whole, np.array(fits), found.lambdas, found.losses)


def null_pull(family: str, sample: Sample, penalty: Penalty) -> Floats:
    """The mean loss's gradient (p,) once the unpenalised columns alone are fitted."""
    free = sample.x[:, penalty.factors_for(sample.x.shape[1]) == 0]
    eta = free @ finite_fit(family, replace(sample, x=free))
    return residuals(family, sample, eta) @ sample.x / len(eta)


def path(
    family: str, sample: Sample, penalty: Penalty, lambdas: Floats, rows: Bools | None = None
) -> Iterator[Floats]:
    """β (p,) at each λ, on all the rows or on a training fold's."""
    if rows is None:
        fits = row_path(family, slopes(sample), on_slopes(penalty), lambdas)
    else:
        weights = rows.astype(np.float64)
        fits = row_path(family, slopes(sample), on_slopes(penalty), lambdas, weights, FOLD_TOLERANCE)
    return map(with_intercept, fits)


def with_intercept(fit: LassoFit) -> Floats:
    return np.append(fit.intercept, fit.coefficients)


def last(fits: Iterator[Floats]) -> Floats:
    found = list(fits)
    if not found:
        raise FitFailure("not_converged")
    return found[-1]


def slopes(sample: Sample) -> Sample:
    """The lasso adds an intercept of its own."""
    return replace(sample, x=sample.x[:, 1:])


def on_slopes(penalty: Penalty) -> Penalty:
    return Penalty(None if penalty.factors is None else penalty.factors[1:], penalty.mixing)
