"""`rifl_ate` on the paper's design 6.3, and with a binary outcome and a small target, through `analyze`."""

from functools import cache

import numpy as np
from scipy.special import expit

import fedinfer
from benchmarks.harness import as_frame, correlated_normals, covers, draw_seed, study
from benchmarks.validation.rifl_coverage import INTERCEPTS, THETA, beside_the_paper

SHIFTED = (3, 4, 5, 7, 9)
DEVIATIONS = (0,) * 6 + (0.2, 0.2, 0.1, 0.1)


@cache
def risk_difference():
    eta = correlated_normals(np.random.default_rng(0), 1_000_000, 10, 0.6) @ THETA
    return np.mean(expit(eta - 1) - expit(eta))


def replicate(rng, separation, family="gaussian", target_rows=10_000):
    sites = {"target": as_frame(correlated_normals(rng, target_rows, 10, 0.6))}
    for k, deviation in enumerate(DEVIATIONS):
        x = correlated_normals(rng, 1000, 10, 0.6) + (k in SHIFTED) * 0.5 * (np.arange(10) < 2)
        treated = rng.random(1000) < expit(0.5 * x[:, 0] - 0.5 * x[:, 1] + 0.1 * x[:, 0] * x[:, 1])
        eta = x @ THETA - (1 + deviation * separation) * treated
        # A risk difference depends on the baseline, so binary outcomes share theirs.
        y = rng.binomial(1, expit(eta)) if family == "binomial" else rng.normal(INTERCEPTS[k] + eta)
        sites[f"s{k}"] = as_frame(x, a=treated, y=y)
    job = {
        "method": "rifl_ate",
        "family": family,
        "formula": "y ~ " + " + ".join(sites["target"]),
        "treatment": "a",
        "target": "target",
    }
    result, truth = (
        fedinfer.analyze(job | {"seed": draw_seed(rng)}, sites),
        risk_difference() if family == "binomial" else -1,
    )
    details = result.details["terms"]["ate"]
    own = list(details["site_estimates"].values())[:6]
    return {
        **beside_the_paper(result, truth),
        "one source": np.mean(
            [
                abs(site["estimate"] - truth) <= 1.96 * np.hypot(site["se"], result.details["target_se"])
                for site in own
            ]
        ),
        **{name: covers(result.comparisons[name][0], truth) for name in ("max_clique", "median")},
    }


def rare_level(rng, target_share, policy=None):
    """Six like sources of 400 rows. In a level of 3% of them, events are rare and treatment does nothing."""

    def rows(count, share):
        x, rare, treated = rng.normal(size=count), rng.random(count) < share, rng.random(count) < 0.5
        untreated = expit(x / 2 - 1 - 1.5 * rare)
        risks = np.where(rare, untreated, expit(x / 2 - 1.6)), untreated
        frame = as_frame(x[:, None], g=np.where(rare, "rare", "usual"), a=treated)
        return frame.assign(y=rng.binomial(1, np.where(treated, *risks)))

    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    truth = (1 - target_share) * weights @ (expit(nodes / 2 - 1.6) - expit(nodes / 2 - 1)) / weights.sum()
    sites = {f"s{k}": rows(400, 0.03) for k in range(6)} | {"target": rows(1000, target_share)}
    job = {"method": "rifl_ate", "family": "binomial", "formula": "y ~ x1 + g", "treatment": "a"}
    result = fedinfer.analyze(job | {"target": "target", "resamples": 100, "seed": 1}, sites, policy=policy)
    details = result.details["terms"]["ate"]
    own = [abs(s["estimate"] - truth) <= 1.96 * s["se"] for s in details["site_estimates"].values()]
    return {
        "coverage": covers(result.estimates[0], truth),
        "all sources": covers(result.comparisons["fixed_effect"][0], truth),
        "one source": np.mean(own),
        "sources used": details["voters"],
    }


def own_terms(rng, wrong, family="gaussian"):
    """Five sources, two far off. The outcome depends on x1², treatment on x1·x2, and the ratio on x1 and x1².

    A model in `wrong` lacks a term that it needs.
    """

    def rows(count, spread=1.0, centre=0.0, deviation=0.0):
        x = rng.normal([centre, 0], [spread, 1], (count, 2))
        treated = rng.random(count) < expit(0.4 * x[:, 0] + 0.3 * x[:, 0] * x[:, 1])
        return as_frame(x, a=treated, y=OUTCOMES[family](rng, predictor(x, treated) + deviation * treated))

    sites = {f"s{k}": rows(1000, deviation=3.0 * (k > 2)) for k in range(5)} | {"t": rows(5000, 0.7, 0.3)}
    right = {
        "outcome": ["x1", "x2", "I(x1^2)"],
        "treatment": ["x1", "x1:x2"],
        "density_ratio": ["x1", "I(x1^2)"],
    }
    lacking = {"outcome": ["x2"], "treatment": [], "density_ratio": ["x2"]}
    job = {f"{model}_terms": (lacking if model in wrong else right)[model] for model in right}
    formula = "y ~ " + " + ".join(dict.fromkeys(term for terms in job.values() for term in terms))
    job |= {"method": "rifl_ate", "family": family, "formula": formula, "treatment": "a", "target": "t"}
    result, truth = fedinfer.analyze(job | {"resamples": 100, "seed": 1}, sites), own_terms_truth(family)
    own = list(result.details["terms"]["ate"]["site_estimates"].values())[:3]
    errors = np.array([site["estimate"] - truth for site in own])
    limits = 1.96 * np.hypot([site["se"] for site in own], result.details["target_se"])
    return {
        "coverage": covers(result.estimates[0], truth),
        "width": result.estimates[0].upper - result.estimates[0].lower,
        "one source": np.mean(np.abs(errors) <= limits),
        "its bias": errors.mean(),
    }


def predictor(x, treated):
    return x[:, 0] + x[:, 1] / 2 + x[:, 0] ** 2 / 4 - treated * (1 + x[:, 0] / 2)


@cache
def own_terms_truth(family):
    x = np.random.default_rng(0).normal([0.3, 0], [0.7, 1], (2_000_000, 2))
    mean = expit if family == "binomial" else np.asarray
    return np.mean(mean(predictor(x, 1)) - mean(predictor(x, 0)))


OUTCOMES = {
    "gaussian": lambda rng, eta: rng.normal(eta),
    "binomial": lambda rng, eta: rng.binomial(1, expit(eta)),
}
OWN_TERMS = {
    "all right": {"wrong": ()},
    "outcome wrong": {"wrong": ("outcome",)},
    "treatment wrong": {"wrong": ("treatment",)},
    "density ratio wrong": {"wrong": ("density_ratio",)},
    "binary, outcome wrong": {"wrong": ("outcome",), "family": "binomial"},
    "control: outcome and treatment wrong": {"wrong": ("outcome", "treatment")},
}
RARE = {
    "3% at the target": {"target_share": 0.03},
    "3% at the target, default policy": {"target_share": 0.03, "policy": {}},
    "none at the target": {"target_share": 0},
}
CELLS = {f"design 6.3, a = {a}": {"separation": a} for a in range(1, 6)}
CELLS["binary, a = 5, target of 200"] = {"separation": 5, "family": "binomial", "target_rows": 200}

if __name__ == "__main__":
    study("rifl_ate", replicate, CELLS, 500)
    study("rifl_rare_level", rare_level, RARE, 200)
    study("rifl_own_terms", own_terms, OWN_TERMS, 400)
