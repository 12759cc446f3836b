"""`transfer` on the paper's six settings and on harder ones, through `analyze`.

Coverage is of the coefficient that the paper plots: the first for quantiles, the second for AUC.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, ndtri

import fedinfer
from benchmarks.harness import as_frame, correlated_normals, covers, draw_seed, study


@dataclass(frozen=True)
class Site:
    beta: tuple[float, ...]
    spread: float
    size: float = 1
    """Rows, as a multiple of the target's."""
    counts: bool = False


Q = Site((-1, 1, 0.5, 0, 0), 1)
Q_OFF = replace(Q, beta=(-0.5, 1, 0.5, 0, 0))
QUANTILE = {
    "I": [Q, Q, Site((-1.25, 0.75, 0.25, -0.25, -0.25), 1), Site((-0.75, 1.25, 0.75, 0.25, 0.25), 1)],
    "II": [Q, Q, Q_OFF, Q_OFF],
    "III": [Q, Q, replace(Q, spread=1.5), replace(Q, size=0.5), Q_OFF, Site((-0.7, 0.7, 0.2, 0.3, -0.3), 1)],
}
A = Site((0.5, -0.5, 0.5, -0.5, 0), 1.5)
A_OFF = [Site((0.5, 0.5, 0.5, -0.5, 0), 1.5), Site((0.5, 0.25, -0.25, -0.5, 0), 1.5)]
AUC = {
    "I": [A, A, Site((0.5, 0, 0, 0, 0.25), 1.5), Site((0.5, 0, 0, 0, -0.25), 1.5)],
    "II": [A, A, replace(A, spread=1), replace(A, size=0.5), *A_OFF],
    "III": [A, A, replace(A, counts=True), replace(A, counts=True), *A_OFF],
}
RARE = -3.8
"""The intercept at which 5% have the outcome."""


def simulate(rng, loss, site, rows, columns=5, intercept=0.0):
    n, beta = round(rows * site.size), np.pad(site.beta, (0, columns - 5))
    if loss == "quantile":
        x = rng.standard_normal((n, columns))
        return as_frame(x, y=x @ beta + site.spread * rng.standard_normal(n))
    x = site.spread * correlated_normals(rng, n, columns, 0.1)
    eta = intercept + x @ beta
    return as_frame(x, y=rng.poisson(np.exp(eta)) if site.counts else rng.binomial(1, expit(eta)))


def analysed(rng, loss, sources, rows=1000, tau=None, penalty="lasso", like_sources=None, **design):
    """The job, the sites, the result and the true coefficients."""
    target = Q if loss == "quantile" else A
    sites = {f"s{k}": simulate(rng, loss, site, rows, **design) for k, site in enumerate([target, *sources])}
    formula = "y ~ " + " + ".join(sites["s0"].columns[:-1])
    job = {
        "method": "transfer",
        "loss": loss,
        "tau": tau,
        "formula": formula,
        "target": "s0",
        "penalty": penalty,
        "like_sources": like_sources,
    }
    job["seed"] = draw_seed(rng)
    result = fedinfer.analyze(job, sites)
    truth = np.pad(target.beta, (0, design.get("columns", 5) - 5))
    if loss == "quantile":
        truth = np.append(ndtri(tau or 0.5), truth)
    else:
        truth = truth / np.linalg.norm(truth * list(result.details["scales"].values()))
    return job, sites, result, truth


def replicate(rng, loss, sources, **settings):
    job, sites, result, truth = analysed(rng, loss, sources, **settings)
    target = Q if loss == "quantile" else A
    row, alone = result.estimates[1], result.comparisons["target_only"][1]
    figures = {
        "coverage": covers(row, truth[1]),
        "all terms": np.mean([covers(*pair) for pair in zip(result.estimates, truth, strict=True)]),
        "target_only": covers(alone, truth[1]),
        "full_borrowing": covers(result.comparisons["full_borrowing"][1], truth[1]),
        "width / target's": row.se / alone.se,
        "width / oracle's": np.nan,
    }
    # Widths vary little, so a fifth of the replications is enough for the oracle, which costs a second run.
    if rng.random() < 0.2:
        eligible = [f"s{k}" for k, site in enumerate([target, *sources]) if site.beta == target.beta]
        oracle = fedinfer.analyze(job | {"sites": eligible}, sites).comparisons["full_borrowing"][1]
        figures["width / oracle's"] = row.se / oracle.se
    return figures


def two_alike(rng, **settings):
    _, _, result, truth = analysed(rng, like_sources=2, **settings)
    row, alone = result.estimates[1], result.comparisons["target_only"][1]
    return {
        "coverage": covers(row, truth[1]),
        "all terms": np.mean([covers(*pair) for pair in zip(result.estimates, truth, strict=True)]),
        "adaptive": covers(result.comparisons["adaptive"][1], truth[1]),
        "width": row.upper - row.lower,
        "target_only's": alone.upper - alone.lower,
        "refuted": any(warning.code == "like_sources_refuted" for warning in result.warnings),
    }


def one_off(found):
    return {label: cell for label, cell in found.items() if label.startswith("one of three")}


def cells(loss, settings, alike, unlike):
    usual = [alike, alike, unlike]
    found = {f"setting {name}": {"sources": sources} for name, sources in settings.items()}
    found |= {
        f"setting {name}, n = 250": {"sources": sources, "rows": 250} for name, sources in settings.items()
    }
    found["15 covariates"] = {"sources": usual, "columns": 15}
    found["sources 5 times smaller"] = {
        "sources": [replace(site, size=0.2) for site in [alike, alike, *usual]]
    }
    found["sources 100 times larger"] = {"sources": [replace(site, size=100) for site in (alike, unlike)]}
    if loss == "quantile":
        found["τ = 0.9"] = {"sources": settings["II"], "tau": 0.9}
        found["setting II, group lasso"] = {"sources": settings["II"], "penalty": "group_lasso"}
        for bias in (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4):
            found[f"one of three off by {bias}"] = {
                "sources": [Q, Q, replace(Q, beta=(bias - 1, *Q.beta[1:]))]
            }
    else:
        found["5% outcome"] = {"sources": settings["I"], "intercept": RARE}
        for bias in (0.15, 0.3, 0.45):
            off = replace(A, beta=(0.5, bias - 0.5, *A.beta[2:]))
            found[f"one of three off by {bias}"] = {"sources": [A, A, off]}
    return {label: {"loss": loss, **cell} for label, cell in found.items()}


if __name__ == "__main__":
    study("transfer_quantile", replicate, cells("quantile", QUANTILE, Q, Q_OFF), 1000)
    study("transfer_auc", replicate, cells("auc", AUC, A, A_OFF[0]), 500)
    study("transfer_like_quantile", two_alike, one_off(cells("quantile", QUANTILE, Q, Q_OFF)), 1000)
    study("transfer_like_auc", two_alike, one_off(cells("auc", AUC, A, A_OFF[0])), 500)
