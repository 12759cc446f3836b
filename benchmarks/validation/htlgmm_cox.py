"""Cox `htlgmm`: coverage without a penalty, and the c-index on new patients beside the main site's own."""

from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd

import fedinfer
from benchmarks.harness import DATA, as_frame, correlated_normals, covers, draw_seed, study
from compute.htlgmm.concordance import Concordance
from compute.regression.sample import Sample

TRUTH = {"band[T.b]": 0.5, "band[T.c]": 1.0, "male": 0.5, "z": 0.4, "w": 0.6}
JOB = {"method": "htlgmm", "family": "cox", "main": "m"}
SLOPES = np.array([0.4, 0, -0.3, 0, 0.3, 0, 0.2, 0, 0, 0] + [0.3, 0, 0, 0, 0, -0.3, 0, 0, 0, 0] * 2)
"""The external study has the first ten covariates."""
SHARED = ["age", "male", "sbp", "conscious"]
FURTHER = ["stroke_type", "delay_h", "on_waking", "infarct_visible", "def_leg", "def_hemianopia", "aspirin"]


def followed(rng, eta, years=2.0, visits=None):
    """A rising hazard, and even entry to a study of so many `years`. `visits` a year make ties."""
    time = (rng.exponential(size=len(eta)) * np.exp(-eta) / 0.2) ** (1 / 1.3)
    end = rng.uniform(0, years, len(eta))
    if visits:
        time, end = np.ceil(time * visits), np.ceil(end * visits)
    return {"time": np.minimum(time, end), "died": (time <= end).astype(int)}


def patients(rng, rows, bands=(0.4, 0.4, 0.2), **follow_up):
    band, male = rng.choice(["a", "b", "c"], rows, p=bands), rng.binomial(1, 0.5, rows)
    z = rng.standard_normal(rows)
    w = 0.3 * z + rng.standard_normal(rows)
    eta = np.column_stack([band == "b", band == "c", male, z, w]) @ list(TRUTH.values())
    return pd.DataFrame({"band": band, "male": male, "z": z, "w": w} | followed(rng, eta, **follow_up))


def tuning_folds(count):
    """Without a penalty nothing is tuned, so two folds give the same estimates as ten, sooner."""
    return patch("compute.htlgmm.fit.FOLDS", count)


def cover(rng, rows=500, visits=None, published=False, design=(), **there):
    sites = {"m": patients(rng, rows, visits=visits), "e": patients(rng, 4000, visits=visits, **there)}
    terms = [term for term in ("band", "male", "z") if term not in design]
    external = {"site": "e", "terms": terms, "design": list(design)}
    if published:
        paper = {"method": "pooled", "family": "cox", "formula": "Surv(time, died) ~ band + male + z"}
        found = fedinfer.analyze(paper, {"e": sites.pop("e")}).estimates
        external = {
            "name": "e",
            "ratios": {r.term: list(np.exp([r.estimate, r.lower, r.upper])) for r in found},
        }
    job = JOB | {
        "formula": "Surv(time, died) ~ band + male + z + w",
        "penalty": "none",
        "design": list(design),
    }
    with tuning_folds(2):
        result = fedinfer.analyze(job | {"externals": [external], "seed": draw_seed(rng)}, sites)
    found, alone = (
        {row.term: row for row in each} for each in (result.estimates, result.comparisons["main_only"])
    )
    return {term: covers(found[term], value) for term, value in TRUTH.items()} | {
        "main_only": np.mean([covers(alone[term], value) for term, value in TRUTH.items()]),
        "z's width / main_only's": found["z"].se / alone["z"].se,
        "not_transportable": any(warning.code == "not_transportable" for warning in result.warnings),
    }


def gains(result, rows, event):
    """Both fits' c-index on these rows."""
    outcome = Sample(np.empty((len(rows), 0)), rows.time.to_numpy(float), event=rows[event].to_numpy() == 1)
    fits = result, result.model_copy(update={"estimates": result.comparisons["main_only"]})
    combined, alone = (Concordance.of([(fit.predict(rows).to_numpy(), outcome)]).value for fit in fits)
    return {"c-index": combined, "main_only": alone, "gain": combined - alone, "wins": combined > alone}


def predict(rng, penalty):
    def draw(rows):
        x = correlated_normals(rng, rows, len(SLOPES), 0.3)
        return as_frame(x, **followed(rng, x @ SLOPES, 3.0))

    names = [f"x{j + 1}" for j in range(len(SLOPES))]
    job = JOB | {"formula": f"Surv(time, died) ~ {' + '.join(names)}", "penalty": penalty}
    job |= {"externals": [{"site": "e", "terms": names[:10]}], "seed": draw_seed(rng)}
    return gains(fedinfer.analyze(job, {"m": draw(300), "e": draw(3000)}), draw(10_000), "died")


@cache
def stroke_trial():
    """Without two levels that 400 patients may lack."""
    trial = pd.read_csv(DATA / "ist.csv").dropna(subset=["time", "event", *SHARED, *FURTHER])
    return trial.query("stroke_type != 'OTH' and conscious != 'unconscious'")


def predict_stroke(rng, penalty, there):
    """400 British patients are the main site, and 2,800 the test. The study is the others, or a country."""
    trial = stroke_trial()
    british = trial.query("site == 'UK'").sample(frac=1, random_state=draw_seed(rng))
    sites = {"m": british[:400], "e": british[3200:] if there == "UK" else trial[trial.site == there]}
    job = JOB | {"formula": f"Surv(time, event) ~ {' + '.join(SHARED + FURTHER)}", "penalty": penalty}
    job |= {"externals": [{"site": "e", "terms": SHARED}], "seed": draw_seed(rng)}
    return gains(fedinfer.analyze(job, sites), british[400:3200], "event")


CELLS = {
    "nothing wrong": {},
    "200 main rows": {"rows": 200},
    "published hazard ratios": {"published": True},
    "quarterly ties, sex in design": {"visits": 4, "design": ["male"]},
    "the study lacks the reference band": {"bands": (0, 0.5, 0.5)},
    "the study runs five times as long": {"years": 10.0},
}

if __name__ == "__main__":
    study("htlgmm_cox_coverage", cover, CELLS, 400)
    penalties = ("none", "lasso", "adaptive_lasso", "ridge", "elastic_net")
    study("htlgmm_cox_prediction", predict, {name: {"penalty": name} for name in penalties}, 20)
    if DATA.is_dir():
        cells = {f"{p}, {s}": {"penalty": p, "there": s} for p in penalties[:2] for s in ("UK", "ITAL")}
        study("htlgmm_cox_stroke", predict_stroke, cells, 20)
