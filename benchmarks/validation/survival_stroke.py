"""What the default policy does to the stroke trial's curves and overall AUC, over many of the sites' secrets.

python -m benchmarks.validation.survival_stroke
"""

import warnings

import numpy as np
import pandas as pd

import fedinfer
from benchmarks.harness import DATA, print_table, require_real_data

DRAWS = 40
DAYS = 180
CURVES = {"method": "survival", "times": list(range(DAYS + 1))}
MODEL = {"method": "pooled", "family": "binomial", "formula": "dead6m ~ age + sbp + male + conscious"}


def gaps(job: dict, rows: pd.DataFrame, terms: slice) -> np.ndarray:
    """A site's secret depends on all its columns, so a column that no job reads draws another."""
    exact = fedinfer.analyze(job, dict(list(rows.groupby("site")))).to_frame().estimate[terms]
    blurred = (
        fedinfer.analyze(job, dict(list(rows.assign(draw=draw).groupby("site"))), policy={})
        for draw in range(DRAWS)
    )
    return np.array([(result.to_frame().estimate[terms] - exact).abs().max() for result in blurred])


if __name__ == "__main__":
    require_real_data()
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    trial = pd.read_csv(DATA / "ist.csv")
    fitted = fedinfer.analyze(MODEL, dict(list(trial.groupby("site"))))
    jobs = {
        "one curve": (CURVES | {"formula": "Surv(time, event) ~ 1"}, slice(None), 0.005),
        "by aspirin": (CURVES | {"formula": "Surv(time, event) ~ aspirin"}, slice(None), 0.005),
        "overall AUC": ({"method": "validate", "model": fitted}, slice(1), 0.002),
    }
    print_table(
        ["largest gap", "median", "worst", "share within the target"],
        (
            [name, f"{np.median(found):.4f}", f"{found.max():.4f}", f"{np.mean(found <= target):.2f}"]
            for name, (job, terms, target) in jobs.items()
            if (found := gaps(job, trial, terms)).size
        ),
    )
