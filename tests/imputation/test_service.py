"""Imputation and its warning through real agents."""

import numpy as np
import pytest

import fedinfer
from benchmarks.validation.imputation_coverage import job_for, site_rows
from fedinfer._demo.federation import LocalFederation
from protocol.failures import Failure
from protocol.methods.registry import reply_text
from tests.guarded import Guarded
from tests.servers.processes import start

pytestmark = pytest.mark.filterwarnings("ignore::fedinfer.FedinferWarning")


def three_sites():
    rng = np.random.default_rng(5)
    return {f"s{k}": site_rows(rng, "gaussian", 400, kind="mixed").round(6) for k in range(3)}


@pytest.mark.slow
def test_the_service_warns_imputes_as_analyze_does_and_its_bundles_verify(tmp_path):
    data, job = three_sites(), job_for("gaussian", "mixed") | {"seed": 4}
    with LocalFederation(tmp_path) as federation:
        start(federation, data)
        with fedinfer.Client(federation.url, federation.token) as client:
            results = []
            for fields in ({}, {"missing": "impute"}):
                analysis = client.submit(job | fields)
                analysis.wait(240)
                results.append(fedinfer.verify(analysis.bundle()))
    assert "missing_depends_on_outcome" in [warning.code for warning in results[0].warnings]
    local = fedinfer.analyze(job | {"missing": "impute"}, sites=data, policy=fedinfer.Policy())
    assert results[1].details["imputation"]["rows"] == local.details["imputation"]["rows"]
    for found, expected in zip(results[1].estimates, local.estimates, strict=True):
        assert (found.estimate, found.se) == pytest.approx((expected.estimate, expected.se), rel=1e-6)


def test_an_agent_that_cannot_impute_is_told_to_upgrade():
    class WithOlderAgent(Guarded):
        def _answer(self, name, analysis, request, analyst):
            if name == "s1" and "imputed" in request:
                return reply_text(Failure(code="unsupported_task"))
            return super()._answer(name, analysis, request, analyst)

    result = WithOlderAgent(three_sites()).run(job_for("gaussian") | {"missing": "impute"})
    assert "'s1': it must upgrade its agent" in result.warnings[-1].message
