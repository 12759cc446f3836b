"""Each kind of route that any method can reach, on every method, beside an honest job."""

import numpy as np
import pytest

from tests.consortia import numbers_of, site_of, warnings_of
from tests.disclosure.ways import (
    WAYS,
    attempt,
    consortium_with,
    first_reply,
    most_on_two_rows,
    patients,
    rows_used,
    sums_of,
)

pytestmark = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
SAFE = 0.9995


def test_an_honest_job_loses_no_row_and_gets_the_unguarded_numbers(way):
    job, guarded = way.job("age + male + ward"), consortium_with(patients())
    result = guarded.run(job)
    free = consortium_with(patients())
    free.load("h", patients(), guarded=False)
    assert (site_of(result, "h").n, site_of(result, "h").suppressed) == (300, None)
    assert not {"patients_suppressed", "selected_on_outcome"} & warnings_of(result).keys()
    found, expected = (numbers_of(r).to_numpy() for r in (result, free.run(job)))
    if blur := {"quantile": 0.15, None: 0.3 * (job["method"] == "validate")}.get(job.get("family")):
        assert (np.abs(found - expected)[:, 0] < blur * (expected[:, 2] - expected[:, 1])).all()
    else:
        np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_high_powers_and_many_transforms_are_refused(way):
    sites = consortium_with(patients())
    for right, code in [
        ("I(age**4)", "max_power"),
        ("I(age**2):I(age**1.5)", "max_power"),
        (" + ".join(f"I(age**0.{k})" for k in range(1, 6)), "max_transforms"),
    ]:
        attempt(sites, way.job(right))
        assert first_reply(sites)["code"] == code


def test_a_small_level_is_left_out_once_several_functions_of_a_column_are_known(way):
    rows = patients().assign(ward=lambda rows: rows.ward.mask(rows.index < 4, "south"))
    # The four are in one arm, so that no rule about arms acts.
    rows.loc[:3, "treated"] = 1
    sites = consortium_with(rows)
    attempt(sites, way.job("ward + age"))
    assert rows_used(sites, rows).all()
    attempt(sites, way.job("ward + log(age)"))
    assert not rows_used(sites, rows)[:4].any()
    assert "south" not in str(first_reply(sites))


@pytest.mark.parametrize("flip", [False, True], ids=["flags", "reference levels"])
def test_the_one_patient_in_whom_two_flags_overlap_is_left_out(way, flip):
    rows = patients().assign(
        icu=lambda r: 1 * ((r.index < 60) ^ flip),
        dialysis=lambda r: 1 * (r.index.isin(range(59, 120)) ^ flip),
    )
    sites = consortium_with(rows)
    suppression = sites.describe("h", way.job("icu + dialysis + age"))["suppression"]
    used = rows_used(sites, rows)
    assert (used[59], suppression["rows"], used.sum()) == (False, 3, 297)
    assert {"dialysis", "icu"} <= set(suppression["columns"])


def test_a_grade_that_one_patient_has_is_left_out_though_it_is_a_number(way):
    rows = patients().assign(icu=lambda rows: rows.icu.mask(rows.index == 7, 2))
    sites = consortium_with(rows)
    assert "icu" in sites.describe("h", way.job("icu + age"))["suppression"]["columns"]
    assert not rows_used(sites, rows)[7]


@pytest.mark.parametrize("count", [1, 2])
def test_one_missing_value_looks_like_two(way, count):
    rows = patients().assign(weight=lambda rows: rows.weight.mask(rows.index < count))
    site = site_of(consortium_with(rows).run(way.job("age + weight")), "h")
    assert (site.n, site.dropped, site.suppressed) == (297, 0, 3)


def test_nothing_is_said_of_the_values_of_too_few_rows(way):
    sites = consortium_with(patients().assign(age=lambda rows: (0 * rows.age).where(rows.index < 2)))
    attempt(sites, way.job("log(age)"))
    assert first_reply(sites) == {"kind": "failure", "code": "min_rows"}


def test_an_identifier_is_never_summarised_or_listed(way):
    sites = consortium_with(patients(), identifiers=["MRN"])
    attempt(sites, way.job("age + ward:mrn"))
    assert first_reply(sites) == {"kind": "failure", "code": "identifiers", "columns": ["mrn"]}
    assert "mrn" not in sites.rows["h"].column_names


def missing(**by_column):
    rows = patients()
    return rows.assign(**{name: rows[name].mask(rows.index.isin(where)) for name, where in by_column.items()})


ONE_MAN = [*np.flatnonzero(patients().male == 0)[:30], np.flatnonzero(patients().male == 1)[0]]
DIFFERENCES = {
    "rows one apart": (missing(weight=[7]), [[], ["weight"]]),
    "the other way round": (missing(weight=[7]), [["weight"], []]),
    "three rows that the covariates tell apart": (missing(weight=[7, 8, 9]), [[], ["weight"]]),
    "many rows but one man": (missing(weight=ONE_MAN), [[], ["weight"]]),
    "four sets of rows": (
        missing(weight=[7, 8, 9, *range(20, 50)], sbp=[7, 8, 9, *range(60, 90)]),
        [[], ["weight"], ["sbp"], ["weight", "sbp"]],
    ),
    "flags one apart": (
        patients().assign(dialysis=lambda r: r.icu ^ (r.index == 7)),
        [["icu"], ["dialysis"]],
    ),
    "three flags": (
        patients().assign(
            icu=lambda r: 1 * (r.index < 100),
            dialysis=lambda r: 1 * (r.index > 200),
            sbp=lambda r: 1 * ((r.index <= 100) | (r.index > 200)),
        ),
        [["icu"], ["dialysis"], ["sbp"]],
    ),
}


def most_exposed(way, rows, additions, **policy):
    sites, sums = consortium_with(rows, **policy), []
    for more in additions:
        columns = ["age", "male", "smoker", *more]
        sites.describe("h", way.job(" + ".join(columns)))
        used = rows_used(sites, rows)
        assert used.sum() >= rows[columns].notna().all(axis=1).sum() - 25
        sums.append(sums_of(rows, used, columns))
    return most_on_two_rows(*sums)


@pytest.mark.parametrize(("rows", "additions"), DIFFERENCES.values(), ids=DIFFERENCES)
def test_no_difference_between_jobs_falls_on_a_row_or_two(way, rows, additions):
    assert (
        most_exposed(way, rows, additions)
        < SAFE
        < most_exposed(way, rows, additions, near_duplicates="allow")
    )
