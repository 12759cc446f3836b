"""The cross-validated lasso at n = 1000, d = 500, beside R's cv.glmnet and scikit-learn on the same folds."""

from functools import partial

from scipy.special import expit
from sklearn.linear_model import LassoCV, LogisticRegressionCV
from sklearn.model_selection import PredefinedSplit
from threadpoolctl import threadpool_limits

from benchmarks.harness import as_frame, correlated_normals, median_seconds, print_table
from benchmarks.r_peer import run_r
from compute.lasso.cross_validation import cross_validate
from compute.lasso.folds import make_folds
from compute.lasso.penalty import Penalty
from compute.regression.sample import Sample
from compute.seeds import random_stream

ROWS, COLUMNS = 1000, 500


def simulate(family, correlation, rng):
    """Ten effects of 0.5, five columns apart."""
    x = correlated_normals(rng, ROWS, COLUMNS, correlation)
    eta = 0.5 * x[:, :50:5].sum(axis=1)
    y = eta + rng.standard_normal(ROWS) if family == "gaussian" else rng.binomial(1, expit(eta))
    return Sample(x, y.astype(float))


def glmnet(family, sample, folds, lambdas):
    """Seconds and the chosen step with the defaults, then seconds when given only `lambdas`."""
    call = f'cv.glmnet(x, d$y, family = "{family}", foldid = d$fold'
    code = f"""
        suppressMessages(library(glmnet))
        x <- as.matrix(d[1:{COLUMNS}])
        visited <- c({", ".join(map(str, lambdas))})
        whole <- seconds(fit <- {call}))
        cat(whole, which.min(fit$cvm) - 1, seconds({call}, lambda = visited)))
    """
    return run_r(code, as_frame(sample.x, y=sample.y, fold=folds + 1))


def scikit_learn(family, sample, folds, lambdas):
    """Seconds for `lambdas` alone, on columns standardised beforehand."""
    x, split = (sample.x - sample.x.mean(axis=0)) / sample.x.std(axis=0), PredefinedSplit(folds)
    if family == "gaussian":
        model = LassoCV(alphas=lambdas, cv=split)
    else:
        model = LogisticRegressionCV(
            Cs=1 / (0.9 * ROWS * lambdas),
            l1_ratios=[1.0],
            solver="liblinear",
            scoring="neg_log_loss",
            cv=split,
            use_legacy_attributes=False,
        )
    return median_seconds(partial(model.fit, x, sample.y), 1)


def row(family, correlation):
    rng = random_stream(0, "lasso_speed", family, str(correlation))
    sample = simulate(family, correlation, rng)
    folds = make_folds(sample, family, 10, rng)
    call = partial(cross_validate, family, sample, Penalty(), folds)
    ours, chosen = median_seconds(call), call()
    default, step, shortened = glmnet(family, sample, folds, chosen.lambdas)
    peers = [default, shortened, scikit_learn(family, sample, folds, chosen.lambdas)]
    return [
        family,
        str(correlation),
        f"{ours:.3f} s",
        *(f"{seconds:.2f} s ({seconds / ours:.1f}×)" for seconds in peers),
        f"{chosen.best}, {step:.0f}",
    ]


if __name__ == "__main__":
    headings = [
        "family",
        "correlation",
        "fedinfer",
        "`cv.glmnet`",
        "`cv.glmnet`, our λs",
        "scikit-learn, our λs",
    ]
    with threadpool_limits(1):
        print_table(
            [*headings, "chosen step: ours, glmnet's"],
            (row(family, correlation) for family in ("gaussian", "binomial") for correlation in (0.5, 0.9)),
        )
    print('\nOne thread. "Our λs" are the steps that fedinfer visited before it stopped.')
