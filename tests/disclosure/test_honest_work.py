"""What the default policy costs on the International Stroke Trial."""

import pytest

import fedinfer
from tests.consortia import by_site
from tests.guarded import Guarded
from tests.stroke_study import INTERACTION, JOBS, MAIN, share_kept


@pytest.mark.parametrize("job", [MAIN, INTERACTION], ids=["seven covariates", "interaction"])
def test_a_first_model_keeps_its_rows_and_its_answer(job, real):
    frames = by_site(real("ist"))
    guarded, free = (fedinfer.analyze(job, frames, policy=policy) for policy in ({}, None))
    found, expected = (result.to_frame().set_index("term").loc["aspirin"] for result in (guarded, free))
    assert share_kept(job, guarded, frames) >= 0.97
    assert abs(found.estimate - expected.estimate) < 0.3 * expected.se
    assert found.se == pytest.approx(expected.se, rel=0.03)
    lost = sum(site.n for site in free.sites) - sum(site.n for site in guarded.sites if site.status == "used")
    assert sum(site.suppressed or 0 for site in guarded.sites) == pytest.approx(lost, rel=0.15)


@pytest.mark.slow
def test_thirty_models_in_a_row_each_keep_their_rows(real):
    frames = by_site(real("ist"))
    sites = Guarded(frames)
    shares = [share_kept(job, sites.run(job), frames) for job in JOBS]
    assert len(shares) == 30
    assert min(shares) >= 0.95
