"""The simulated hospitals, and the jobs that the demo runs on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from compute.seeds import random_stream

SEED = 1
DATASET = "admissions"

_READMISSION = {"age": 0.03, "diabetes": 0.6, "treated": -0.5}
_DEVIANT_READMISSION = {"age": 0.03, "diabetes": 0.1, "treated": 0.5}
_DIABETIC, _TREATED = 0.3, 0.5
_BASE_STAY = 6.0
_STAY = {"age": 0.08, "diabetes": 1.5, "treated": -1.0}
_DEATH = {"Intercept": -2.0, "diabetes": 0.8, "treated": -0.4}
"""The log odds within a year."""


@dataclass(frozen=True)
class Hospital:
    name: str
    patients: int
    mean_age: float
    deviant: bool = False


@dataclass(frozen=True)
class Scenario:
    question: str
    job: dict[str, Any]
    truth: dict[str, float]


_BIRCH = Hospital("birch", 1200, 70)
HOSPITALS = (
    Hospital("alder", 1800, 62),
    _BIRCH,
    Hospital("cedar", 2400, 58),
    Hospital("elm", 900, 66),
    Hospital("hazel", 2000, 64, deviant=True),
    Hospital("maple", 1500, 60, deviant=True),
)


def _stay_effects(hospital: Hospital) -> dict[str, float]:
    return _STAY | {"treated": 1.0} if hospital.deviant else _STAY


def _risk_of_death(diabetes: Any, treated: Any) -> Any:
    return expit(_DEATH["Intercept"] + _DEATH["diabetes"] * diabetes + _DEATH["treated"] * treated)


def _trials() -> list[dict[str, Any]]:
    rng, truths = (
        random_stream(SEED, "demo", "trials"),
        [_READMISSION["treated"]] * 5 + [_DEVIANT_READMISSION["treated"]] * 2,
    )
    errors = rng.uniform(0.08, 0.2, len(truths))
    return [
        {"name": f"trial {number}", "estimate": round(rng.normal(truth, se), 3), "se": round(se, 3)}
        for number, (truth, se) in enumerate(zip(truths, errors.tolist(), strict=True), 1)
    ]


SCENARIOS = (
    Scenario(
        "Who are the patients, and are the treated like the rest?",
        {"method": "describe", "by": "treated"},
        {"diabetes": _DIABETIC},
    ),
    Scenario(
        "How many are alive after a year, with treatment and without?",
        {"method": "survival", "formula": "Surv(days, died) ~ treated", "times": [30, 180, 365]},
        {
            f"S(365)[treated={treated}]": 1
            - np.average(_risk_of_death(np.array([0, 1]), treated), weights=[1 - _DIABETIC, _DIABETIC])
            for treated in (0, 1)
        },
    ),
    Scenario(
        "Does a published score for death within a year hold at these hospitals?",
        {
            "method": "validate",
            "model": {"family": "binomial", "formula": "died ~ diabetes + treated", "coefficients": _DEATH},
        },
        {"calibration_slope": 1.0, "calibration_intercept": 0.0},
    ),
    Scenario(
        "What predicts readmission at most hospitals? At hazel and maple the effects differ from the rest.",
        {"method": "rifl", "family": "binomial", "formula": "readmitted ~ age + diabetes + treated"},
        _READMISSION,
    ),
    Scenario(
        "What sets the median stay at elm, the smallest hospital? Only some of the others are like it.",
        {
            "method": "transfer",
            "loss": "quantile",
            "formula": "stay ~ age + diabetes + treated",
            "target": "elm",
        },
        {"Intercept": _BASE_STAY, **_STAY},
    ),
    Scenario(
        "What would pooling the rows of three like hospitals give, with a fourth's one-time fit folded in?",
        {
            "method": "pooled",
            "family": "gaussian",
            "formula": "stay ~ age + diabetes + treated",
            "sites": ["alder", "birch", "elm"],
            "externals": [{"site": "cedar"}],
        },
        {"Intercept": _BASE_STAY, **_STAY},
    ),
    Scenario(
        "What predicts readmission at elm, if the larger cedar could model only age and treatment?",
        {
            "method": "htlgmm",
            "family": "binomial",
            "formula": "readmitted ~ age + diabetes + treated",
            "main": "elm",
            "penalty": "none",
            "externals": [{"site": "cedar", "terms": ["age", "treated"]}],
        },
        _READMISSION,
    ),
    Scenario(
        "How long would the older patients of birch stay, from their covariates' summaries and alder's rows?",
        {
            "method": "transport",
            "formula": "stay ~ age + diabetes + treated",
            "primary": "alder",
            "population": "external",
            "externals": [{"site": "birch"}],
        },
        {
            "mean": _BASE_STAY
            + _STAY["age"] * _BIRCH.mean_age
            + _STAY["diabetes"] * _DIABETIC
            + _STAY["treated"] * _TREATED
        },
    ),
    Scenario(
        "What does treatment do to the stay of elm's patients, according to most other hospitals?",
        {
            "method": "rifl_ate",
            "family": "gaussian",
            "formula": "stay ~ age + diabetes",
            "treatment": "treated",
            "target": "elm",
        },
        {"ate": _STAY["treated"]},
    ),
    Scenario(
        "What are the effects on the stay on average over all six hospitals, and what might a seventh see?",
        {"method": "meta", "family": "gaussian", "formula": "stay ~ age + diabetes + treated"},
        {
            "Intercept": _BASE_STAY,
            **_STAY,
            "treated": float(np.mean([_stay_effects(hospital)["treated"] for hospital in HOSPITALS])),
        },
    ),
    Scenario(
        "What log odds ratio for treatment do most of seven published trials share? Two of them differ.",
        {"method": "rifl_summaries", "studies": _trials()},
        {"effect": _READMISSION["treated"]},
    ),
)


def simulate(hospital: Hospital) -> pd.DataFrame:
    rng, n = random_stream(SEED, "demo", hospital.name), hospital.patients
    rows = pd.DataFrame(
        {
            "age": np.round(rng.normal(hospital.mean_age, 12, n)),
            "diabetes": rng.binomial(1, _DIABETIC, n),
            "treated": rng.binomial(1, _TREATED, n),
        }
    )
    effects = _DEVIANT_READMISSION if hospital.deviant else _READMISSION
    baseline = rng.normal(-2.5, 0.3)
    rows["readmitted"] = rng.binomial(
        1, expit(baseline + rows[list(effects)].to_numpy() @ list(effects.values()))
    )
    stays = _stay_effects(hospital)
    rows["stay"] = _BASE_STAY + rows[list(stays)].to_numpy() @ list(stays.values()) + rng.normal(0, 2, n)
    rows.loc[rng.random(n) < 0.02, "age"] = np.nan
    rows["died"] = rng.binomial(1, _risk_of_death(rows.diabetes, rows.treated))
    rows["days"] = np.where(rows.died, np.ceil(365 * rng.random(n) ** 2), 365)
    return rows
