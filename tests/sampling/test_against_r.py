"""`cluster` and `weights` on real rows, against R's sandwich, survey, survival and quantreg."""

import json
from pathlib import Path

import pandas as pd
import pytest

import fedinfer

R = json.loads(Path(__file__).with_name("survey.json").read_text())
FORMULAS = {
    "gaussian": "sbp ~ age + male + aspirin",
    "binomial": "dead14 ~ age + conscious + aspirin",
    "poisson": "mdvis ~ xage + female + coins",
    "cox": "Surv(time, event) ~ age + conscious + aspirin",
    "quantile": "xage ~ disea + mhi",
}
FIELDS = {"cluster": "unit", "weights": "w"}

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::fedinfer.FedinferWarning")]


def sites_of(real, family):
    if family in ("poisson", "quantile"):
        rows = real("randhie").assign(w=lambda d: d.num, unit=lambda d: d.income)
    else:
        rows = real("ist").assign(w=lambda d: 1 + d.sbp % 7 / 3 + 2 * d.male, unit=lambda d: d.hospital)
    return dict(list(rows.groupby("site")))


@pytest.mark.parametrize("fields", ["cluster", "weights", "cluster weights"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_pooled_matches_r(real, family, fields):
    job = {"method": "pooled", "family": family, "formula": FORMULAS[family]}
    result = fedinfer.analyze(job | {name: FIELDS[name] for name in fields.split()}, sites_of(real, family))
    for key, expected in R[f"{family} {fields}"].items():
        assert [getattr(row, key) for row in result.estimates] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("family", FORMULAS)
def test_a_sites_own_fit_matches_r(real, family):
    sites = sites_of(real, family)
    names = ["site2", "site3"] if "site2" in sites else ["UK", "ITAL"]
    job = {"method": "meta", "family": family, "formula": FORMULAS[family]} | FIELDS
    terms = fedinfer.analyze(job, {name: sites[name] for name in names}).details["terms"].values()
    for key, expected in R[f"{family} one site"].items():
        assert [term["site_estimates"][names[0]][key] for term in terms] == pytest.approx(expected, rel=1e-6)


def test_intervals_of_follow_up_in_strata_match_r(real):
    def split(rows):
        rows = rows[(rows.time > 0) & rows.event.notna()].reset_index(names="patient")
        early = rows.assign(start=0, event=rows.event * (rows.time <= 30), time=rows.time.clip(upper=30))
        return pd.concat([early, rows[rows.time > 30].assign(start=30)])

    sites = {name: split(rows) for name, rows in sites_of(real, "cox").items() if name in ("UK", "ITAL")}
    formula = "Surv(start, time, event) ~ age + aspirin + strata(male)"
    job = {"method": "pooled", "family": "cox", "formula": formula, "cluster": "patient", "weights": "w"}
    result = fedinfer.analyze(job, sites)
    for key, expected in R["cox intervals"].items():
        assert [getattr(row, key) for row in result.estimates] == pytest.approx(expected, rel=1e-6)
