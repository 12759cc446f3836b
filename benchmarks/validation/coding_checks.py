"""How often a slip at one of four sites of 300 rows is caught, and how often sound data raise an alarm."""

import warnings

import pandas as pd

import fedinfer
from benchmarks.harness import DATA, study
from tests.consortia import by_site
from tests.design.miscoded import SLIPS, coding_warnings, consortium, job
from tests.stroke_study import JOBS

RAND_JOBS = [
    {"method": method, "family": family, "formula": formula}
    for method in ("pooled", "meta")
    for family, formula in [
        ("poisson", "mdvis ~ coins + xage + female + black + income + educdec + disea + physlm + num"),
        ("gaussian", "meddol ~ C(plan) + xage + female + mhi + ghindx + hlthg + hlthf + hlthp"),
        ("gaussian", "lnmeddol ~ logc + idp + lpi + fmde + linc + lfam + child + fchild + xghindx"),
        ("binomial", "binexp ~ coins + xage + female + disea + linc + tookphys"),
        ("gaussian", "inpdol ~ outpdol + drugdol + suppdol + mentdol + totadm + mentvis + notmdvis"),
    ]
]


def replicate(rng, slip=None, policy=None, method="pooled", formula=None, **settings):
    """A slip is caught if a warning names both its column and its site."""
    spec = job(method=method, **({"formula": formula, "levels": {}} if formula else {}))
    found = coding_warnings(fedinfer.analyze(spec, consortium(rng, slip, **settings), policy=policy))
    return {"warned": any(not slip or (repr(SLIPS[slip][0]) in text and "'c'" in text) for text in found)}


CELLS = {
    **{slip: {"slip": slip} for slip in SLIPS},
    "reversed outcome, risk 50%": {"slip": "reversed outcome", "baseline": 0},
    "reversed outcome, risk 50%, meta": {"slip": "reversed outcome", "baseline": 0, "method": "meta"},
    "reversed outcome, risk 8%": {"slip": "reversed outcome", "baseline": -2.7},
    "reversed outcome, risk 50%, weak effect": {
        "slip": "reversed outcome",
        "baseline": 0,
        "formula": "dead ~ male",
    },
    "999 in 3 ages, default policy": {"slip": "999 in 3 ages", "policy": {}},
    "no slip": {},
    "no slip, risk 50%": {"baseline": 0},
    "no slip, twice the case mix": {"mix": 2},
    "no slip, 50 rows": {"rows": 50, "baseline": 0},
}


def real_alarms():
    for name, jobs in (("ist", JOBS), ("randhie", RAND_JOBS)):
        frames = by_site(pd.read_csv(DATA / f"{name}.csv"))
        found = [text for each in jobs for text in coding_warnings(fedinfer.analyze(each, frames))]
        found += coding_warnings(fedinfer.analyze({"method": "describe"}, frames))
        print(f"{name}.csv: {len(found)} alarms in {len(jobs)} models and `describe`", *found, sep="\n")


if __name__ == "__main__":
    study("coding_checks", replicate, CELLS, 200)
    if DATA.is_dir():
        warnings.simplefilter("ignore", fedinfer.FedinferWarning)
        real_alarms()
