"""What `pooled` takes from external studies: through `fixed` and `map`, and how much."""

import numpy as np
import pytest

import fedinfer
from tests.consortia import hospital, numbers_of

SITES = {"a": hospital(0, 150), "b": hospital(1, 150)}


def run(formula, *externals, family="gaussian", sites=SITES, **fields):
    job = {"method": "pooled", "family": family, "formula": formula, "externals": list(externals)}
    return fedinfer.analyze(job | fields, sites)


def study(term, estimate, se, name="paper", **more):
    return {"name": name, "coefficients": {term: estimate}, "se": [se], **more}


@pytest.mark.parametrize(
    "spelling",
    [
        study("ten", 5, 0.5, fixed={"died": 1}, map={"ten": {"x": 10}}),
        study("x", 0.5, 0.05, fixed={"died": 1}, map={"x": {"x": 1, "x:died": 1}}),
        study("x", 0.5, 0.05, fixed={"died": 1}),
    ],
)
def test_fixed_folds_an_interaction_once_with_or_without_map(spelling):
    stated = study("x", 0.5, 0.05, map={"x": {"x": 1, "x:died": 1}})
    np.testing.assert_allclose(*(numbers_of(run("y ~ x * died", s)) for s in (spelling, stated)), rtol=1e-9)


def test_fixed_folds_into_a_sites_intercept():
    folded = study("Intercept", 0.2, 0.05, fixed={"died": 1}, map={"Intercept": {"Intercept[a]": 1}})
    stated = study("Intercept", 0.2, 0.05, map={"Intercept": {"Intercept[a]": 1, "died": 1}})
    results = (run("y ~ x + died", s, site_intercepts=True) for s in (folded, stated))
    np.testing.assert_allclose(*map(numbers_of, results), rtol=1e-9)


def test_map_can_name_an_interaction_that_folds_into_no_term():
    with pytest.raises(fedinfer.SpecError, match="Use `map`"):
        run("y ~ died + x:died", study("died", 0.5, 0.05, fixed={"died": 1}))
    stated = study("x", 0.5, 0.05, map={"x": {"x:died": 1}})
    results = (run("y ~ died + x:died", s) for s in (stated | {"fixed": {"died": 1}}, stated))
    np.testing.assert_allclose(*map(numbers_of, results), rtol=1e-9)


def test_fixed_folds_interactions_with_no_rows_too():
    whole = {
        "name": "all",
        "coefficients": {"age": 1, "sex": 2, "age:sex": 3},
        "covariance": np.eye(3).tolist(),
    }
    men = study("decade", 40, 1, fixed={"sex": 1}, map={"decade": {"age": 10}})
    found = numbers_of(run(None, whole, men, sites=None)).estimate
    assert found.to_dict() == pytest.approx(whole["coefficients"])


@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("sick", "binomial")])
@pytest.mark.parametrize("unit", [1, 10])
def test_the_least_bias_does_undo_the_conclusion(outcome, family, unit):
    def biased(bias):
        studies = (
            study("per", unit * (0.4 - bias), unit * se, name, map={"per": {"x": unit}})
            for name, se in (("first", 0.05), ("second", 0.08))
        )
        return run(f"{outcome} ~ x + z", *studies, family=family)

    result = biased(0)
    found, row, alone = (
        result.details["borrowing"]["x"],
        result.estimates[1],
        result.comparisons["internal_only"][1],
    )
    assert found["share"] == pytest.approx(1 - (row.se / alone.se) ** 2)
    assert abs(biased(found["least_bias"]).estimates[1].lower) < 0.1 * row.lower
    assert found["least_bias"] / 0.08 < found["least_bias_in_se"] < found["least_bias"] / 0.05
    assert result.details["borrowing"]["z"]["least_bias"] is None
    assert "least bias" in str(result)


def test_a_live_study_is_borrowed_from_and_nothing_is_without_one():
    assert run("y ~ x", {"site": "b"}).details["borrowing"]["x"]["share"] == pytest.approx(0.5, abs=0.15)
    assert run("y ~ x").details["borrowing"] == {}
