"""The nested AUC and c-index of `htlgmm`, against what the reported fits score on new patients.

A bias is the nested figure less the true one, and "plain" is the ordinary cross-validation. The intervals are
those of a site with the default policy, which rounds the scores.
"""

import numpy as np
from scipy.special import expit

from benchmarks.harness import correlated_normals, covers, study
from benchmarks.validation.htlgmm_cox import followed, tuning_folds
from compute.htlgmm.concordance import Concordance
from compute.htlgmm.externals import External
from compute.htlgmm.fit import fit_htlgmm, validate_htlgmm
from compute.htlgmm.glm import exact_fit
from compute.regression.sample import Sample
from coordinator.plans.htlgmm.nested import with_intervals
from site_agent.guards.blurring.held_out_scores import released_scores
from site_agent.guards.policy import Policy

SLOPES = np.array([0.6, 0, -0.4, 0.3, 0.5, 0, 0, -0.3, 0, 0])
SHARED = 4


def draw(rng, family, rows, signal):
    x = correlated_normals(rng, rows, len(SLOPES), 0.3)
    eta, x = signal * x @ SLOPES, np.column_stack([np.ones(rows), x])
    if family == "binomial":
        return Sample(x, rng.binomial(1, expit(eta - 1)).astype(float))
    outcome = followed(rng, eta, 3.0)
    return Sample(x, outcome["time"], event=outcome["died"] == 1)


def replicate(rng, family, penalty="none", kernel="auto", signal=1.0, folds=10):
    main, there, new = (draw(rng, family, rows, signal) for rows in (300, 3000, 10_000))
    paper = exact_fit(family, Sample(there.x[:, : 1 + SHARED], there.y, event=there.event))
    external = External(np.arange(1, 1 + SHARED), paper.coefficients[1:], paper.robust_covariance[1:, 1:])
    problem = family, main, [], [external], penalty, kernel, rng
    with tuning_folds(folds):
        fit = fit_htlgmm(*problem)
    with tuning_folds(2 if penalty == "none" else folds):
        nested = validate_htlgmm(*problem)
    truth, alone = (Concordance.of([(new.x @ f.estimates, new)]).value for f in (fit.combined, fit.main_only))
    found = with_intervals(released_scores(nested, Policy()), family, 0.05)
    return {
        "true": truth,
        "bias": found.combined.estimate - truth,
        "plain bias": fit.validation.combined - truth,
        "main_only's bias": found.main_only.estimate - alone,
        "coverage": covers(found.combined, truth),
        "main_only's": covers(found.main_only, alone),
        "gain's": covers(found.gain, truth - alone),
        "width": found.combined.upper - found.combined.lower,
    }


CELLS = {
    "logistic": {"family": "binomial"},
    "logistic, no signal": {"family": "binomial", "signal": 0.0},
    "Cox": {"family": "cox"},
    "logistic lasso, weak signal": {
        "family": "binomial",
        "penalty": "lasso",
        "kernel": "none",
        "signal": 0.5,
    },
    "Cox lasso, three tuning folds": {"family": "cox", "penalty": "lasso", "kernel": "none", "folds": 3},
}

if __name__ == "__main__":
    study("htlgmm_nested", replicate, CELLS, 200)
