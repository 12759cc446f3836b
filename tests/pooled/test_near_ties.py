"""Cox times that differ by rounding error are tied."""

import numpy as np
import pandas as pd
import pytest

import fedinfer
from compute.regression.cox import tied_times
from tests.consortia import by_site, numbers_of

# R's coxph(Surv(t, e) ~ x + strata(site)). With timefix = FALSE it gives 0.306415482, 0.107586705.
R_ESTIMATE_AND_ERROR = (0.303728677, 0.105547515)
COX = {"family": "cox", "formula": "Surv(t, e) ~ x"}


def follow_up():
    i = np.arange(60)
    entry = 20 + i * 37 % 601 / 10
    leaving = entry + (i * 7 % 6 + 1) / 10
    x = (i * i + i // 7) % 5 - i * 7 % 6 / 4
    return pd.DataFrame({"t": leaving - entry, "e": (i % 4 != 0) * 1, "x": x, "site": i % 2})


@pytest.mark.parametrize("unit", [1, 1e-12, 1e9])
def test_the_pooled_fit_is_rs_in_any_unit_of_time(unit):
    rows = follow_up()
    assert rows.t.nunique() > rows.t.round(6).nunique()
    (row,) = fedinfer.analyze(COX | {"method": "pooled"}, by_site(rows.assign(t=rows.t * unit))).estimates
    assert (row.estimate, row.se) == pytest.approx(R_ESTIMATE_AND_ERROR, rel=1e-6)


def test_a_sites_own_fit_ties_them_too():
    rows, job = follow_up(), COX | {"method": "meta", "variance": "robust"}
    near, exact = (fedinfer.analyze(job, by_site(data)) for data in (rows, rows.assign(t=rows.t.round(6))))
    np.testing.assert_allclose(numbers_of(near), numbers_of(exact), rtol=1e-9)


def test_times_a_second_apart_in_a_year_stay_apart():
    times = np.array([365, 0.1 + 0.2, 365 + 1 / 86_400, 0.3])
    assert tied_times(times).tolist() == [365, 0.3, 365 + 1 / 86_400, 0.3]
