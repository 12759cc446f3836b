"""The HTL-GMM algorithm (A.1), from the main site's rows and the external studies' coefficients."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.htlgmm.equations import Equations
from compute.htlgmm.externals import External, reduced_model, transport_test
from compute.htlgmm.inference import Precision, gmm_precision, likelihood_precision, reported
from compute.htlgmm.influence import external_leverage
from compute.htlgmm.main_only import Penalties, Tuned, penalised, unpenalised
from compute.htlgmm.moments import model_shares
from compute.htlgmm.result import Coefficients, HtlFit, TransportTest, Validation
from compute.htlgmm.standard import Standard, independent_in_order, leverages, lost_columns
from compute.htlgmm.tuning import tuned_one_step
from compute.htlgmm.validation import Folds, fold_labels
from compute.regression.basis import is_constant
from compute.regression.failure import FitFailure
from compute.regression.fit import fit_model
from compute.regression.sample import Sample

__all__ = ["Coefficients", "External", "HtlFit", "TransportTest", "Validation", "fit_htlgmm"]

Family = Literal["gaussian", "binomial"]
PenaltyName = Literal["lasso", "adaptive_lasso", "ridge", "elastic_net", "none"]
Kernel = Literal["auto", "ms", "ridge", "none"]

FOLDS = 10


def fit_htlgmm(
    family: Family,
    sample: Sample,
    design: Sequence[int],
    externals: Sequence[External],
    penalty: PenaltyName,
    kernel: Kernel,
    rng: np.random.Generator,
) -> HtlFit:
    """Fit sample.x (n, p), whose first column is of ones, or raise FitFailure.

    The intercept and the `design` columns are the study-specific a: never shared, and never penalised.
    """
    specific = np.union1d([0], np.array(design, dtype=np.int64))
    shared = [int(j) for external in externals for j in external.columns]
    if np.isin(shared, specific).any():
        raise ValueError("the intercept and the design columns cannot be shared")
    require_outcome(family, sample.y)
    standard = Standard.of(family, sample)
    lost = lost_columns(standard.sample.x, specific, shared)
    kept = np.setdiff1d(np.arange(sample.x.shape[1]), list(lost))
    if lost and len(kept) == 1:
        raise FitFailure("no_variation", tuple(lost))
    specific, free = np.intersect1d(specific, kept), np.isin(kept, specific)
    rows = Sample(np.ascontiguousarray(standard.sample.x[:, kept]), standard.sample.y)
    folds = Folds(family, rows, fold_labels(family, rows, free, FOLDS, rng))

    initial, alone, penalties = own_fits(family, rows, folds, penalty, kept, free)
    models = [reduced_model(family, standard, specific, external) for external in externals]
    reduced = [model for model in models if model is not None]
    dispersion = 1.0 if family == "binomial" else noise_variance(rows, initial, penalty)
    # Weights from many columns' squared residuals are correlated with the equations, and bias the step.
    shares = model_shares(leverages(rows.x)) if penalty == "none" else np.ones(len(rows.y))
    equations = Equations(family, standard, rows, reduced, shares, dispersion, joint=penalty == "none")

    fit, weight, used = alone, 0.0, chosen_kernel(family, penalty, kernel) if reduced else "none"
    if reduced:
        by_fold = map(equations.in_fold, initial.folds, folds.training)
        fit, weight = tuned_one_step(equations.at(initial.whole), by_fold, folds, penalties, used)

    def report(beta: Floats, source: Equations) -> Coefficients:
        selected = free | (beta != 0) | (penalty == "none")
        precision = selected_precision(source, beta, selected, penalty, used, weight)
        found = reported(
            standard, kept, specific, beta, selected, precision.covariance if precision else None
        )
        if not precision or not source.reduced:
            return found
        studies = [(external, model) for external, model in zip(externals, models, strict=True) if model]
        return replace(found, leverage=external_leverage(standard, kept[selected], precision.slopes, studies))

    main_only = report(alone.whole, replace(equations, reduced=[]))
    scores = folds.score(fit.folds), folds.score(alone.folds), folds.shortfall(fit.folds, alone.folds)
    return HtlFit(
        combined=report(fit.whole, equations) if reduced else main_only,
        main_only=main_only,
        lost=lost,
        tests=tuple(None if model is None else transport_test(model) for model in models),
        validation=Validation("auc" if family == "binomial" else "r2", *scores, fit.lambdas, fit.losses),
        strength=None if penalty == "none" else fit.strength,
        kernel=used,
        kernel_weight=weight,
    )


def require_outcome(family: str, y: Floats) -> None:
    if not len(y) or is_constant(y):
        raise FitFailure("no_events" if family == "binomial" else "constant_outcome")


def chosen_kernel(family: str, penalty: str, kernel: str) -> str:
    """Section 3.1 finds the multiplicative kernel better for classification, and ridge for regression."""
    if kernel != "auto":
        return kernel
    return "none" if penalty == "none" else "ms" if family == "binomial" else "ridge"


def own_fits(
    family: str, rows: Sample, folds: Folds, penalty: str, kept: Ints, free: Bools
) -> tuple[Tuned, Tuned, Penalties | None]:
    """The initial estimate, the main-only fit, and the penalties that both that and the combined fit take."""
    if penalty == "none":
        fit = unpenalised(family, rows, folds, maximum_likelihood(family, rows, kept))
        return fit, fit, None
    # What is not penalised must have a finite estimate by itself.
    maximum_likelihood(family, Sample(rows.x[:, free], rows.y), kept[free])
    penalties = Penalties.plain("lasso" if penalty == "adaptive_lasso" else penalty, free, folds)
    initial = penalised(family, rows, folds, penalties)
    if penalty != "adaptive_lasso":
        return initial, initial, penalties
    ridge = penalised(family, rows, folds, Penalties.plain("ridge", free, folds))
    penalties = Penalties.adaptive(ridge, free)
    return initial, penalised(family, rows, folds, penalties), penalties


def maximum_likelihood(family: str, rows: Sample, columns: Ints) -> Floats:
    """The estimate, if every coefficient has one. A failure blames columns by their numbers in `columns`."""
    if len(columns) >= len(rows.y):
        raise FitFailure("perfect_fit")
    if not (independent := independent_in_order(rows.x)).all():
        raise FitFailure("no_variation", tuple(columns[~independent].tolist()))
    try:
        fit = fit_model(family, rows)
        if fit.lost:
            raise FitFailure("separation", tuple(fit.lost))
    except FitFailure as failure:
        # On centred columns, the intercept diverges along with any other.
        raise FitFailure(failure.cause, tuple(int(columns[j]) for j in failure.columns if j)) from None
    return fit.coefficients


def noise_variance(rows: Sample, initial: Tuned, penalty: str) -> float:
    """A penalised fit has no plain degrees of freedom, so its held-out error stands in."""
    if penalty != "none":
        return float(initial.losses.min())
    residuals = rows.y - rows.x @ initial.whole
    return float(residuals @ residuals) / (len(residuals) - len(initial.whole))


def selected_precision(
    equations: Equations, beta: Floats, selected: Bools, penalty: str, kernel: str, weight: float
) -> Precision | None:
    """None under a ridge term, whose bias does not vanish, or if the selected columns are dependent."""
    x = equations.sample.x[:, selected]
    if penalty in ("ridge", "elastic_net") or not independent_in_order(x).all():
        return None
    robust = replace(equations, shares=model_shares(leverages(x))).at(beta)
    if not equations.reduced:
        return likelihood_precision(robust, selected)
    return gmm_precision(equations.at(beta), robust.covariance, selected, kernel, weight)
