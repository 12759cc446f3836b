"""Four hospitals whose patients differ, and the slips that one of them might make."""

import numpy as np
import pandas as pd
from scipy.special import expit

FORMULA = "dead ~ age + glucose + weight + crp + male + smoker + triage"


def hospital(rng, rows=300, baseline=-1.2, mix=1.0):
    """`mix` scales how far the hospital's patients are from the average ones."""
    shift = mix * rng.normal(size=7)
    age = rng.normal(64 + 4 * shift[0], 13 * np.exp(0.1 * shift[1]), rows).clip(18, 102).round()
    glucose = rng.lognormal(1.8 + 0.07 * shift[2], 0.25, rows).round(1)
    male = rng.binomial(1, expit(0.3 * shift[3]), rows)
    risk = baseline + 0.25 * shift[4] + 0.04 * (age - 64) + 0.3 * (glucose - 6.2) + 0.4 * (male - 0.5)
    return pd.DataFrame(
        {
            "dead": rng.binomial(1, expit(risk)),
            "age": age,
            "glucose": glucose,
            "weight": rng.normal(78 + 3 * shift[5], 15, rows).clip(35).round(1),
            "crp": rng.lognormal(2 + 0.2 * shift[6], 0.9, rows).round(2),
            "male": male,
            "smoker": rng.choice(["no", "yes"], rows, p=[0.7, 0.3]),
            "triage": rng.choice(["green", "orange", "red"], rows, p=[0.5, 0.3, 0.2]),
        }
    )


def _coded(column, code, count):
    return lambda rows: rows.assign(**{column: rows[column].mask(rows.index < count, code)})


SLIPS = {
    "glucose in mg/dL": ("glucose", lambda rows: rows.assign(glucose=18 * rows.glucose)),
    "weight in pounds": ("weight", lambda rows: rows.assign(weight=2.2046 * rows.weight)),
    "skewed CRP in mg/dL": ("crp", lambda rows: rows.assign(crp=rows.crp / 10)),
    "age in months": ("age", lambda rows: rows.assign(age=12 * rows.age)),
    "1/2 for 0/1": ("male", lambda rows: rows.assign(male=rows.male + 1)),
    "reversed outcome": ("dead", lambda rows: rows.assign(dead=1 - rows.dead)),
    "G/O/R for words": ("triage", lambda rows: rows.assign(triage=rows.triage.str[0].str.upper())),
    "Y/N for yes/no": ("smoker", lambda rows: rows.assign(smoker=rows.smoker.str[0].str.upper())),
    "a value outside levels": ("triage", _coded("triage", "blue", 15)),
    "999 in 3 ages": ("age", _coded("age", 999, 3)),
    "999 in 30 ages": ("age", _coded("age", 999, 30)),
    "9 in 15 flags": ("male", _coded("male", 9, 15)),
    "0 for every weight": ("weight", _coded("weight", 0, 10**9)),
}
"""The column, and what becomes of the hospital's rows."""


def job(**fields):
    levels = {"triage": ["green", "orange", "red"]}
    return {
        "method": "pooled",
        "family": "binomial",
        "formula": FORMULA,
        "levels": levels,
        "seed": 1,
    } | fields


def consortium(rng, slip=None, **settings):
    """The slip is at the site `c`."""
    frames = {name: hospital(rng, **settings) for name in "abcd"}
    return frames | ({"c": SLIPS[slip][1](frames["c"])} if slip else {})


def coding_warnings(result):
    return [warning.message for warning in result.warnings if warning.code == "coding_differs"]
