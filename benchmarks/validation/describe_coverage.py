"""Coverage of `describe`'s intervals under the default policy, and the accuracy of its quartiles."""

import numpy as np
import pandas as pd

import fedinfer
from benchmarks.harness import covers, study

TRUTH = {"age": 60, "cost": float(np.exp(0.5)), "common": 0.3, "rare": 0.02}


def replicate(rng, sites, rows):
    stacked = pd.DataFrame(
        {
            "age": rng.normal(60, 12, sites * rows),
            "cost": rng.lognormal(0, 1, sites * rows),
            **{name: rng.binomial(1, TRUTH[name], sites * rows) for name in ("common", "rare")},
        }
    )
    frames = {f"s{k}": stacked[k::sites] for k in range(sites)}
    result = fedinfer.analyze({"method": "describe"}, frames, policy={})
    quartiles = result.details["columns"]["age"]["overall"]["quartiles"]
    error = np.abs(quartiles - stacked.age.quantile([0.25, 0.5, 0.75])).max() / stacked.age.std()
    return {row.term: covers(row, TRUTH[row.term]) for row in result.estimates} | {
        "worst quartile, in SD": error
    }


if __name__ == "__main__":
    cells = {
        f"{sites} sites of {rows}": {"sites": sites, "rows": rows} for sites, rows in ((4, 300), (6, 40))
    }
    study("describe_coverage", replicate, cells, 500)
