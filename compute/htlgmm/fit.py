"""The HTL-GMM algorithm (A.1), from the main site's rows and the external studies' coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.htlgmm.equations import Equations
from compute.htlgmm.externals import External, Reduced, reduced_model, transport_test
from compute.htlgmm.glm import exact_fit, finite_fit
from compute.htlgmm.inference import Precision, gmm_precision, likelihood_precision, reported
from compute.htlgmm.influence import external_leverage
from compute.htlgmm.main_only import Penalties, Tuned, penalised, unpenalised
from compute.htlgmm.moments import model_shares
from compute.htlgmm.nested import Nested, nested_validation
from compute.htlgmm.result import Coefficients, HtlFit, Loss, Metric, Validation
from compute.htlgmm.standard import Standard, independent_in_order, leverages, lost_columns
from compute.htlgmm.tuning import tuned_one_step
from compute.htlgmm.validation import CoxFolds, Folds, fold_labels
from compute.regression.basis import is_constant
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample

Family = Literal["gaussian", "binomial", "cox"]
PenaltyName = Literal["lasso", "adaptive_lasso", "ridge", "elastic_net", "none"]
Kernel = Literal["auto", "ms", "ridge", "none"]

FOLDS = 10
METRICS: dict[str, Metric] = {"gaussian": "r2", "binomial": "auc", "cox": "c_index"}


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
    found = estimated(family, sample, design, externals, penalty, kernel, rng)
    equations, kept, fit, alone, folds = found.equations, found.kept, found.fit, found.alone, found.folds
    standard, free = equations.standard, np.isin(kept, found.specific)

    def report(beta: Floats, source: Equations) -> Coefficients:
        selected = free | (beta != 0) | (penalty == "none")
        precision = selected_precision(source, beta, selected, penalty, found.kernel, found.weight)
        plain = reported(
            standard, kept, found.specific, beta, selected, precision.covariance if precision else None
        )
        if not precision or not source.reduced:
            return plain
        studies = [(study, model) for study, model in zip(externals, found.models, strict=True) if model]
        return replace(plain, leverage=external_leverage(standard, kept[selected], precision.slopes, studies))

    main_only = report(alone.whole, replace(equations, reduced=[]))
    scores = folds.score(fit.folds), folds.score(alone.folds), folds.shortfall(fit.folds, alone.folds)
    share = folds.concordance(fit.folds).largest_share if isinstance(folds, CoxFolds) else None
    return HtlFit(
        combined=report(fit.whole, equations) if equations.reduced else main_only,
        main_only=main_only,
        lost=found.lost,
        tests=tuple(None if model is None else transport_test(model) for model in found.models),
        validation=Validation(METRICS[family], *scores, fit.lambdas, fit.losses, share),
        strength=None if penalty == "none" else fit.strength,
        kernel=found.kernel,
        kernel_weight=found.weight,
    )


def validate_htlgmm(
    family: Family,
    sample: Sample,
    design: Sequence[int],
    externals: Sequence[External],
    penalty: PenaltyName,
    kernel: Kernel,
    rng: np.random.Generator,
) -> Nested | None:
    """Repeat all that `fit_htlgmm` does, from the scaling to the tuning, without each outer fold."""

    def slopes(rows: Sample) -> tuple[Floats, Floats]:
        found = estimated(family, rows, design, externals, penalty, kernel, rng, to_predict=True)
        betas = np.zeros((2, rows.x.shape[1]))
        betas[:, found.kept] = found.fit.whole, found.alone.whole
        combined, alone = betas * found.equations.standard.units
        return combined, alone

    return nested_validation(family, sample, slopes, rng)


@dataclass(frozen=True)
class Estimated:
    """The combined `fit` and the one `alone`, for the `kept` standardised columns, and what led to them."""

    fit: Tuned
    alone: Tuned
    kernel: str
    weight: float
    kept: Ints
    specific: Ints
    lost: Mapping[int, Loss]
    models: Sequence[Reduced | None]
    equations: Equations
    folds: Folds


def estimated(
    family: str,
    sample: Sample,
    design: Sequence[int],
    externals: Sequence[External],
    penalty: str,
    kernel: str,
    rng: np.random.Generator,
    to_predict: bool = False,
) -> Estimated:
    """A fit that is only `to_predict` may be separated, or have dependent columns."""
    specific = np.union1d([0], np.array(design, dtype=np.int64))
    shared = [int(j) for external in externals for j in external.columns]
    if np.isin(shared, specific).any():
        raise ValueError("the intercept and the design columns cannot be shared")
    require_outcome(family, sample)
    standard = Standard.of(family, sample)
    lost = lost_columns(standard.sample.x, specific, shared)
    kept = np.setdiff1d(np.arange(sample.x.shape[1]), list(lost))
    if lost and len(kept) == 1:
        raise FitFailure("no_variation", tuple(lost))
    specific, free = np.intersect1d(specific, kept), np.isin(kept, specific)
    rows = replace(standard.sample, x=np.ascontiguousarray(standard.sample.x[:, kept]))
    folds = (CoxFolds if family == "cox" else Folds)(
        family, rows, fold_labels(family, rows, free, FOLDS, rng)
    )

    initial, alone, penalties = own_fits(family, rows, folds, penalty, kept, free, to_predict)
    models = [reduced_model(family, standard, specific, external) for external in externals]
    reduced = [model for model in models if model is not None]
    dispersion = noise_variance(rows, initial, penalty) if family == "gaussian" else 1.0
    # Weights from many columns' squared residuals are correlated with the equations, and bias the step.
    # In a Cox model a few columns are enough for that.
    as_paper = penalty == "none" and family != "cox"
    shares = model_shares(leverages(rows.x)) if as_paper else np.ones(len(rows.y))
    equations = Equations(family, standard, rows, reduced, shares, dispersion, joint=as_paper)

    fit, weight, used = alone, 0.0, chosen_kernel(family, penalty, kernel) if reduced else "none"
    if reduced:
        by_fold = map(equations.in_fold, initial.folds, folds.training)
        fit, weight = tuned_one_step(equations.at(initial.whole), by_fold, folds, penalties, used)
    return Estimated(fit, alone, used, weight, kept, specific, lost, models, equations, folds)


def require_outcome(family: str, sample: Sample) -> None:
    if sample.event is not None:
        if not sample.event.any():
            raise FitFailure("no_events")
    elif not len(sample.y) or is_constant(sample.y):
        raise FitFailure("no_events" if family == "binomial" else "constant_outcome")


def chosen_kernel(family: str, penalty: str, kernel: str) -> str:
    """Section 3.1 finds the multiplicative kernel better for classification, and ridge for regression."""
    if kernel != "auto":
        return kernel
    return "none" if penalty == "none" else "ridge" if family == "gaussian" else "ms"


def own_fits(
    family: str, rows: Sample, folds: Folds, penalty: str, kept: Ints, free: Bools, to_predict: bool
) -> tuple[Tuned, Tuned, Penalties | None]:
    """The initial estimate, the main-only fit, and the penalties that both that and the combined fit take."""
    if penalty == "none":
        whole = finite_fit(family, rows) if to_predict else maximum_likelihood(family, rows, kept)
        fit = unpenalised(family, rows, folds, whole)
        return fit, fit, None
    # What is not penalised must have a finite estimate by itself.
    if not to_predict and (family != "cox" or free.sum() > 1):
        maximum_likelihood(family, replace(rows, x=rows.x[:, free]), kept[free])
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
        fit = exact_fit(family, rows)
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
    robust = equations.robust_at(beta, model_shares(leverages(x)))
    if not equations.reduced:
        return likelihood_precision(robust, selected)
    return gmm_precision(equations.at(beta), robust.covariance, selected, kernel, weight)
