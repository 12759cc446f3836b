"""Unpenalised `htlgmm` through `analyze`, with a live study that lacks some kind of patient, or is biased."""

import numpy as np
import pandas as pd
from scipy.special import expit

import fedinfer
from benchmarks.harness import covers, draw_seed, study

WARNINGS = ("not_transportable", "borrowing_did_not_help")


def patients(rng, rows, family, bands=(0.4, 0.4, 0.2), men=0.5, link=0.3, shift=0.0):
    """`link` is the slope of w, which only the main site has, on z."""
    band, male = rng.choice(["a", "b", "c"], rows, p=bands), rng.binomial(1, men, rows)
    z = rng.normal(shift, 1, rows)
    w = link * z + rng.standard_normal(rows)
    eta = -1.2 + 0.5 * (band == "b") + 1.2 * (band == "c") + 0.4 * (z + w) + male * (0.5 - 0.4 * z)
    y = rng.binomial(1, expit(eta)) if family == "binomial" else eta + rng.standard_normal(rows)
    return pd.DataFrame({"band": band, "male": male, "z": z, "w": w, "y": y})


def replicate(rng, family="binomial", **there):
    job = {"method": "htlgmm", "family": family, "formula": "y ~ band + male * z + w", "main": "m"}
    job |= {"penalty": "none", "externals": [{"site": "e", "terms": ["band", "male", "z", "male:z"]}]}
    sites = {"m": patients(rng, 500, family), "e": patients(rng, 4000, family, **there).drop(columns="w")}
    result = fedinfer.analyze(job | {"seed": draw_seed(rng)}, sites)
    truth = {"band[T.b]": 0.5, "band[T.c]": 1.2, "male": 0.5, "z": 0.4, "male:z": -0.4}
    rows, codes = {row.term: row for row in result.estimates}, {warning.code for warning in result.warnings}
    return (
        {term: covers(rows[term], value) for term, value in truth.items()}
        | {"borrowed": np.mean([result.details["borrowing"][term]["share"] for term in truth])}
        | {code: code in codes for code in WARNINGS}
    )


CELLS = {
    "nothing wrong": {},
    "nothing wrong, linear, z shifted": {"family": "gaussian", "shift": 1.0},
    "the study lacks band c": {"bands": (0.5, 0.5, 0)},
    "it lacks the reference band": {"bands": (0, 0.5, 0.5)},
    "it has only men": {"men": 1},
    "it has only women": {"men": 0},
    "linear, w on z is 0.5 there and 0.3 here": {"family": "gaussian", "link": 0.5},
    "linear, w on z is 1.3 there": {"family": "gaussian", "link": 1.3},
}

if __name__ == "__main__":
    study("htlgmm_coverage", replicate, CELLS, 500)
