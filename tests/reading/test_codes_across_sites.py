"""A code with a leading zero keeps its meaning in `levels`, in `predict` and from site to site."""

import numpy as np
import pandas as pd
import pytest

import fedinfer
from tests.consortia import hospital

ROWS = pd.DataFrame({"dx": ["0389", "389", "4280"] * 8, "y": np.random.default_rng(1).normal(size=24)})
MEANS = ROWS.groupby("dx").y.mean()
JOB = {"method": "pooled", "family": "gaussian", "formula": "y ~ C(dx)"}


@pytest.mark.parametrize("code", ["0389", "389"])
def test_the_reference(code):
    result = fedinfer.analyze(JOB | {"levels": {"dx": [code]}}, {"a": ROWS, "b": ROWS})
    assert result.estimates[0].estimate == pytest.approx(MEANS[code])
    assert "levels_merged" not in [warning.code for warning in result.warnings]


def test_a_new_row_is_scored_by_its_code():
    sites = {name: hospital(k).replace({"a": "0389", "b": "389", "c": "4280"}) for k, name in enumerate("me")}
    job = {"method": "htlgmm", "main": "m", "externals": [{"site": "e", "terms": ["x"]}], "penalty": "none"}
    result = fedinfer.analyze(JOB | job | {"formula": "y ~ x + C(group)"}, sites)
    scores = [result.predict(pd.DataFrame({"x": [0], "group": [code]}))[0] for code in ("0389", "389")]
    intercept, _, contrast, _ = (row.estimate for row in result.estimates)
    assert scores == pytest.approx([intercept, intercept + contrast])


def test_a_site_that_read_the_code_as_a_number_is_named():
    result = fedinfer.analyze(JOB, {"a": ROWS, "b": ROWS[ROWS.dx != "389"]})
    assert "'b' may have read both as the number '389'" in " ".join(
        warning.message for warning in result.warnings
    )
