import numpy as np
import pytest

import fedinfer
from fedinfer import DataError, FormulaError, SpecError
from tests.consortia import consortium, rifl_job


@pytest.mark.parametrize(
    ("job", "error", "message"),
    [
        (rifl_job("y ~ gruop"), DataError, r"'s0'.*no column 'gruop' \(did you mean 'group'\?\)"),
        (rifl_job("visits ~ x", "binomial"), DataError, r"'s0'.*'visits' is not binary"),
        (rifl_job("group ~ x", "binomial"), DataError, r"'s0'.*'group' is not binary"),
        (rifl_job("Surv(time, visits) ~ x", "cox"), DataError, "'visits' is not binary"),
        (rifl_job("Surv(y, died) ~ x", "cox"), DataError, "'y' has negative values"),
        (rifl_job("y ~ x", "poisson"), DataError, "'y' must be whole numbers"),
        (rifl_job("group ~ x"), DataError, "'group' holds text"),
        (rifl_job("y ~ log(x)"), DataError, "'x' has zeros or negative values"),
        (rifl_job("y ~ sqrt(x)"), DataError, r"'sqrt\(x\)' is infinite, undefined"),
        (rifl_job(contrasts={"c": {"x": 1e-300}}), SpecError, "between 1e-30"),
        (rifl_job(terms=["\ud800"]), SpecError, "not valid"),
        (rifl_job("y ~ x", "cox"), FormulaError, "needs Surv"),
        (rifl_job("Surv(time, died) ~ x"), FormulaError, "needs the family 'cox'"),
        (rifl_job("log(sick) ~ x", "binomial"), FormulaError, "cannot take"),
        (rifl_job("y ~ 0"), FormulaError, "no coefficient"),
        (rifl_job(resample=5), SpecError, "Did you mean 'resamples'"),
        (rifl_job(method="rifle"), SpecError, "Did you mean 'rifl'"),
        (rifl_job(family="logistic"), SpecError, "family: .*'binomial'"),
        (rifl_job(alpha=0.95), SpecError, "alpha"),
        (rifl_job(majority=0.3), SpecError, "majority"),
        (rifl_job(tau=0.9), SpecError, "`tau` belongs"),
        (rifl_job(terms=["xx"]), SpecError, "Did you mean 'x'"),
        (rifl_job(contrasts={"c": {"x": 0}}), SpecError, "not zero"),
        (rifl_job(contrasts={"x": {"z": 1}}), SpecError, "name of a term"),
        (rifl_job("y ~ group", contrasts={"c": {"group": 1}}), SpecError, "Name one"),
        (rifl_job("y ~ x", joint=True), SpecError, "at least two"),
        (rifl_job(sites=["s0", "s1", "s22"]), SpecError, "Did you mean 's2'"),
        (rifl_job(sites=["s0", "s1"]), fedinfer.TooFewSitesError, "at least 3"),
        (rifl_job(levels={"group": ["a"]}), SpecError, "not in the formula"),
        (rifl_job("y ~ group", levels={"group": ["q"]}), SpecError, "no site has it"),
        ("job.toml", SpecError, "mapping"),
    ],
)
def test_a_bad_job_names_its_cause(job, error, message):
    with pytest.raises(error, match=message):
        fedinfer.analyze(job, consortium())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.rename(columns={"x": "x_"}), "Site 's2': there is no column 'x'"),
        (lambda rows: rows.assign(sick=rows.sick + 1), "Site 's2': the column 'sick' is not binary"),
        (lambda rows: rows.assign(sick=rows.sick.map({0: "well", 1: "ill"})), "'s2' has 'ill' and 'well'"),
        (lambda rows: rows.assign(x=rows.group), "'x' is text at 's2'"),
        (
            lambda rows: rows.assign(x=rows.x.astype(object).mask(rows.index == 5, "high")),
            "(?s)'s2'.*mixes.*high",
        ),
        (lambda rows: rows.assign(x=rows.x.mask(rows.index == 5, np.inf)), "'s2': the column 'x'"),
        (lambda rows: "absent.csv", "Site 's2'.*does not exist"),
    ],
)
def test_one_sites_bad_data_names_the_site(change, message):
    sites = consortium()
    sites["s2"] = change(sites["s2"])
    with pytest.raises(DataError, match=message):
        fedinfer.analyze(rifl_job("sick ~ x", "binomial"), sites)


def test_too_many_sites_are_refused_before_any_is_read():
    with pytest.raises(fedinfer.LimitError, match="at most 200"):
        fedinfer.analyze(rifl_job(), dict.fromkeys(range(201), "absent.csv"))


def test_the_callers_frames_are_left_alone():
    sites = consortium()
    fedinfer.analyze(rifl_job(), sites)
    assert all(sites[name].equals(rows) for name, rows in consortium().items())
