"""How often `pooled` warns when its assumptions fail, and when nothing is wrong."""

import numpy as np
import pandas as pd
from scipy.special import expit

import fedinfer
from benchmarks.harness import as_frame, covers, study

CODES = ("sites_differ", "model_variance_doubtful", "variance_uncertain")


def figures(sites, term, truth, policy=None, **job):
    job = {"method": "pooled", "family": "gaussian", "formula": "y ~ x", "seed": 0} | job
    result = fedinfer.analyze(job, dict(enumerate(sites)), policy=policy)
    row = next(row for row in result.estimates if row.term == term)
    given = {warning.code for warning in result.warnings}
    return {"coverage": covers(row, truth), **{f"`{code}`": code in given for code in CODES}}


def sicker_sites_treat_more(rng, **job):
    pairs = zip([0.08, 0.12, 0.18, 0.25], [0.25, 0.4, 0.55, 0.7], strict=True)
    sites = [pd.DataFrame(rng.binomial(1, pair, (800, 2)), columns=["y", "x"]) for pair in pairs]
    return figures(sites, "x", 0, family="binomial", **job)


def linear(rng, sites, rows, spread=0.0, **job):
    """The sites' slopes have the mean 0.5 and the standard deviation `spread`."""
    x, slopes = rng.normal(size=(sites, rows)), rng.normal(0.5, spread, (sites, 1))
    y = slopes * x + rng.normal(size=x.shape)
    return figures([pd.DataFrame({"x": x[k], "y": y[k]}) for k in range(sites)], "x", 0.5, **job)


def exposed_vary_more(rng, ratio, **job):
    x = rng.binomial(1, 0.15, (3, 300))
    y = x + np.where(x, ratio, 1) * rng.normal(size=x.shape)
    return figures([pd.DataFrame({"x": x[k], "y": y[k]}) for k in range(3)], "x", 1, **job)


def men_only_study(rng):
    """Its slope is per decade, and holds the interaction."""
    age, sex = rng.normal(0, 10, 300), rng.integers(0, 2, 300)
    rows = pd.DataFrame({"age": age, "sex": sex, "y": rng.normal(0.05 * age + sex + 0.02 * age * sex)})
    published = {"name": "men", "coefficients": {"decade": rng.normal(0.7, 0.02)}, "se": [0.02]}
    published |= {"fixed": {"sex": 1}, "map": {"decade": {"age": 10}}}
    return figures([rows], "age:sex", 0.02, formula="y ~ age * sex", externals=[published])


def one_model(rng, family, sizes, baseline=0.0, columns=2, levels=3, noise=(1,), **job):
    """Every site has the same coefficients, but its own mix of covariates. `noise` cycles over the sites."""
    sites = []
    for k, rows in enumerate(sizes):
        x = rng.normal(rng.normal(0, 0.3), 1, (rows, columns))
        flag, group = rng.binomial(1, rng.uniform(0.05, 0.3), rows), rng.integers(levels, size=rows)
        eta, spread = baseline + 0.3 * x[:, 0] + 0.4 * flag, noise[k % len(noise)]
        time, censoring = rng.exponential(np.exp(-eta)), rng.exponential(1, rows)
        outcomes = {
            "gaussian": eta + spread * rng.normal(size=rows),
            "binomial": rng.binomial(1, expit(eta)),
            "poisson": rng.poisson(np.exp(eta) * (rng.gamma(1, 1, rows) if spread > 1 else 1)),
            "cox": np.minimum(time, censoring),
        }
        sites.append(as_frame(x, flag=flag, group=group, y=outcomes[family], event=time <= censoring))
    terms = " + ".join([*(f"x{j + 1}" for j in range(columns)), "flag", *["C(group)"] * (levels > 1)])
    formula = f"{'Surv(y, event)' if family == 'cox' else 'y'} ~ {terms}"
    return figures(sites, "x1", 0.3, family=family, formula=formula, **job)


def replicate(rng, design, **settings):
    return design(rng, **settings)


def cell(design, **settings):
    return {"design": design, **settings}


UNEQUAL = (40, 80, 150, 300, 1000)
ROBUST = {"variance": "robust"}
WRONG = {
    "sicker sites treat more": cell(sicker_sites_treat_more),
    "slopes vary, sd 0.15": cell(linear, sites=6, rows=400, spread=0.15, site_intercepts=True, **ROBUST),
    "the exposed vary 2.5 times as much": cell(exposed_vary_more, ratio=2.5),
    "the same, default policy": cell(exposed_vary_more, ratio=2.5, policy={}),
    "a sandwich on 20 rows": cell(linear, sites=2, rows=10, **ROBUST),
    "the model's variance on 12 rows": cell(linear, sites=2, rows=6),
}
SOUND = {
    "sicker sites treat more, `site_intercepts`": cell(sicker_sites_treat_more, site_intercepts=True),
    "the exposed vary more, `robust`": cell(exposed_vary_more, ratio=2.5, **ROBUST),
    "a study with `fixed` and `map`": cell(men_only_study),
    "equal slopes, `robust`": cell(linear, sites=6, rows=400, site_intercepts=True, **ROBUST),
    "equal variances": cell(exposed_vary_more, ratio=1),
    "a sandwich on 75 rows": cell(linear, sites=3, rows=25, **ROBUST),
    "linear, 20 sites of 15 rows": cell(one_model, family="gaussian", sizes=[15] * 20, levels=1),
    "linear, 21 terms on 120 rows": cell(one_model, family="gaussian", sizes=[40] * 3, columns=10, levels=11),
    "linear, each site its own σ, `robust`": cell(
        one_model, family="gaussian", sizes=UNEQUAL, noise=(3, 1, 2), **ROBUST
    ),
    "logistic, 40 to 1,000 rows": cell(one_model, family="binomial", sizes=UNEQUAL, baseline=-1),
    "logistic, 12 sites, a risk of 3%": cell(one_model, family="binomial", sizes=[150] * 12, baseline=-3.5),
    "overdispersed counts, `robust`": cell(one_model, family="poisson", sizes=UNEQUAL, noise=(2,), **ROBUST),
    "Cox, 40 to 1,000 rows": cell(one_model, family="cox", sizes=UNEQUAL),
    "Cox, 15 sites of 30 rows": cell(one_model, family="cox", sizes=[30] * 15),
}

if __name__ == "__main__":
    study("pooled_wrong", replicate, WRONG, 500)
    study("pooled_sound", replicate, SOUND, 400)
