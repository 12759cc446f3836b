"""What the default policy costs in patients, on the International Stroke Trial."""

import warnings

import pandas as pd

import fedinfer
from benchmarks.harness import DATA, print_table, require_real_data
from tests.consortia import by_site
from tests.guarded import Guarded
from tests.stroke_study import INTERACTION, JOBS, MAIN, RARE_OUTCOME, share_kept


def first_models(frames):
    for job in (MAIN, INTERACTION, RARE_OUTCOME):
        guarded, free = (fedinfer.analyze(job, frames, policy=policy) for policy in ({}, None))
        found, expected = (result.to_frame().set_index("term").loc["aspirin"] for result in (guarded, free))
        yield [
            f"`{job['formula']}`",
            f"{share_kept(job, guarded, frames):.1%}",
            str(sum(site.status == "used" for site in guarded.sites)),
            f"{(found.estimate - expected.estimate) / expected.se:+.2f}",
            f"{found.se / expected.se:.3f}",
        ]


def sequence(frames):
    sites = Guarded(frames)
    for number, job in enumerate(JOBS, 1):
        yield [
            str(number),
            job["method"],
            f"`{job['formula']}`",
            f"{share_kept(job, sites.run(job), frames):.1%}",
        ]


if __name__ == "__main__":
    require_real_data()
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    countries = by_site(pd.read_csv(DATA / "ist.csv"))
    print_table(
        ["first model", "complete rows kept", "sites", "aspirin's shift, in se", "se ratio"],
        first_models(countries),
    )
    print()
    print_table(["in turn", "method", "model", "complete rows kept"], sequence(countries))
