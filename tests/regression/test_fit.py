"""Fits against statsmodels, and their indifference to units and row order."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from compute.regression.fit import fit_model
from compute.regression.sample import Sample

FAMILIES = ["gaussian", "binomial", "poisson", "cox", "quantile"]


def assert_same(fit, expected, units=1.0, columns=slice(None)):
    """Equal to 1e-8 of a standard error, once the coefficients are multiplied by `units`."""
    errors = np.sqrt(np.diag(expected.model_covariance))
    assert fit.lost == expected.lost == {}
    assert np.abs((fit.coefficients * units - expected.coefficients) / errors)[columns].max() < 1e-8
    for name in ("model_covariance", "robust_covariance"):
        difference = getattr(fit, name) * np.outer(units, units) - getattr(expected, name)
        assert np.abs(difference / np.outer(errors, errors))[columns, columns].max() < 1e-8


@pytest.mark.parametrize("first", [0, 1], ids=["intercept", "through the origin"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_glm_matches_statsmodels(family, first, simulate):
    sample = simulate(family)
    sample = replace(sample, x=sample.x[:, first:])
    model = sm.GLM(sample.y, sample.x, getattr(sm.families, family.title())(), offset=sample.offset)
    fit, theirs = fit_model(family, sample), model.fit(tol=1e-13)
    assert_allclose(fit.coefficients, theirs.params, rtol=1e-7)
    assert_allclose(fit.model_covariance, theirs.cov_params(), rtol=1e-6)
    assert_allclose(fit.robust_covariance, model.fit(tol=1e-13, cov_type="HC0").cov_params(), rtol=1e-6)


def test_cox_matches_statsmodels(simulate):
    sample = simulate("cox")
    theirs = sm.PHReg(sample.y, sample.x, sample.event, offset=sample.offset, ties="efron").fit()
    fit = fit_model("cox", sample)
    assert_allclose(fit.coefficients, theirs.params, rtol=1e-7)
    assert_allclose(fit.model_covariance, theirs.cov_params(), rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", FAMILIES)
class TestInvariance:
    def test_row_order(self, family, seed, simulate):
        sample = simulate(family, seed=seed)
        shuffled = sample.rows(np.random.default_rng(seed).permutation(200))
        assert_same(fit_model(family, shuffled), fit_model(family, sample))

    def test_units(self, family, seed, simulate):
        sample = simulate(family, seed=seed)
        units = np.random.default_rng(seed).choice([1e-6, 1e6], sample.x.shape[1])
        scaled = replace(sample, x=sample.x * units)
        if family in ("gaussian", "quantile"):
            scaled = replace(scaled, y=sample.y * units[0], offset=sample.offset * units[0])
            units = units / units[0]
        elif family == "cox":
            scaled = replace(scaled, y=sample.y * units[0])
        assert_same(fit_model(family, scaled), fit_model(family, sample), units)

    def test_origins(self, family, seed, simulate):
        sample = simulate(family, seed=seed)
        shifted = replace(sample, x=sample.x + 1e6 * sample.x.std(axis=0))
        assert_same(fit_model(family, shifted), fit_model(family, sample), columns=slice(-3, None))

    def test_an_offset_moves_its_column(self, family, seed, simulate):
        sample = simulate(family, seed=seed)
        fit = fit_model(family, replace(sample, offset=sample.offset + 500 * sample.x[:, -1]))
        fit.coefficients[-1] += 500
        assert_same(fit, fit_model(family, sample))


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "quantile"])
def test_origins_do_not_matter_when_dummies_stand_for_the_intercept(family, simulate):
    sample = simulate(family)
    x = sample.x + np.array([0, 1e6, -1e6, 0])
    x[:, 0] -= x[:, 3]
    assert_same(fit_model(family, replace(sample, x=x)), fit_model(family, sample), columns=slice(1, 3))


@pytest.mark.parametrize("mean", [1e-6, 1e6, 1e12])
def test_the_size_of_the_counts_moves_only_the_intercept(mean, simulate):
    sample = simulate("poisson")
    fit, expected = fit_model("poisson", replace(sample, y=sample.y * mean)), fit_model("poisson", sample)
    assert_allclose(fit.coefficients - [np.log(mean), 0, 0, 0], expected.coefficients, atol=1e-8)
    assert_allclose(fit.robust_covariance, expected.robust_covariance, rtol=1e-6)


def test_an_ordinary_fit_imports_no_heavy_library():
    program = """
import sys, numpy as np
from compute.regression.fit import fit_model
from compute.regression.sample import Sample
fit_model("binomial", Sample(np.vander(np.arange(4.0), 2), np.array([0.0, 1, 0, 1])))
assert not {"scipy", "numba"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_an_unknown_family_is_refused():
    with pytest.raises(ValueError, match="gamma"):
        fit_model("gamma", Sample(np.eye(2), np.ones(2)))
