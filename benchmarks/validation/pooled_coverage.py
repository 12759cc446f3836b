"""`pooled` on the paper's designs 4.1 to 4.3, and with a probit study, through `analyze`."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

import fedinfer
from benchmarks.harness import as_frame, covers, study

BETA = np.array([1, 2, -1])
LINEAR = {"method": "pooled", "family": "gaussian", "formula": "y ~ x1 + x2 + x3", "seed": 0}


def linear_rows(rng, rows, intercept, variance, beta=BETA, x1=None, x2=(0, 1), x3=(2, 1), correlation=0.0):
    first = rng.binomial(1, 0.5, rows) if x1 is None else np.full(rows, x1)
    x = np.column_stack([first, rng.uniform(*x2, rows), rng.normal(x3[0], x3[1] ** 0.5, rows)])
    x[:, 2] += correlation * (x[:, 0] + x[:, 1])
    return as_frame(x, y=intercept + x @ beta + rng.normal(0, variance**0.5, rows))


def publish(name, rows, model=sm.OLS, errors_only=False, fixed=None, **more):
    x = rows.drop(columns=["y", *(fixed or ())]).assign(Intercept=1.0)
    fit = model(rows.y, x).fit(**({} if model is sm.OLS else {"disp": False}))
    spread = (
        {"se": fit.bse.to_dict()} if errors_only else {"covariance": fit.cov_params().to_numpy().tolist()}
    )
    return {"name": name, "coefficients": fit.params.to_dict(), "fixed": fixed or {}, **spread, **more}


def first_slope(result):
    row, alone = result.estimates[1], result.comparisons["internal_only"][1]
    return {
        "coverage of β₁": covers(row, 1),
        "of all four": np.mean([covers(*pair) for pair in zip(result.estimates, [1, *BETA], strict=False)]),
        "its mean": row.estimate,
        "its se": row.se,
        "100 × its squared error": 100 * (row.estimate - 1) ** 2,
        "se alone": alone.se,
        "conflict warned": any(warning.code == "external_conflict" for warning in result.warnings),
    }


def design_4_1(rng, errors_only=False, correlation=0.0):
    def rows(*arguments, **design):
        return linear_rows(rng, *arguments, correlation=correlation, **design)

    externals = [
        publish("2", rows(300, 2, 1), errors_only=errors_only),
        publish("3", rows(300, -1, 3, x2=(1 / 3, 2 / 3), x3=(3, 2)), errors_only=errors_only),
        publish("4", rows(200, 1, 1.5, x1=1), errors_only=errors_only, fixed={"x1": 1}),
    ]
    return first_slope(fedinfer.analyze(LINEAR | {"externals": externals}, {"1": rows(300, 1, 3)}))


def scenario_3(rng):
    """Study 2 is right, but is said to have estimated α₁ + β₁ where it estimated β₁."""
    wrong = publish("2", linear_rows(rng, 300, 2, 1), map={"x1": {"Intercept": 1, "x1": 1}})
    return first_slope(fedinfer.analyze(LINEAR | {"externals": [wrong]}, {"1": linear_rows(rng, 300, 1, 3)}))


def probit(rng):
    rows = linear_rows(rng, 2000, 1, 3)
    external = publish(
        "2", rows.assign(y=rows.y > 0.5), sm.Probit, link="probit", threshold=0.5, intercept="shared"
    )
    return first_slope(
        fedinfer.analyze(LINEAR | {"externals": [external]}, {"1": linear_rows(rng, 300, 1, 3)})
    )


def linear(rng, design, **settings):
    return design(rng, **settings)


def design_4_2(rng, shard):
    """1000 times the squared error of the six internal coefficients, after each iteration."""
    intercepts, beta, spreads = rng.random(4), rng.random(5), np.sqrt(np.arange(1, 6))

    def rows(count, intercept, spread, fixed=None):
        frame = as_frame(rng.standard_normal((count, 5)) * spread).assign(**(fixed or {}))
        return frame.assign(y=rng.binomial(1, expit(intercept + frame.to_numpy() @ beta)))

    externals = [publish(f"own {k}", rows(10_000, intercepts[k], k**0.5), sm.Logit) for k in (1, 2, 3)]
    for fixed in ({"x1": 0.5}, {"x2": 0.2}, {"x1": 0.5, "x2": 0.2}):
        externals.append(
            publish(str(fixed), rows(5000, intercepts[0], spreads, fixed), sm.Logit, fixed=fixed)
        )
    internal = rows(10_000, intercepts[0], spreads)
    job = {"method": "pooled", "family": "binomial", "formula": "y ~ x1 + x2 + x3 + x4 + x5", "seed": 0}
    sites = dict(list(internal.groupby(internal.index // shard)))
    result = fedinfer.analyze(job | {"algorithm": "surrogate", "externals": externals}, sites)
    path = pd.DataFrame([step["estimates"] for step in result.details["trace"]])
    errors = 1000 * ((path - [intercepts[0], *beta]) ** 2).sum(axis=1)
    return {**{f"after {k}": errors[k] for k in (1, 2, 3, 4)}, "at the optimum": errors.iloc[-1]}


LINEAR_CELLS = {
    "Table 1": {"design": design_4_1},
    "standard errors only": {"design": design_4_1, "errors_only": True},
    "the same, correlated covariates": {"design": design_4_1, "errors_only": True, "correlation": 2.0},
    "a probit study": {"design": probit},
    "scenario III": {"design": scenario_3},
}

if __name__ == "__main__":
    study("pooled_linear", linear, LINEAR_CELLS, 2000)
    study("pooled_iterations", design_4_2, {f"m = {m}": {"shard": m} for m in (50, 200, 1000)}, 100)
