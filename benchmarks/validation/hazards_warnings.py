"""False alarms and power of the test of proportional hazards.

python -m benchmarks.validation.hazards_warnings [--replications 400]
"""

import numpy as np
import pandas as pd

import fedinfer
from benchmarks.harness import study
from tests.consortia import warnings_of

TERMS = "treated + skewed + ward"
WARDS = {"a": 0.0, "b": 0.3, "c": 1.0}


def site(rng: np.random.Generator, rows: int, early: float, late: float, enters_late: bool) -> pd.DataFrame:
    """The log hazard ratio of `treated` is `early` until the site's median survival, and then `late`."""
    treated, skewed = rng.binomial(1, 0.5, rows), rng.lognormal(0, 0.5, rows)
    ward = rng.choice(list(WARDS), rows, p=[0.6, 0.33, 0.07])
    others = 0.4 * (skewed - 1) + np.array([WARDS[name] for name in ward])
    first, second = (np.exp(effect * (treated - 0.5) + others) for effect in (early, late))
    hazard, turn = rng.exponential(size=rows), 0.55
    time = np.where(hazard < first * turn, hazard / first, turn + (hazard - first * turn) / second)
    censoring = rng.exponential(2, rows)
    start = rng.uniform(0, 0.5, rows) * enters_late
    # Whole days, with a long tail, and at a pace that differs between sites.
    pace = rng.uniform(100, 500)
    start, stop = (np.ceil(pace * t**1.5) for t in (start, np.minimum(time, censoring)))
    columns = {"treated": treated, "skewed": skewed, "ward": ward, "died": 1 * (time <= censoring)}
    return pd.DataFrame(columns | {"start": start, "stop": stop})[start < stop]


def replicate(
    rng: np.random.Generator,
    method: str = "pooled",
    sizes: tuple[int, ...] = (60, 120, 240, 480),
    fall: float = 0.0,
    spread: float = 0.0,
    enters_late: bool = False,
    policy: dict | None = None,
) -> dict:
    effects = rng.normal(0.5, spread, len(sizes))
    frames = {
        f"s{k}": site(rng, rows, effect, effect - fall, enters_late)
        for k, (rows, effect) in enumerate(zip(sizes, effects, strict=True))
    }
    formula = f"Surv({'start, ' * enters_late}stop, died) ~ {TERMS}"
    try:
        result = fedinfer.analyze(
            {"method": method, "family": "cox", "formula": formula}, frames, policy=policy
        )
    except fedinfer.AnalysisError:
        return {}
    tests = result.details["proportional_hazards"]
    found = tests["terms"] | {"all terms": tests["overall"]}
    return {
        "events": result.details["events"],
        "tested": tests["overall"] is not None,
        **{name: test["p_value"] < 0.05 for name, test in found.items() if test},
        "warning": "hazards_not_proportional" in warnings_of(result),
    }


SMALL, SECURE = (40,) * 8, {"secure_sum": "always"}
CELLS = {
    "pooled": {},
    "pooled, late entry": {"enters_late": True},
    "pooled, effects with sd 0.5": {"spread": 0.5},
    "meta, effects with sd 0.5": {"method": "meta", "spread": 0.5},
    "pooled, 8 sites of 40, guarded": {"sizes": SMALL, "policy": {}},
    "meta, 8 sites of 40, guarded": {"method": "meta", "sizes": SMALL, "policy": {}},
    "pooled, the effect ends": {"fall": 0.5},
    "pooled, the effect ends, guarded": {"fall": 0.5, "policy": {}},
    "meta, the effect ends": {"method": "meta", "fall": 0.5},
    "meta, 25 sites of 40": {"method": "meta", "sizes": (40,) * 25},
    "pooled, 4 sites of 15, secure": {"sizes": (15,) * 4, "policy": SECURE},
}

if __name__ == "__main__":
    study("hazards", replicate, CELLS, 400)
