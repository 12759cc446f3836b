"""What the default policy costs a study of subgroups, cut-offs and splines, on the stroke trial."""

import warnings
from collections import Counter

import pandas as pd

import fedinfer
from benchmarks.harness import DATA, print_table, require_real_data
from tests.consortia import by_site
from tests.guarded import Guarded

STUDY = [
    ("dead6m ~ aspirin + I(age/10) + male", []),
    ("dead6m ~ aspirin + I(age > 75)", []),
    ("dead6m ~ aspirin + cut(age, c(0, 60, 70, 80, Inf))", []),
    ("dead6m ~ aspirin + rcs(age, 4)", []),
    ("dead6m ~ aspirin + ns(sbp, 3) + log(delay_h + 1)", []),
    ("dead6m ~ aspirin + I(age > 80 & conscious != 'alert')", []),
    ("dead6m ~ aspirin + age", ["age > 75"]),
    ("dead6m ~ aspirin + age", ["age >= 65", "male == 1"]),
    ("dead6m ~ aspirin + age", ["sbp >= 180 | afib == 1"]),
    ("Surv(pmin(time, 180), event == 1 & time <= 180) ~ aspirin + age + strata(conscious)", []),
    ("dead6m ~ aspirin + age", ["age >= 18"]),
    ("dead6m ~ aspirin + age", ["age >= 40", "sbp < 220", "conscious != 'unconscious'"]),
]


def rows_of(result):
    return sum(site.n for site in result.sites if site.status == "used")


def in_turn(frames):
    sites = Guarded(frames)
    for formula, where in STUDY:
        family = "cox" if formula.startswith("Surv") else "binomial"
        job = {"method": "pooled", "family": family, "formula": formula, "where": where}
        guarded, free = sites.run(job), fedinfer.analyze(job, frames)
        refusals = Counter(site.code for site in guarded.sites if site.status == "refused")
        yield [
            f"`{formula}`",
            ", ".join(f"`{condition}`" for condition in where).replace("|", "or"),
            f"{rows_of(guarded) / rows_of(free):.1%}",
            ", ".join(f"{count} `{code}`" for code, count in refusals.most_common()),
        ]


if __name__ == "__main__":
    require_real_data()
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    countries = by_site(pd.read_csv(DATA / "ist.csv"))
    print_table(["model, in turn", "where", "complete rows kept", "sites that refuse"], in_turn(countries))
