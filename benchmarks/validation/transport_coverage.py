"""`transport` on the paper's designs, on one design per estimator, and on splits of real rows."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri

import fedinfer
from benchmarks.harness import DATA, as_frame, covers, draw_seed, study

TRUNCATED_VARIANCE = 0.77374
"""Of a standard normal within ±2."""


def truncated(rng, rows, columns):
    return ndtri(rng.uniform(ndtr(-2), ndtr(2), (rows, columns)))


def chances(design, x, intercept):
    """For each row, P(A = 1), and P(Γ = 1) if treated and if not."""
    index = x[:, 0] + x[:, 1:6].mean(axis=1)
    up, down = expit(intercept + index), expit(intercept - index)
    if design == "a":
        return 0.3 * np.sin(x[:, 0]) + 0.5, up, down
    treated = (up - down + 1) / 2
    return treated, up / treated, down / (1 - treated)


@cache
def intercept_for(design, share):
    x = truncated(np.random.default_rng(0), 200_000, 6)

    def excess(intercept):
        treated, up, down = chances(design, x, intercept)
        return np.mean(treated * up + (1 - treated) * down) - share

    return brentq(excess, -8, 2)


def paper_rows(rng, design, rows, share):
    """The primary rows, the external ones, and the true effect."""
    x = truncated(rng, rows, 200)
    chance, up, down = chances(design, x, intercept_for(design, share))
    treated = rng.random(rows) < chance
    primary = rng.random(rows) < np.where(treated, up, down)
    if design == "a":
        half, truth = 3 * (1 + x[:, 0] + x[:, 1]), 6.0
    else:
        half = (
            15 * (1 + x[:, 0] + x[:, 1:6].sum(axis=1) / 5**0.5)
            + (-24 + x[:, 0] ** 2 + (x[:, 1:6] ** 2).mean(axis=1)) / 2
        )
        truth = 6 + 2 * TRUNCATED_VARIANCE
    y = np.where(treated, half, -half) + rng.standard_normal(rows)
    return as_frame(x[primary], a=treated[primary], y=y[primary]), x[~primary], truth


def figures(result, truth):
    row, alone = result.estimates[0], result.comparisons["primary_only"][0]
    return {
        "coverage": covers(row, truth),
        "length": row.upper - row.lower,
        "bias": row.estimate - truth,
        "primary_only: coverage": covers(alone, truth),
        "its bias": alone.estimate - truth,
    }


def paper(rng, design, rows, share, repeats=3):
    primary, external, truth = paper_rows(rng, design, rows, share)
    means = dict(zip(primary.columns, external.mean(axis=0), strict=False))
    table = {"name": "e", "n": len(external), "means": means, "covariance": np.cov(external.T).tolist()}
    job = {"method": "transport", "formula": "y ~ .", "treatment": "a", "primary": "p", "externals": [table]}
    return figures(
        fedinfer.analyze(job | {"seed": draw_seed(rng), "repeats": repeats}, {"p": primary}), truth
    )


def population(rng, rows, wrong, selection):
    """Ten covariates; each row's chance of being primary; and its mean outcome without and with treatment."""
    x = truncated(rng, rows, 10)
    index = -0.7 + 0.6 * x[:, 0] - 0.4 * x[:, 1] + (wrong == "selection") * 0.5 * np.sin(2 * x[:, 0])
    untreated = 1 + x[:, 0] + x[:, 1] / 2 + x[:, 2] + (wrong == "outcome") * x[:, 0] ** 2
    effect = 1 + x[:, 0] / 2 + (wrong == "outcome") * x[:, 1] ** 2 / 2
    return x, expit(index) if selection == "covariates" else np.full(rows, 0.3), untreated, effect


@cache
def true_value(wrong, selection, treatment, external):
    _, chance, untreated, effect = population(np.random.default_rng(0), 2_000_000, wrong, selection)
    return np.average(effect if treatment else untreated, weights=1 - external * chance)


def estimator(rng, wrong, selection="covariates", treatment=None, sd_only=False, **fields):
    x, chance, untreated, effect = population(rng, 3000, wrong, selection)
    primary = rng.random(3000) < chance
    treated = rng.random(3000) < (0.5 if treatment else 0)
    rows = as_frame(x, a=treated, y=untreated + treated * effect + rng.standard_normal(3000))
    sites = {"p": rows[primary], "e": rows[~primary].drop(columns=["a", "y"])}
    if sd_only:
        fields["externals"] = [
            {
                "name": "t",
                "n": len(sites["e"]),
                "means": sites["e"].mean().to_dict(),
                "sd": sites["e"].std().to_dict(),
            }
        ]
    job = {
        "method": "transport",
        "formula": "y ~ " + " + ".join(sites["e"]),
        "primary": "p",
        "treatment": treatment,
        "selection": selection,
    }
    result = fedinfer.analyze(job | fields | {"seed": draw_seed(rng), "repeats": 1}, sites)
    return figures(result, true_value(wrong, selection, treatment, fields.get("population") == "external"))


@cache
def british_rows():
    columns = ["dead_or_dep6m", "age", "male", "sbp", "conscious"]
    return pd.read_csv(DATA / "ist.csv").query("site == 'UK'")[columns].dropna()


def split(rng):
    """Older patients are likelier to be external. The truth is the external rows' own hidden mean."""
    rows = british_rows()
    external = rng.random(len(rows)) < expit((rows.age - rows.age.mean()) / rows.age.std())
    job = {"method": "transport", "formula": "dead_or_dep6m ~ .", "primary": "p", "population": "external"}
    sites = {"p": rows[~external], "e": rows[external].drop(columns="dead_or_dep6m")}
    found = figures(
        fedinfer.analyze(job | {"seed": draw_seed(rng)}, sites), rows.dead_or_dep6m[external].mean()
    )
    return {"bias, in points": 100 * found["bias"], "primary_only's": 100 * found["its bias"]}


AGES = {
    "trial": lambda rng, rows: rng.uniform(50, 75, rows),
    "wide": lambda rng, rows: rng.normal(64, 14, rows),
    "usual": lambda rng, rows: rng.normal(65, 10, rows),
    "a little wider": lambda rng, rows: rng.normal(65, 12.5, rows),
    "younger": lambda rng, rows: rng.normal(55, 10, rows),
    "skewed": lambda rng, rows: 50 + rng.lognormal(1.5, 0.8, rows),
}


def risk(age, intercept):
    return expit(intercept + 0.075 * (age - 65))


@cache
def true_risk(there, intercept):
    return risk(AGES[there](np.random.default_rng(0), 2_000_000), intercept).mean()


def tabled(rng, here, there, rows=1500, intercept=-2.3, formula="y ~ age"):
    """A 0/1 outcome, carried to a population that a table gives the mean and deviation of."""
    age, others = AGES[here](rng, rows), AGES[there](rng, 5000)
    table = {"name": "t", "n": 5000, "means": {"age": others.mean()}, "sd": {"age": others.std(ddof=1)}}
    job = {"method": "transport", "formula": formula, "primary": "p", "population": "external", "repeats": 1}
    primary = pd.DataFrame({"age": age, "y": rng.binomial(1, risk(age, intercept))})
    result = fedinfer.analyze(job | {"externals": [table], "seed": draw_seed(rng)}, {"p": primary})
    row, codes = result.estimates[0], {warning.code for warning in result.warnings}
    return {
        "coverage": covers(row, true_risk(there, intercept)),
        "length": row.upper - row.lower,
        "below zero": row.lower < 0,
    } | {code: code in codes for code in ("spread_differs", "risk_out_of_range")}


def arm_population(rng, rows, wrong):
    """Two covariates; each row's chance of being primary; and its risks with and without treatment."""
    x = rng.uniform(-1.5, 1.5, (rows, 2))
    chance = expit(-0.4 + 0.6 * x[:, 0] + (wrong == "selection") * 0.5 * np.sin(3 * x[:, 0]))
    untreated = 0.4 + 0.15 * x[:, 0] + 0.1 * x[:, 1]
    if wrong == "outcome":
        untreated = expit(-1 + x[:, 0] + x[:, 0] ** 2 / 2 + x[:, 1] / 2)
    return x, chance, np.array([0.1 + untreated / 2, untreated])


@cache
def true_arms(wrong, external):
    _, chance, risks = arm_population(np.random.default_rng(0), 2_000_000, wrong)
    return np.average(risks, axis=1, weights=1 - external * chance)


def arm_means(rng, wrong, population, rarity=1, sd_only=False):
    """About 800 primary rows and 1,200 external ones. Every risk is divided by `rarity`."""
    x, chance, risks = arm_population(rng, 2000, wrong)
    primary, treated = rng.random(2000) < chance, rng.random(2000) < 0.5
    rows = as_frame(x, a=treated, y=rng.binomial(1, np.where(treated, *risks) / rarity))
    others = rows[~primary].drop(columns=["a", "y"])
    table = {"name": "t", "n": len(others), "means": others.mean().to_dict(), "sd": others.std().to_dict()}
    job = {"method": "transport", "formula": "y ~ x1 + x2", "treatment": "a", "arm_means": True, "repeats": 1}
    job |= {"primary": "p", "population": population, "externals": [table if sd_only else {"site": "e"}]}
    result = fedinfer.analyze(job | {"seed": draw_seed(rng)}, {"p": rows[primary], "e": others})
    first, second = true_arms(wrong, population == "external") / rarity
    given = [
        (row, truth)
        for row, truth in zip(result.estimates, (first - second, first, second, first / second), strict=True)
        if row.estimate is not None
    ]
    return {row.term: covers(row, truth) for row, truth in given} | {
        "has a ratio": len(given) == 4,
        "small_sample": any(warning.code == "small_sample" for warning in result.warnings),
    }


ARMS = {
    "external, outcome model wrong": {"wrong": "outcome", "population": "external"},
    "combined, selection model wrong": {"wrong": "selection", "population": "combined"},
    "external table, 8 events an arm": {
        "wrong": None,
        "population": "external",
        "rarity": 20,
        "sd_only": True,
    },
}
TABLES = {
    "alike": {"here": "usual", "there": "usual"},
    "alike and skewed, 300 rows": {"here": "skewed", "there": "skewed", "rows": 300},
    "deviation 1.25 times the primary's": {"here": "usual", "there": "a little wider"},
    "deviation twice the primary's": {"here": "trial", "there": "wide"},
    "2% outcome, 400 rows, younger population": {
        "here": "usual",
        "there": "younger",
        "rows": 400,
        "intercept": -4.2,
    },
}
PAPER = {
    "(a), n = 5000, γ = 0.5": {"design": "a", "rows": 5000, "share": 0.5},
    "(b), n = 3000, γ = 0.5": {"design": "b", "rows": 3000, "share": 0.5},
    "(a), n = 5000, γ = 0.2, one cross-fitting": {"design": "a", "rows": 5000, "share": 0.2, "repeats": 1},
    "(b), n = 3000, γ = 0.2, one cross-fitting": {"design": "b", "rows": 3000, "share": 0.2, "repeats": 1},
}
ESTIMATORS = {
    "mean, random selection, curved outcome": {"wrong": "outcome", "selection": "random"},
    "the same, partially linear": {"wrong": "outcome", "selection": "random", "smooth": ["x1"]},
    "mean, external, from standard deviations": {"wrong": None, "population": "external", "sd_only": True},
} | {
    f"{'ate' if treatment else 'mean'}, {whose}, {wrong} model wrong": {
        "wrong": wrong,
        "treatment": treatment,
        "population": whose,
    }
    for treatment in (None, "a")
    for whose in ("combined", "external")
    for wrong in ("outcome", "selection")
}

if __name__ == "__main__":
    study("transport_paper", paper, PAPER, 200)
    study("transport_estimators", estimator, ESTIMATORS, 200)
    study("transport_tables", tabled, TABLES, 200)
    study("transport_arms", arm_means, ARMS, 400)
    if DATA.is_dir():
        study("transport_splits", split, {"UK rows of the stroke trial": {}}, 100)
