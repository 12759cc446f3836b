"""`describe` on the International Stroke Trial: its accuracy, and what it costs the models after it."""

import warnings

import numpy as np
import pandas as pd

import fedinfer
from benchmarks.harness import DATA, print_table, require_real_data
from tests.consortia import by_site
from tests.guarded import Guarded
from tests.stroke_study import JOBS, share_kept

TABLE_ONE = {"method": "describe", "by": "aspirin"}


def quartile_errors(figures, values):
    return np.abs(figures["quartiles"] - values.quantile([0.25, 0.5, 0.75])) / values.std()


def accuracy(trial):
    """Against all of the trial's rows, so under a policy the errors include what it leaves out."""
    for label, policy in (("none", None), ("default", {})):
        result = fedinfer.analyze(TABLE_ONE, by_site(trial), policy=policy)
        columns = result.details["columns"]
        numbers = {name: own for name, own in columns.items() if own["kind"] == "number"}
        overall = [quartile_errors(own["overall"], trial[name]).max() for name, own in numbers.items()]
        arms = [
            quartile_errors(own["by_group"][str(arm)], rows[name]).max()
            for name, own in numbers.items()
            for arm, rows in trial.groupby("aspirin")
        ]
        kept = [own["overall"]["n"] / trial[name].count() for name, own in columns.items()]
        split = [
            sum(f["n"] for f in own["by_group"].values()) / trial[name].count()
            for name, own in columns.items()
        ]
        shifts = [
            abs(row.estimate - trial[row.term].mean()) / row.se
            for row in result.estimates
            if row.term in trial
        ]
        yield [
            label,
            str(result.provenance.rounds),
            *(f"{max(found):.3f}" for found in (overall, arms, shifts)),
            *(f"{np.mean(found):.1%} ({min(found):.1%})" for found in (kept, split)),
            str(sum(warning.code == "coding_differs" for warning in result.warnings)),
        ]


def aftermath(trial):
    frames = by_site(trial)
    for label, first in (("nothing", []), ("describe, by arm", [TABLE_ONE])):
        sites = Guarded(frames)
        for job in first:
            sites.run(job)
        shares = [share_kept(job, sites.run(job), frames) for job in JOBS]
        yield [label, *(f"{share:.1%}" for share in (shares[0], np.mean(shares), min(shares)))]


if __name__ == "__main__":
    require_real_data()
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    rows = pd.read_csv(DATA / "ist.csv")
    errors = ["worst quartile, in SD", "within an arm", "worst mean, in se"]
    print_table(
        ["policy", "rounds", *errors, "values used (least)", "in an arm (least)", "coding_differs"],
        accuracy(rows),
    )
    print()
    print_table(["before 30 models", "rows that the first keeps", "on average", "least"], aftermath(rows))
