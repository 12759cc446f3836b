"""Every method gives the same result through real agents as in-process."""

import pytest

import fedinfer
from fedinfer._demo.federation import LocalFederation
from tests.consortia import consortium
from tests.service.test_processes import start

JOBS = [
    {"method": "transfer", "loss": "quantile", "formula": "y ~ x + z", "target": "s0"},
    {"method": "transfer", "loss": "auc", "formula": "visits ~ x + z + group", "target": "s0"},
    {
        "method": "pooled",
        "family": "cox",
        "formula": "Surv(time, died) ~ x + group",
        "externals": [{"site": "s3"}],
    },
    {
        "method": "pooled",
        "family": "binomial",
        "formula": "sick ~ x + z",
        "algorithm": "surrogate",
        "site_intercepts": True,
    },
]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with LocalFederation(tmp_path_factory.mktemp("methods")) as federation:
        start(federation, consortium((0.5,) * 4))
        with fedinfer.Client(federation.url, federation.token) as client:
            yield client


@pytest.mark.parametrize("job", JOBS, ids=[job["method"] for job in JOBS])
def test_the_service_agrees_with_analyze(client, job):
    job = job | {"dataset": "d", "seed": 1}
    served, local = client.submit(job).wait(240), fedinfer.analyze(job, consortium((0.5,) * 4))
    # Agents use one BLAS thread, which can change the last digits.
    assert served.to_frame().iloc[:, 1:].to_numpy() == pytest.approx(
        local.to_frame().iloc[:, 1:].to_numpy(), rel=1e-8, nan_ok=True
    )
    assert (served.sites, served.provenance.rounds) == (local.sites, local.provenance.rounds)
