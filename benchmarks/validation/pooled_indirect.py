"""`pooled` with coefficients that only studies identify, curved maps, and studies with no variance."""

import numpy as np
import statsmodels.api as sm
from scipy.special import expit

import fedinfer
from benchmarks.harness import as_frame, covers, study
from benchmarks.validation.pooled_coverage import BETA, LINEAR, linear_rows, publish

LOGISTIC = LINEAR | {"family": "binomial"}
LOG_ODDS = np.array([0.5, 0.8, -0.4])


def judged(job, rows, truth, **fields):
    """The first term of `truth` is the one in question."""
    result = fedinfer.analyze(job | fields, {"1": rows})
    found, codes = {row.term: row for row in result.estimates}, {w.code for w in result.warnings}
    first, covered = next(iter(truth)), [covers(found[term], value) for term, value in truth.items()]
    alone = next(row.se for row in result.comparisons["internal_only"] if row.term == first)
    return {
        "coverage": covered[0],
        "of all terms": np.mean(covered),
        "se": found[first].se,
        "se alone": alone or np.nan,
        "conflict warned": "external_conflict" in codes,
        "bend warned": "map_not_linear" in codes,
    }


def binary_rows(rng, rows, intercept=-0.5):
    x = np.column_stack([rng.binomial(1, 0.5, rows), rng.standard_normal((rows, 2))])
    x[:, 2] += 0.5 * x[:, 1]
    return as_frame(x, y=rng.binomial(1, expit(intercept + x @ LOG_ODDS)))


def one_sex(rng, errors_only=False):
    """The paper's model (1), with x1 = 1 in all our rows."""

    def rows(count, intercept, x1=None):
        frame = linear_rows(rng, count, intercept, 2, x1=x1)
        return frame.assign(y=frame.y + 0.5 * frame.x1 * frame.x3)

    externals = [
        publish(name, frame.assign(**{"x1:x3": frame.x1 * frame.x3}), errors_only=errors_only)
        for name, frame in (("2", rows(300, 2)), ("3", rows(300, -1)))
    ]
    truth = {"x3": -1, "Intercept": 1, "x1": 1, "x2": 2, "x1:x3": 0.5, "x3 at x1 = 2": 0}
    contrasts = {"x3 at x1 = 2": {"x3": 1, "x1:x3": 2}}
    job = LINEAR | {"formula": "y ~ x1 * x3 + x2", "contrasts": contrasts}
    return judged(job, rows(300, 1, x1=1), truth, externals=externals)


def other_drug(rng):
    """We compare x1 with nothing, and a trial compares another drug with x1."""
    trial = binary_rows(rng, 800)
    eta = 0.5 + trial[["x1", "x2", "x3"]].to_numpy() @ [0.9 - 0.5, *LOG_ODDS[1:]]
    trial = trial.assign(y=rng.binomial(1, expit(eta)))
    external = publish("2", trial, sm.Logit, map={"x1": {"drug": 1, "x1": -1}})
    truth = {"drug": 0.9, "x1": 0.5, "x2": 0.8, "x3": -0.4}
    return judged(LOGISTIC, binary_rows(rng, 600), truth, externals=[external], external_terms=["drug"])


def ratio(rng, rows=2000):
    """The study gives x1's effect in units of x2's, with the delta method's standard error."""
    other = binary_rows(rng, rows)
    fit = sm.Logit(other.y, other.drop(columns="y").assign(Intercept=1.0)).fit(disp=False)
    top, bottom = fit.params.x1, fit.params.x2
    gradient = np.array([1 / bottom, -top / bottom**2, 0, 0])
    error = float(gradient @ fit.cov_params() @ gradient) ** 0.5
    external = {"name": "2", "coefficients": {"r": top / bottom}, "se": [error], "map": {"r": "x1 / x2"}}
    return judged(LOGISTIC, binary_rows(rng, 600), {"x1": 0.5, "x2": 0.8, "x3": -0.4}, externals=[external])


def own_sigma(rng, rows=2000):
    """The paper's case 3: a probit study, whose σ is not ours."""
    other = linear_rows(rng, rows, 1, 4)
    scaled = {term: f"{term} / sigma" for term in ("x1", "x2", "x3")}
    external = publish("2", other.assign(y=other.y > 0.5), sm.Probit, map=scaled)
    truth = {"x1": 1, "x2": 2, "x3": -1, "sigma": 2}
    return judged(LINEAR, linear_rows(rng, 300, 1, 3), truth, externals=[external], external_terms=["sigma"])


def weak_denominator(rng):
    """`u` is a published figure over x1, which is under three standard errors from zero."""
    external = {"name": "2", "coefficients": {"f": rng.normal(1, 0.05)}, "se": [0.05], "map": {"f": "u * x1"}}
    return judged(LOGISTIC, binary_rows(rng, 600), {"u": 2}, externals=[external], external_terms=["u"])


def bare(name, rows, model=sm.OLS, **more):
    return publish(name, rows, model, **more) | {"covariance": None, "n": len(rows)}


def no_variance(rng, variance=3, **more):
    """Ours is 3."""
    external = bare("2", linear_rows(rng, 1200, 2, variance), **more)
    truth = dict(zip(("x1", "x2", "x3"), BETA, strict=True))
    return judged(LINEAR, linear_rows(rng, 300, 1, 3), truth, externals=[external])


def no_variance_4_1(rng, **more):
    """In study 3, x2 varies a ninth as much as in our rows."""
    externals = [
        bare("2", linear_rows(rng, 300, 2, 1), **more),
        bare("3", linear_rows(rng, 300, -1, 3, x2=(1 / 3, 2 / 3), x3=(3, 2)), **more),
        bare("4", linear_rows(rng, 200, 1, 1.5, x1=1), fixed={"x1": 1}, **more),
    ]
    truth = {"x2": 2, "Intercept": 1, "x1": 1, "x3": -1}
    return judged(LINEAR, linear_rows(rng, 300, 1, 3), truth, externals=externals)


def rare_events(rng, told=True):
    """About 3% have the event, against 44% of ours."""
    other = binary_rows(rng, 6000, -4)
    external = bare("2", other, sm.Logit, **({"events": int(other.y.sum())} if told else {}))
    return judged(LOGISTIC, binary_rows(rng, 600), {"x1": 0.5, "x2": 0.8, "x3": -0.4}, externals=[external])


def replicate(rng, design, **settings):
    return design(rng, **settings)


CELLS = {
    "a constant column": {"design": one_sex},
    "the same, standard errors only": {"design": one_sex, "errors_only": True},
    "a drug that no site gave": {"design": other_drug},
    "a ratio of coefficients": {"design": ratio},
    "a probit with its own σ": {"design": own_sigma},
    "no variance, patients like ours": {"design": no_variance},
    "no variance, the same with `se_factor` 1": {"design": no_variance, "se_factor": 1},
    "no variance, 4 times our residual variance": {"design": no_variance, "variance": 12},
    "no variance, design 4.1": {"design": no_variance_4_1},
    "no variance, rare events": {"design": rare_events},
    "assumption fails: design 4.1 with `se_factor` 1": {"design": no_variance_4_1, "se_factor": 1},
    "assumption fails: rare events, `events` not given": {"design": rare_events, "told": False},
    "assumption fails: a denominator near zero": {"design": weak_denominator},
}

if __name__ == "__main__":
    study("pooled_indirect", replicate, CELLS, 500)
