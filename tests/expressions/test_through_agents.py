"""Conditions, dates and splines, through a coordinator and agents that are real processes."""

import pytest

import fedinfer
from fedinfer._demo.federation import LocalFederation
from tests.expressions.wards import figures, linear, wards
from tests.servers.processes import start

pytestmark = pytest.mark.slow


def test_a_subgroups_spline_gives_the_numbers_of_analyze_and_verifies(tmp_path):
    sites = wards(2)
    job = linear(
        "Surv(days, dead == 1) ~ rcs(age, 3) + cut(lab, c(-Inf, 6, Inf)) + strata(unit)",
        family="cox",
        where=["admitted >= '2023-03-01'", "unit in ('heart', 'lung')"],
        derive={"days": "left - admitted"},
    )
    with LocalFederation(tmp_path) as federation:
        start(federation, sites)
        with fedinfer.Client(federation.url, federation.token) as client:
            analysis = client.submit(job)
            served, bundle = analysis.wait(120), analysis.bundle()
            with pytest.raises(fedinfer.TooFewSitesError, match=r"'admitted'.*`min_cutoff_gap`"):
                client.submit(job | {"where": ["admitted >= '2023-03-02'"]}).wait(120)
    expected = fedinfer.analyze(job, sites, policy={})
    assert figures(served) == pytest.approx(figures(expected))
    assert [site.flow for site in served.sites] == [site.flow for site in expected.sites]
    fedinfer.verify(bundle)
