"""Both algorithms against R on the real, unequal sites, with the rounds and bytes that they take."""

import json
import warnings

import pandas as pd

import fedinfer
from benchmarks.harness import DATA, print_table, require_real_data
from tests.consortia import by_site
from tests.pooled.cases import REFERENCE_JOBS, deviation


def row(name, expected):
    sites, cells = by_site(pd.read_csv(DATA / expected["file"])), [name]
    variance = "robust" if "se_hc0" in expected else "model"
    for algorithm in ("newton", "surrogate"):
        job = {"method": "pooled", "algorithm": algorithm, **REFERENCE_JOBS[name]}
        results = {v: fedinfer.analyze(job | {"variance": v}, sites) for v in ("model", variance)}
        last = results[variance]
        count = last.provenance.rounds - 1 if algorithm == "newton" else last.details["iterations"]
        cells += [
            f"{max(deviation(r, expected, v) for v, r in results.items()):.0e}",
            str(count),
            f"{last.provenance.bytes / 1e3:.0f}",
        ]
    return cells


if __name__ == "__main__":
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    require_real_data()
    reference = json.loads((DATA / "reference.json").read_text())
    headings = ["model", "newton: deviation", "rounds", "kB", "surrogate: deviation", "iterations", "kB"]
    print_table(headings, (row(name, reference[name]) for name in REFERENCE_JOBS))
