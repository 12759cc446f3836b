"""HTL-GMM on the paper's designs (3.1 and 3.2), beside the same penalty on the main rows alone.

Optimism is the cross-validated figure minus the test set's. Coverage is over the non-null coefficients: of
those selected, and of all, where one that was not selected counts as missed.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtri

from benchmarks.harness import study
from compute.htlgmm.externals import External
from compute.htlgmm.fit import fit_htlgmm
from compute.htlgmm.validation import concordant_pairs
from compute.regression.fit import fit_model
from compute.regression.sample import Sample

SHARED = 40
NON_NULL_SHARED = np.array([1, 4, 8, 12, 17, 20, 25, 29, 33, 36])
NON_NULL_FURTHER = SHARED + 10 * np.arange(15) + 7 * np.arange(15) % 10
CORE = SHARED + 150
"""Later columns are noise, and independent of these."""
TEST_ROWS = 50_000


@dataclass(frozen=True)
class Population:
    family: str
    root: np.ndarray
    beta: np.ndarray

    def draw(self, rng, rows, further=150):
        x = np.ones((rows, 1 + SHARED + further))
        x[:, 1 : 1 + CORE] = rng.standard_normal((rows, CORE)) @ self.root.T
        for start in range(1 + CORE, x.shape[1], 10):
            x[:, start : start + 10] = rng.standard_normal((rows, 10)) @ np.linalg.cholesky(block()).T
        return Sample(x, self.outcomes(rng, x[:, : 1 + CORE] @ self.beta))

    def outcomes(self, rng, eta):
        if self.family == "binomial":
            return (rng.random(len(eta)) < expit(eta)).astype(float)
        return eta + rng.standard_normal(len(eta))

    def external(self, rng, rows):
        sample = self.draw(rng, rows)
        fit = fit_model(self.family, Sample(sample.x[:, : 1 + SHARED], sample.y))
        return External(np.arange(1, 1 + SHARED), fit.coefficients[1:], fit.robust_covariance[1:, 1:], True)

    def test_scores(self, rng, estimates):
        """Each fit's AUC or R² on new rows, of which only the linear predictors need drawing."""
        betas = np.array([self.beta, *estimates])
        etas = betas[:, :1] + np.linalg.qr(self.root.T @ betas[:, 1:].T, mode="r").T @ rng.standard_normal(
            (len(betas), TEST_ROWS)
        )
        y = self.outcomes(rng, etas[0])
        if self.family == "binomial":
            return [concordant_pairs(eta, y) / (y.sum() * (1 - y).sum()) for eta in etas[1:]]
        return [1 - np.mean((y - eta) ** 2) / y.var() for eta in etas[1:]]


def block():
    return 0.5 ** np.abs(np.subtract.outer(np.arange(10), np.arange(10)))


@cache
def population(family):
    """The paper gives the true model's R² or AUC, but not its coefficients. Here all are equal."""
    covariance = np.kron(np.eye(CORE // 10), block())
    pairs = NON_NULL_SHARED, NON_NULL_FURTHER[:10]
    covariance[pairs] = covariance[pairs[::-1]] = 0.3
    slopes = np.zeros(CORE)
    slopes[NON_NULL_SHARED] = slopes[NON_NULL_FURTHER] = 1
    slopes /= np.sqrt(slopes @ covariance @ slopes)
    intercept, spread = logistic_truth() if family == "binomial" else (0, np.sqrt(0.343 / (1 - 0.343)))
    return Population(family, np.linalg.cholesky(covariance), np.append(intercept, spread * slopes))


def logistic_truth():
    """The linear predictor's mean and spread at which 20% have the outcome and the AUC is 0.754."""
    normal = ndtri((np.arange(20_000) + 0.5) / 20_000)

    def intercept(spread):
        return brentq(lambda level: expit(level + spread * normal).mean() - 0.2, -9, 0)

    def auc(spread):
        risk = expit(intercept(spread) + spread * normal)
        return risk @ np.cumsum(1 - risk) / (risk.sum() * (1 - risk).sum())

    spread = brentq(lambda spread: auc(spread) - 0.754, 0.1, 3)
    return intercept(spread), spread


def inference(coefficients, truth):
    estimates, errors, found = (
        coefficients.estimates[1:],
        coefficients.errors[1:],
        coefficients.adjusted[1:] <= 0.05,
    )
    non_null = truth[1:] != 0
    covered = (np.abs(estimates - truth[1:]) <= ndtri(0.975) * errors)[non_null]
    selected = np.count_nonzero(estimates[non_null])
    return {
        "coverage, selected": covered.sum() / selected if selected else np.nan,
        "coverage, all": covered.mean(),
        "FDR": found[~non_null].sum() / max(found.sum(), 1),
        "power": found[non_null].mean(),
    }


def fitted(rng, family, penalty, rows):
    source = population(family)
    sample, external = source.draw(rng, rows), source.external(rng, 10 * rows)
    return source, fit_htlgmm(family, sample, [], [external], penalty, "auto", rng)


def predict(rng, family, penalty="lasso", rows=1000):
    source, fit = fitted(rng, family, penalty, rows)
    combined, alone = source.test_scores(rng, [fit.combined.estimates, fit.main_only.estimates])
    return {
        "test AUC or R²": combined,
        "main_only": alone,
        "gain": combined - alone,
        "optimism": fit.validation.combined - combined,
        "main_only's optimism": fit.validation.main_only - alone,
        "transportability rejected": fit.tests[0].p_value < 0.05,
    }


def select(rng, rows):
    source, fit = fitted(rng, "binomial", "adaptive_lasso", rows)
    alone = {f"main_only's {name}": value for name, value in inference(fit.main_only, source.beta).items()}
    return inference(fit.combined, source.beta) | alone


if __name__ == "__main__":
    study(
        "htlgmm_prediction",
        predict,
        {"logistic": {"family": "binomial"}, "linear": {"family": "gaussian"}},
        100,
    )
    study("htlgmm_selection", select, {f"n = {rows}": {"rows": rows} for rows in (1000, 3000)}, 100)
