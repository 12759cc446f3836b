"""`rifl_summaries` on coefficient vectors, and functions of the coefficients there and in `rifl`."""

import numpy as np
from scipy.special import expit

from benchmarks.harness import as_frame, covers, draw_seed, study
from compute.meta_analysis import fixed_effect
from fedinfer import analyze

TERMS = ("x1", "x2", "x3")
CORRELATION = 0.5 ** np.abs(np.subtract.outer(range(3), range(3)))
ASKED = {
    "terms": ["x1"],
    "contrasts": {"contrast": {"x1": 1, "x2": -1}},
    "functions": {"exp": "exp(x1 + x2)", "ratio": "x1 / x2"},
    "resamples": 500,
}


def figures(result, theta):
    """A function that gets no interval has no coverage."""
    a, b, _ = theta
    truths = {"x1": a, "contrast": a - b, "exp": np.exp(a + b), "ratio": a / b}
    rows = [row for row in result.estimates if row.lower is not None]
    return {row.term: covers(row, truths[row.term]) for row in rows} | {
        "x1, resampling": covers(result.comparisons["resampling"][0], a),
        "ratio given": rows[-1].term == "ratio",
        "warned": any(warning.code == "delta_method_doubtful" for warning in result.warnings),
    }


def published(rng, bias, count=10, majority=6, theta=(1.0, 1.0, 0.0), covariance=True):
    """Standard errors run from 0.14 to 0.28. The minority is off by `bias` times 0.2 in x1 and x3."""
    studies = []
    for k, error in enumerate(0.2 * 2 ** rng.uniform(-0.5, 0.5, count)):
        centre = theta + (k >= majority) * 0.2 * bias * np.array([1, 0, 1])
        found = dict(zip(TERMS, rng.multivariate_normal(centre, error**2 * CORRELATION), strict=True))
        spread = {"covariance": (error**2 * CORRELATION).tolist()} if covariance else {"se": [error] * 3}
        studies.append({"name": f"s{k:02}", "coefficients": found, **spread})
    job = {"method": "rifl_summaries", "studies": studies, "seed": draw_seed(rng)}
    result = analyze(job | (ASKED if covariance else {"terms": ["x1"]}), {})
    if not covariance:
        return figures(result, theta)
    plain = {}
    for name, truth in (("exp", np.exp(theta[0] + theta[1])), ("ratio", theta[0] / theta[1])):
        if own := list(result.details["terms"].get(name, {}).get("site_estimates", {}).values())[:majority]:
            pooled = fixed_effect(*np.array([[site["estimate"], site["se"]] for site in own]).T)
            plain[f"{name}: the true sites' own values"] = truth in pooled.interval(0.05)
    return figures(result, theta) | plain


def fitted(rng):
    """Logistic models of 400 rows at seven sites, three of them far off."""
    theta, sites = np.array([0.8, 0.8, 0]), {}
    for k in range(7):
        x = rng.multivariate_normal(np.zeros(3), CORRELATION, 400)
        sites[f"s{k}"] = as_frame(x, y=rng.binomial(1, expit(x @ (theta - (k > 3) * np.array([1.5, 0, 0])))))
    job = {"method": "rifl", "family": "binomial", "formula": "y ~ x1 + x2 + x3", "seed": draw_seed(rng)}
    return figures(analyze(job | ASKED, sites), theta)


PUBLISHED = {
    "6 of 10, off by 2": {"bias": 2},
    "6 of 10, off by 4": {"bias": 4},
    "6 of 10, off by 10": {"bias": 10},
    "the same, denominator 0.3": {"bias": 10, "theta": (1.0, 0.3, 0.0)},
    "12 of 22, off by 10": {"bias": 10, "count": 22, "majority": 12},
    "6 of 10, off by 4, no covariances": {"bias": 4, "covariance": False},
}

if __name__ == "__main__":
    study("rifl_published_models", published, PUBLISHED, 400)
    study("rifl_functions", fitted, {"logistic, 4 of 7": {}}, 400)
