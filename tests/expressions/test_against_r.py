"""Each form of formula, against R 4 on the pooled rows. reference.R wrote reference.json from jobs.json."""

import json
from pathlib import Path

import numpy as np
import pytest

import fedinfer

JOBS, R = (json.loads(Path(__file__).with_name(f"{name}.json").read_text()) for name in ("jobs", "reference"))
QUICK = ("factor", "shifted_log")
FIELDS = ("family", "formula", "where", "derive", "variance")


@pytest.fixture(scope="module")
def sites(real):
    return {name: dict(list(real(name).groupby("site"))) for name in ("ist", "randhie")}


@pytest.mark.parametrize("name", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in JOBS])
def test_the_fit_is_rs(name, sites, real):
    case, expected = JOBS[name], R[name]
    job = {"method": "pooled", **{field: case[field] for field in FIELDS if field in case}}
    result = fedinfer.analyze(job, sites[case["data"]])
    assert sum(site.n or 0 for site in result.sites) == expected["rows"]
    same = case.get("same", slice(None))
    found = np.array([[row.estimate, row.se] for row in result.estimates])[same]
    wanted = np.array([expected["estimates"], expected["errors"]]).T[same]
    assert found == pytest.approx(wanted, rel=1e-6, abs=1e-9)
    if "same" in case:
        # The bases differ, so only the other terms were compared above.
        fitted = result.predict(real(case["data"]).iloc[::100])
        assert fitted.tolist() == pytest.approx(expected["fitted"], rel=1e-6)
