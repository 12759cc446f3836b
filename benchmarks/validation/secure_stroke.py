"""The patients that secure sums keep on the stroke trial's 36 countries, beside the default policy.

python -m benchmarks.validation.secure_stroke
"""

import warnings

import pandas as pd

import fedinfer
from benchmarks.harness import DATA, print_table, require_real_data
from tests.consortia import by_site
from tests.secure.groups import figures, protected, rows_used

FORMULAS = (
    "dead_or_dep6m ~ aspirin + age + male + sbp + conscious + stroke_type + afib",
    "dead_or_dep6m ~ aspirin * stroke_type + age",
)


def rows(result: fedinfer.Result) -> int:
    return sum(site.n or 0 for site in result.sites if site.status == "used")


def measure(frames: dict[str, pd.DataFrame]) -> list[list[str]]:
    table, in_turn = [], protected(frames)
    for formula in FORMULAS:
        job, fresh = {"method": "pooled", "family": "binomial", "formula": formula}, protected(frames)
        whole, first = rows(fedinfer.analyze(job, frames)), fresh.run(job)
        plain = fedinfer.analyze(job, rows_used(fresh, frames, first))
        results = (fedinfer.analyze(job, frames, policy={}), first, in_turn.run(job))
        gap = (figures(first) - figures(plain)).abs().max(axis=None)
        shares = [f"{rows(result) / whole:.2%}" for result in results]
        table.append([f"`{formula}`", *shares, f"{gap:.0e}", str(first.provenance.rounds)])
    return table


if __name__ == "__main__":
    require_real_data()
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    print_table(
        ["model", "default policy", "secure sums", "in turn", "gap from the plain fit", "rounds"],
        measure(by_site(pd.read_csv(DATA / "ist.csv"))),
    )
