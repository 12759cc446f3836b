import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from statsmodels.duration.hazard_regression import PHReg

import fedinfer
from compute.htlgmm.concordance import Concordance
from compute.htlgmm.cox import jackknife_factors
from compute.htlgmm.equations import Equations
from compute.htlgmm.externals import External, reduced_model
from compute.htlgmm.standard import Standard
from compute.regression.sample import Sample
from tests.consortia import by_site, hospital, numbers_of, site_of, warnings_of

JOB = {
    "method": "htlgmm",
    "family": "cox",
    "formula": "Surv(time, died) ~ x + z + group",
    "main": "m",
    "seed": 1,
    "penalty": "none",
    "externals": [{"site": "e", "terms": ["x", "group"]}],
}
SITES = {"m": hospital(0, 300), "e": hospital(1, 3000).drop(columns="z")}
R = json.loads(Path(__file__).with_name("cox.json").read_text())


def test_the_main_only_fit_and_the_c_index_match_r(real):
    sites = by_site(real("ist"))
    job = JOB | {"formula": f"Surv(time, event) ~ {' + '.join(R['estimate'])}", "main": "SWIT"}
    result = fedinfer.analyze(job | {"externals": [{"site": "ITAL", "terms": ["age", "male"]}]}, sites)
    alone = result.comparisons["main_only"]
    assert {row.term: row.estimate for row in alone} == pytest.approx(R["estimate"], rel=1e-6)
    assert {row.term: row.se for row in alone} == pytest.approx(R["se"], rel=1e-6)
    swiss = sites["SWIT"].dropna(subset=["time", "event"])
    age = swiss.age.to_numpy(float)
    found = Concordance.of(
        [(age, Sample(age[:, None], swiss.time.to_numpy(), event=swiss.event.eq(1).values))]
    )
    assert found.value == pytest.approx(R["c_index"], rel=1e-9)
    assert found.influences @ found.influences == pytest.approx(R["c_variance"], rel=1e-6)


def test_the_equations_their_derivatives_and_their_variance_match_literal_sums():
    rows = hospital(2, 40)
    time, event = rows.time.to_numpy(), rows.died.eq(1).to_numpy()
    standard = Standard.of(
        "cox", Sample(rows.assign(one=1.0)[["one", "exposure", "x", "z"]].values, time, None, event)
    )
    x, beta, ones = standard.sample.x[:, 1:], np.array([0.1, 0.5, -0.3]), np.ones(40)
    reduced = reduced_model(
        "cox", standard, np.array([0, 1]), External(np.array([2]), ones[:1] / 2, np.eye(1) / 50)
    )
    at_risk = time >= time[event, None]

    def means(eta, weights):
        risks = at_risk * weights * np.exp(eta)
        return risks @ x / risks.sum(axis=1, keepdims=True)

    def literal(beta=beta, weights=ones, theta=reduced.estimates[0]):
        def under_reduced(own):
            return weights[event] @ (means(x[:, :2] @ [own, theta], weights) - x[event])

        full = weights[event] @ (means(x @ beta, weights) - x[event])
        own = brentq(lambda own: under_reduced(own)[0], -5, 5, xtol=1e-14)
        return np.append(full, full[1] - under_reduced(own)[1])

    def slopes(name, point):
        steps = 1e-5 * np.eye(len(point))
        return np.array([literal(**{name: point + h}) - literal(**{name: point - h}) for h in steps]) / 2e-5

    found = Equations("cox", standard, standard.sample, [reduced], 0 * ones, 1, False).at(np.append(0, beta))
    gamma = (literal(theta=reduced.estimates[0] - 1e-5) - literal(theta=reduced.estimates[0] + 1e-5))[
        3
    ] / 2e-5
    risks = at_risk * np.exp(x @ beta)
    factors = jackknife_factors(standard.sample.x, (risks / risks.sum(axis=1, keepdims=True)).sum(axis=0))
    contributions = slopes("weights", ones)
    covariance = contributions.T @ (factors[:, None] * contributions)
    covariance[3, 3] += gamma**2 * reduced.covariance[0, 0]
    assert 40 * found.value[1:] == pytest.approx(literal(), abs=1e-5)
    assert 40 * found.jacobian[1:, 1:] == pytest.approx(slopes("beta", beta).T, abs=1e-5)
    assert 40 * found.gamma[0, 0] == pytest.approx(gamma, rel=1e-5)
    assert 40 * found.covariance[1:, 1:] == pytest.approx(covariance, abs=1e-4)


def test_a_study_of_the_whole_model_is_weighted_by_its_precision():
    main, there = hospital(0, 3000), hospital(1, 3000)
    paper = PHReg(there.time, there[["x", "z"]], there.died).fit()
    study = {
        "name": "p",
        "coefficients": dict(zip("xz", paper.params, strict=True)),
        "covariance": paper.cov_params().tolist(),
    }
    job = JOB | {"formula": "Surv(time, died) ~ x + z", "externals": [study]}
    own = PHReg(main.time, main[["x", "z"]], main.died).fit()
    here, other = np.linalg.inv(own.cov_params()), np.linalg.inv(paper.cov_params())
    expected = np.linalg.solve(here + other, here @ own.params + other @ paper.params)
    assert numbers_of(fedinfer.analyze(job, {"m": main})).estimate.values == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("penalty", ["none", "lasso", "adaptive_lasso", "ridge", "elastic_net"])
def test_each_penalty_borrows_from_a_live_study_and_from_hazard_ratios(penalty):
    externals = [*JOB["externals"], {"name": "paper", "ratios": {"z": [0.77, 0.72, 0.82]}}]
    result = fedinfer.analyze(JOB | {"penalty": penalty, "externals": externals}, SITES, policy={})
    found = numbers_of(result).estimate
    assert found.to_dict() == pytest.approx(
        {"x": 0.5, "z": -0.3, "group[T.b]": 0.4, "group[T.c]": 0}, abs=0.15
    )
    assert list(found.index) == result.details["design"]["terms"]
    assert result.details["validation"]["metric"] == "c_index"
    assert "Cross-validated c-index is 0.6" in str(result)
    assert "Intercept" not in json.dumps(result.to_dict(), allow_nan=False)
    new = pd.DataFrame({"x": [2.0], "z": [0.0], "group": ["b"]})
    assert result.predict(new)[0] == pytest.approx(2 * found["x"] + found["group[T.b]"])


@pytest.mark.parametrize("penalty", ["none", "lasso"])
def test_units_origins_and_the_order_of_rows_change_nothing(penalty):
    job = JOB | {"penalty": penalty, "design": ["z"]}
    moved = {
        name: rows.assign(x=100 * rows.x + 5000, time=rows.time * 365)[::-1] for name, rows in SITES.items()
    }
    first, second = fedinfer.analyze(job, SITES), fedinfer.analyze(job, moved)
    found = numbers_of(second)
    found.loc["x"] *= 100
    pd.testing.assert_frame_equal(found, numbers_of(first), rtol=1e-4)
    assert second.details["validation"]["combined"] == pytest.approx(first.details["validation"]["combined"])


def test_a_study_without_the_reference_level_compares_the_others():
    result = fedinfer.analyze(JOB, SITES | {"e": SITES["e"].query("group != 'a'")})
    found = numbers_of(result).estimate
    assert found["group[T.b]"] - found["group[T.c]"] == pytest.approx(0.4, abs=0.1)
    assert site_of(result, "e").code == "terms_lost"


def test_a_study_of_men_only_shares_their_slope():
    sites = {"m": SITES["m"].assign(male=np.arange(300) % 2), "e": SITES["e"].assign(male=1)}
    study = {"site": "e", "terms": ["x", "male", "x:male"]}
    result = fedinfer.analyze(
        JOB | {"formula": "Surv(time, died) ~ x * male + z", "externals": [study]}, sites
    )
    found = numbers_of(result).estimate
    assert found["x"] + found["x:male"] == pytest.approx(0.5, abs=0.07)


def test_doubtful_fits_are_warned_of():
    assert not warnings_of(fedinfer.analyze(JOB, SITES))
    flipped = SITES["e"].assign(x=-SITES["e"].x)
    assert "not_transportable" in warnings_of(fedinfer.analyze(JOB, SITES | {"e": flipped}))
    assert "small_sample" in warnings_of(fedinfer.analyze(JOB, SITES | {"m": SITES["m"].head(20)}))


@pytest.mark.parametrize(
    ("change", "died", "message"),
    [
        ({"formula": "Surv(time, died) ~ x + strata(group)"}, "died", "no strata"),
        ({"formula": "Surv(exposure, time, died) ~ x + group"}, "died", "time of entry"),
        ({"formula": "died ~ x + group"}, "died", "needs Surv"),
        ({}, "0 * died", "in every row"),
        ({"penalty": "lasso"}, "0 * died", "in every row"),
        ({}, "died * (group != 'c')", r"group\[T.c\]"),
    ],
)
def test_a_bad_job_names_its_cause(change, died, message):
    with pytest.raises(fedinfer.FedinferError, match=message):
        fedinfer.analyze(JOB | change, SITES | {"m": SITES["m"].eval(f"died = {died}", engine="python")})


def test_a_covariate_that_gives_the_order_of_events_is_an_error_under_the_lasso_too():
    job = JOB | {"formula": "Surv(time, died) ~ x + group + leak", "penalty": "lasso"}
    with pytest.raises(fedinfer.AnalysisError, match="separation"):
        fedinfer.analyze(job, SITES | {"m": SITES["m"].assign(leak=-SITES["m"].time)})


def test_the_main_sites_events_are_counted_and_its_hazards_tested():
    found = fedinfer.analyze(JOB | {"penalty": "none"}, SITES).details
    alone = {"method": "pooled", "family": "cox", "formula": JOB["formula"]}
    expected = fedinfer.analyze(alone, {"m": SITES["m"]}).details["proportional_hazards"]["overall"]
    assert found["events"] == SITES["m"].died.sum()
    assert found["proportional_hazards"]["overall"] == pytest.approx(expected, rel=1e-5)
