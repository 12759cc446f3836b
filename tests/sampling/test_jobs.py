"""What `cluster` and `weights` do to a result, and how they fail."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fedinfer
from tests.guarded import Guarded
from tests.sampling.visits import JOB, codes, figures, sites_of, visits

pytestmark = pytest.mark.filterwarnings("ignore::fedinfer.FedinferWarning")

BOTH = {"cluster": "patient", "weights": "w"}
MODELS = {
    "gaussian": "y ~ age + treated",
    "binomial": "dead ~ age + treated",
    "poisson": "count ~ age + treated",
    "cox": "Surv(time, dead) ~ age + treated",
}


def changed(sites, **columns):
    return {name: rows.assign(**columns) for name, rows in sites.items()}


def test_a_linear_fit_is_the_literal_sandwich_with_a_t_interval():
    sites = sites_of()
    rows = pd.concat(sites, names=["site"]).reset_index()
    x = np.column_stack([np.ones(len(rows)), rows.age, rows.treated])
    beta = np.linalg.lstsq(x, rows.y)[0]
    # Each site has its own patients, although their numbers are the same.
    totals = (
        pd.DataFrame(x * (rows.y - x @ beta).to_numpy()[:, None]).groupby([rows.site, rows.patient]).sum()
    )
    influence = totals.to_numpy() @ np.linalg.inv(x.T @ x)
    se = np.sqrt((influence**2).sum(axis=0) * 180 / 179)
    margin = stats.t.ppf(0.975, 177) * se
    result = fedinfer.analyze(JOB | {"cluster": "patient"}, sites)
    assert figures(result) == pytest.approx(np.column_stack([beta, se, beta - margin, beta + margin]))
    assert [row.p_value for row in result.estimates] == pytest.approx(2 * stats.t.sf(abs(beta) / se, 177))
    assert result.details["sampling"]["clusters"] == 180
    assert not result.warnings


@pytest.mark.parametrize("family", MODELS)
def test_units_of_weights_names_of_clusters_and_order_change_nothing(family):
    job, sites = JOB | BOTH | {"family": family, "formula": MODELS[family]}, sites_of(2, patients=30)
    others = changed(sites, w=lambda d: d.w * 1e9, patient=lambda d: "p" + d.patient.astype(str))
    shuffled = {name: rows.sample(frac=1, random_state=0) for name, rows in reversed(others.items())}
    assert figures(fedinfer.analyze(job, shuffled)) == pytest.approx(figures(fedinfer.analyze(job, sites)))


def test_copies_of_each_row_in_a_cluster_add_nothing():
    once = sites_of(each=1)
    copied = {name: rows.loc[rows.index.repeat(4)] for name, rows in once.items()}
    job = JOB | {"cluster": "patient", "family": "binomial", "formula": MODELS["binomial"]}
    assert figures(fedinfer.analyze(job, copied)) == pytest.approx(figures(fedinfer.analyze(job, once)))


def test_rows_with_no_weight_or_no_cluster_are_left_out():
    sites = sites_of(2)
    gaps = changed(sites, w=lambda d: d.w * (d.index >= 7), patient=lambda d: d.patient.where(d.index < 290))
    result = fedinfer.analyze(JOB | BOTH, gaps)
    expected = fedinfer.analyze(JOB | BOTH, {name: rows[7:290] for name, rows in sites.items()})
    assert figures(result) == pytest.approx(figures(expected))
    assert [site.dropped for site in result.sites] == [17, 17]


def test_contrasts_joint_tests_and_margins_share_the_t_distribution():
    job = JOB | BOTH | {"contrasts": {"twice": {"treated": 2}}, "margins": ["treated"]}
    result = fedinfer.analyze(job, sites_of(2, patients=8))
    *_, treated, twice = result.estimates
    (difference,) = result.details["margins"]["treated"]["differences"]
    assert result.details["sampling"]["df"] < 14
    assert (twice.lower / 2, difference["lower"]) == pytest.approx((treated.lower,) * 2)
    assert (twice.p_value, result.wald_test("treated").p_value) == pytest.approx((treated.p_value,) * 2)


def test_derived_weights_in_a_subgroup():
    sites, job = sites_of(2), JOB | BOTH
    found = fedinfer.analyze(job | {"derive": {"w": "1 / w"}, "where": ["lab > 0"]}, sites)
    by_hand = {name: rows[rows.lab > 0].assign(w=1 / rows.w) for name, rows in sites.items()}
    assert figures(found) == pytest.approx(figures(fedinfer.analyze(job, by_hand)))


def test_the_surrogate_algorithm_reaches_the_same_fit():
    job, sites = JOB | BOTH, sites_of(2)
    surrogate = fedinfer.analyze(job | {"algorithm": "surrogate"}, sites)
    assert figures(surrogate) == pytest.approx(figures(fedinfer.analyze(job, sites)), rel=1e-5)


@pytest.mark.parametrize("method", ["rifl", "meta"])
@pytest.mark.parametrize("family", ["gaussian", "quantile"])
def test_own_fits_widen_for_clusters(method, family):
    job = JOB | {"method": method, "family": family, "terms": ["treated"], "seed": 0}
    sites = changed(sites_of(), y=lambda d: d.groupby("patient").y.transform("mean") + d.lab / 100)
    plain, clustered = (
        fedinfer.analyze(job | more, sites).details["terms"]["treated"]["site_estimates"]
        for more in ({"variance": "robust"}, {"cluster": "patient"})
    )
    for name, own in clustered.items():
        assert own["se"] / plain[name]["se"] == pytest.approx(5**0.5, rel=0.15)


def test_clustering_is_not_taken_for_a_difference_between_sites():
    sites = sites_of(8, patients=30, each=20)
    assert "sites_differ" in codes(fedinfer.analyze(JOB | {"variance": "robust"}, sites))
    assert "sites_differ" not in codes(fedinfer.analyze(JOB | {"cluster": "patient"}, sites))


def test_a_site_of_light_weights_can_still_be_seen_to_differ():
    sites = sites_of(each=1, patients=300)
    sites["s0"] = sites["s0"].assign(w=lambda d: d.w / 1000, y=lambda d: d.y + 3 * d.treated)
    tests = fedinfer.analyze(JOB | {"weights": "w"}, sites).details["heterogeneity"]
    assert tests["treated"]["p_value"] < 1e-4 < tests["age"]["p_value"]


def test_few_clusters_and_uneven_weights_are_warned_of():
    assert "few_clusters" in codes(fedinfer.analyze(JOB | {"cluster": "patient"}, sites_of(2, patients=6)))
    uneven = changed(sites_of(each=1), w=lambda d: np.exp(2 * d.lab))
    assert "extreme_weights" in codes(fedinfer.analyze(JOB | {"weights": "w"}, uneven))


def test_a_site_with_too_few_clusters_gives_no_fit_of_its_own():
    sites = sites_of() | {"few": visits(9, patients=4, each=30)}
    result = fedinfer.analyze(JOB | {"method": "meta", "cluster": "patient"}, sites)
    assert {site.name: site.code for site in result.sites if site.code} == {"few": "too_few_clusters"}


def test_repeated_patients_are_warned_of_until_they_are_clustered():
    (warning,) = [w for w in fedinfer.analyze(JOB, sites_of(1)).warnings if w.code == "repeated_patients"]
    assert "`cluster` to 'patient'" in warning.message
    assert "repeated_patients" not in codes(fedinfer.analyze(JOB, sites_of(1, each=1)))
    renamed = {"a": visits(0).rename(columns={"patient": "k7"})}
    assert "repeated_patients" in codes(fedinfer.analyze(JOB, renamed, policy={"patient": "k7"}))


def test_a_dot_leaves_out_the_clusters_and_the_weights():
    sites = {"a": visits(0)[["y", "age", "patient", "w"]]}
    result = fedinfer.analyze(JOB | BOTH | {"formula": "y ~ ."}, sites)
    assert [row.term for row in result.estimates] == ["Intercept", "age"]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"weights": "lab"}, "'lab' have negative values"),
        ({"weights": "word"}, "holds text"),
        ({"cluster": "patent"}, "did you mean 'patient'"),
        ({"cluster": "old", "derive": {"old": "age > 60"}}, "is derived"),
        ({"cluster": "patient", "missing": "impute"}, "cannot be 'impute' with `cluster`"),
        ({"weights": "Y"}, "outcome 'Y' cannot also be"),
        ({"cluster": "patient", "variance": "model"}, "set it to 'robust'"),
        ({"method": "rifl", "penalty": "lasso", "weights": "w"}, "cannot go with"),
        ({"method": "rifl", "penalty": "adaptive_lasso", "cluster": "patient"}, "cannot go with"),
    ],
)
def test_bad_input_gets_a_clear_error(fields, words):
    with pytest.raises(fedinfer.FedinferError, match=words):
        fedinfer.analyze(JOB | fields, changed(sites_of(patients=10), word="heavy"))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pooled", "meta"])
@pytest.mark.parametrize("fields", [BOTH, {"weights": "w"}])
def test_clusters_may_span_the_files_of_a_folder(tmp_path, method, fields):
    sites, folders = sites_of(2), {}
    for name, rows in sites.items():
        (folder := folders.setdefault(name, tmp_path / name)).mkdir()
        for part in range(3):
            rows[part::3].to_parquet(folder / f"{part}.parquet", index=False)
    whole, parts = (
        Guarded(data, patient="patient").run(JOB | fields | {"method": method}) for data in (sites, folders)
    )
    assert figures(parts) == pytest.approx(figures(whole))
