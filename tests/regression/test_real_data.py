"""Fits to the real data sets, against what R gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from compute.regression.failure import FitFailure
from compute.regression.fit import fit_model
from compute.regression.likelihoods import likelihood
from compute.regression.quantile import check_loss

HEART = ["age", "sex", "thalach", "exang", "oldpeak"]
IST = ["aspirin", "age", "male", "sbp"]
RAND = ["logc", "xage", "female", "disea"]
BY_SITE = {"intercept": False}

ENTRIES = {
    "heart_cleveland_logistic": ("binomial", "disease", ["age", "thalach", "exang", "oldpeak"], {}),
    "heart_pooled_logistic": ("binomial", "disease", HEART, {}),
    "heart_site_intercepts": ("binomial", "disease", ["site", *HEART], BY_SITE),
    "ist_pooled_logistic": ("binomial", "dead_or_dep6m", [*IST, "conscious"], {}),
    "randhie_poisson": ("poisson", "mdvis", ["site", *RAND], {**BY_SITE, "exposure": "time"}),
    "randhie_gaussian": ("gaussian", "lnmeddol", ["site", *RAND], BY_SITE),
}


def errors(covariance):
    return np.sqrt(np.diag(covariance))


def assert_matches(values, names, expected):
    assert_allclose([values[names.index(name)] for name in expected], list(expected.values()), rtol=1e-6)


@pytest.mark.parametrize("entry", ENTRIES)
def test_fit_matches_r(entry, real, reference, design):
    family, outcome, terms, options = ENTRIES[entry]
    expected, frame = reference[entry], real(entry.split("_")[0])
    if "cleveland" in entry:
        frame = frame[frame.site == "cleveland"]
    sample, names = design(frame, outcome, terms, **options)
    fit = fit_model(family, sample)
    assert (len(sample.y), fit.lost) == (expected["n"], {})
    assert_matches(fit.coefficients, names, expected["estimate"])
    assert_matches(errors(fit.model_covariance), names, expected["se"])
    assert_matches(errors(fit.robust_covariance), names, expected["se_hc0"])


def test_cox_likelihoods_add_up_to_the_stratified_fit(real, reference, design):
    samples = [design(rows, "time", IST, event="event")[0] for _, rows in real("ist").groupby("site")]
    sites, beta = [likelihood("cox", sample) for sample in samples], np.zeros(4)
    for _ in range(7):
        parts = [site.evaluate(beta, 2) for site in sites]
        information = sum(part.hessian for part in parts)
        beta -= np.linalg.solve(information, sum(part.gradient for part in parts))
    assert_matches(beta, IST, reference["ist_stratified_cox"]["estimate"])
    assert_matches(errors(np.linalg.inv(information)), IST, reference["ist_stratified_cox"]["se"])


def test_robust_cox_matches_r(real, design):
    # R, survival 3.5.3: coxph(Surv(time, event) ~ aspirin + age + male + sbp, subset(ist, site == "UK"),
    # robust = TRUE), to a tolerance of 1e-12.
    estimates = [-0.0478745100710, 0.05705250287371, 0.0689231448207, -0.003495271715151]
    naive = [0.0475756075477, 0.00273729612177, 0.0493007254698, 0.000883403863600]
    robust = [0.0472769170913, 0.00272668028845, 0.0490606269084, 0.000916160955272]
    sample, _ = design(real("ist").query("site == 'UK'"), "time", IST, event="event")
    fit = fit_model("cox", sample)
    assert_allclose(fit.coefficients, estimates, rtol=1e-8)
    assert_allclose(errors(fit.model_covariance), naive, rtol=1e-8)
    assert_allclose(errors(fit.robust_covariance), robust, rtol=1e-8)


def test_median_regression_matches_r(real, reference, design):
    expected = reference["randhie_site3_median"]
    sample, names = design(real("randhie").query("site == 'site3'"), "lnmeddol", RAND)
    fit = fit_model("quantile", sample)
    theirs = check_loss(sample.y - sample.x @ list(expected["estimate"].values()), 0.5)
    assert check_loss(sample.y - sample.x @ fit.coefficients, 0.5) == pytest.approx(theirs, rel=1e-9)
    assert_matches(fit.coefficients, names, expected["estimate"])
    # R's are bootstrap errors, so only their size can be compared.
    assert_allclose(errors(fit.robust_covariance), list(expected["se"].values()), rtol=0.3)


def test_switzerland_loses_sex_and_keeps_the_slopes_of_its_men(real, design):
    swiss = real("heart").query("site == 'switzerland'")
    fit = fit_model("binomial", design(swiss, "disease", HEART)[0])
    men = fit_model("binomial", design(swiss[swiss.sex == 1], "disease", ["age", *HEART[2:]])[0])
    assert fit.lost == {0: "separation", 2: "separation"}
    assert_allclose(fit.coefficients[[1, 3, 4, 5]], men.coefficients[1:], rtol=1e-8)
    assert_allclose(errors(fit.robust_covariance)[[1, 3, 4, 5]], errors(men.robust_covariance)[1:], rtol=1e-8)


def test_switzerland_loses_only_its_constant_cholesterol(real, design):
    sample, _ = design(real("heart").query("site == 'switzerland'"), "disease", ["age", "chol", "thalach"])
    assert fit_model("binomial", sample).lost == {2: "constant"}


@pytest.mark.parametrize(
    ("family", "outcome", "event"), [("binomial", "dead_or_dep6m", None), ("cox", "time", "event")]
)
def test_every_country_gives_a_moderate_fit_or_a_reason(family, outcome, event, real, design):
    ist = real("ist").astype({"conscious": "category"})
    failures = {}
    for _, rows in ist.groupby("site"):
        sample, _ = design(rows, outcome, [*IST, "conscious"], event=event)
        try:
            fit = fit_model(family, sample)
        except FitFailure as failure:
            failures[len(rows)] = failure.cause
        else:
            for values in (fit.coefficients, errors(fit.model_covariance), errors(fit.robust_covariance)):
                assert np.abs(values).max() < 100
    assert set(failures.values()) <= {"no_events", "separation", "no_variation"}
    assert len(failures) < 18


def test_a_floor_of_zero_spending_has_no_density(real, design):
    randhie = real("randhie")
    for rows in [randhie, *(rows for _, rows in randhie.groupby("site"))]:
        sample, _ = design(rows, "meddol", RAND)
        with pytest.raises(FitFailure, match="tied_quantile"):
            fit_model("quantile", sample, 0.1)
    assert not fit_model("quantile", sample, 0.5).lost


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("outcome", ["sbp", "age"])
def test_rounded_outcomes_get_errors_of_the_usual_size(outcome, tau, real, design):
    sample, _ = design(real("ist").query("site == 'ITAL'"), outcome, ["aspirin", "male"])
    fit, mean = fit_model("quantile", sample, tau), fit_model("gaussian", sample)
    for covariance in (fit.model_covariance, fit.robust_covariance):
        ratio = errors(covariance) / errors(mean.model_covariance)
        assert 0.7 < ratio.min() <= ratio.max() < 4
