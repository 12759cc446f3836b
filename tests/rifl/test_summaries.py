import numpy as np
import pytest

import fedinfer
from compute.rifl.inference import Evidence, Settings, union_interval
from tests.consortia import numbers_of, warnings_of

PAPERS = {"interval": "resampling"}


def job(estimates, errors=1.0, **fields):
    pairs = np.broadcast(estimates, errors)
    studies = [{"name": f"t{i:03}", "estimate": e, "se": se} for i, (e, se) in enumerate(pairs)]
    return {"method": "rifl_summaries", "studies": studies, "seed": 1} | fields


def published(table):
    return job(
        [], studies=table.rename(columns={"site": "name"})[["name", "estimate", "se"]].to_dict("records")
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rifl_meta_cdp", "rifl_meta_bcg"])
def test_the_authors_end_points_lie_in_the_range_of_ours(real, peers, name):
    peer = peers[name]
    table = real(peer["file"].removesuffix(".csv"))
    evidence = Evidence(table.estimate.to_numpy(), table.se.to_numpy())
    hulls = [union_interval(evidence, Settings(seed)).hull for seed in range(500)]
    for end in ("lower", "upper"):
        ours = [round(getattr(hull, end), 4) for hull in hulls]
        assert min(ours) <= min(peer[end]) <= max(peer[end]) <= max(ours)
    details = fedinfer.analyze(published(table)).details["terms"]["effect"]
    assert all(details["generalizability"][study] == 0 for study in peer.get("generalizability_zero", []))
    assert all(details["rho"] == pytest.approx(rho, abs=0.04) for rho in peer.get("rho", []))


def test_the_bcg_conclusion_depends_on_the_seed_and_says_so(real):
    with pytest.warns(fedinfer.FedinferWarning) as caught:
        result = fedinfer.analyze(published(real("meta_bcg")) | PAPERS)
    assert "seed_sensitive" in warnings_of(result)
    assert len(caught) == len(result.warnings)
    assert caught[0].filename == __file__
    assert str(result).index("WARNING") < str(result).index("estimate")


def test_the_fluoride_outliers_never_prevail(real):
    shares = fedinfer.analyze(published(real("meta_fluoride"))).details["terms"]["effect"]["generalizability"]
    assert [shares[study] for study in ("Torell 1965b", "Peterson 1967", "Mainwaring 1978")] == [0, 0, 0]


def test_a_clear_majority_gives_the_oracle_interval_and_no_warning():
    result = fedinfer.analyze(job([5.0, 5.2, 4.8, 50, -50]) | PAPERS)
    margin = 1.981815 / np.sqrt(3)  # z at (α − α/20) / 2
    assert numbers_of(result).loc["effect"].tolist() == pytest.approx([5, 5 - margin, 5 + margin], abs=1e-5)
    assert result.warnings == []
    assert (result.provenance.rounds, result.provenance.bytes) == (0, 0)


@pytest.mark.parametrize("interval", ["guaranteed", "resampling"])
def test_no_majority_is_the_first_warning(interval):
    assert (
        fedinfer.analyze(job([0, 10, 20, 30, 40], interval=interval)).warnings[0].code == "majority_doubtful"
    )


def test_a_union_with_a_gap_gives_its_pieces():
    result = fedinfer.analyze(job([-1, 0, 1], [0.1, 1, 0.1]))
    (a, b), (c, d) = result.details["terms"]["effect"]["pieces"]
    assert (a, d) == (result.estimates[0].lower, result.estimates[0].upper)
    assert b < 0 < c
    assert "interval_has_gaps" in warnings_of(result)


def test_study_order_changes_nothing_and_a_sign_only_the_sign():
    estimates = np.random.default_rng(0).normal(0, 2, 8)
    forward = job(estimates)
    result = fedinfer.analyze(forward)
    assert fedinfer.analyze(forward | {"studies": forward["studies"][::-1]}).details == result.details
    assert fedinfer.analyze(job(-estimates)).estimates[0].upper == pytest.approx(-result.estimates[0].lower)


def test_sites_picks_among_the_studies():
    result = fedinfer.analyze(job([0, 0, 0, 9], sites=["t000", "t001", "t002"]))
    assert result.comparisons["fixed_effect"][0].estimate == 0


@pytest.mark.parametrize("se", [0, -1, np.nan, np.inf])
def test_a_bad_standard_error_names_its_study(se):
    with pytest.raises(fedinfer.SpecError, match=r"standard error `se` of 't001' must be positive"):
        fedinfer.analyze(job([0, 0, 0], [1, se, 1]))


@pytest.mark.parametrize(
    ("spec", "error", "message"),
    [
        (job([0, 0]), fedinfer.TooFewSitesError, "at least 3"),
        (job([]), fedinfer.TooFewSitesError, "at least 3"),
        (job(np.zeros(1001)), fedinfer.LimitError, "at most 1,000"),
        (job(np.zeros(201)) | PAPERS, fedinfer.LimitError, "at most 200"),
        (job(np.zeros(200), resamples=5000) | PAPERS, fedinfer.LimitError, "at most 1,256"),
        (job([0, np.nan, 0]), fedinfer.SpecError, "estimate of 't001'"),
        (job([], studies=job([0, 0])["studies"] * 2), fedinfer.SpecError, "more than once"),
    ],
)
def test_bad_jobs_are_refused(spec, error, message):
    with pytest.raises(error, match=message):
        fedinfer.analyze(spec)


@pytest.mark.slow
def test_the_largest_consortium_runs():
    estimates = np.random.default_rng(0).normal(size=200) + 40 * (np.arange(200) >= 101)
    result = fedinfer.analyze(job(estimates, resamples=100))
    assert result.estimates[0].estimate == pytest.approx(estimates[:101].mean())


def test_studies_that_fit_no_common_value_are_doubted_even_with_rho_under_one():
    result = fedinfer.analyze(job([0, 6, 12]) | PAPERS)
    assert result.details["terms"]["effect"]["rho"] < 1
    assert result.warnings[0].code == "majority_doubtful"


def test_a_name_pasted_from_a_web_page_is_tidied():
    spec = job([0, 0, 0])
    spec["studies"][0]["name"] = " Mu\u0308ller\u00a01999"
    assert fedinfer.analyze(spec).sites[0].name == "M\u00fcller 1999"
