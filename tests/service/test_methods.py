"""Every method gives the same result through real agents as in-process."""

from contextlib import ExitStack

import pytest

import fedinfer
from fedinfer._demo.federation import LocalFederation
from tests.consortia import by_site, consortium, numbers_of
from tests.servers.processes import start

pytestmark = pytest.mark.slow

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
    {"method": "transport", "formula": "y ~ x + z + group", "treatment": "died", "primary": "s0"},
    {"method": "rifl_ate", "family": "gaussian", "formula": "y ~ x + z", "treatment": "died", "target": "s0"},
    {"method": "meta", "family": "binomial", "formula": "sick ~ x + group"},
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


def test_the_penalised_methods_run_on_the_hiv_groups(real, tmp_path):
    frames = by_site(real("hiv_nrti").filter(regex=r"^(site|log10fold_3TC|m\d.*)$"))
    common = {"family": "gaussian", "formula": "log10fold_3TC ~ .", "seed": 1}
    main, *others = sorted(frames, key=lambda name: len(frames[name]))[1:]
    externals = [{"site": site, "terms": ["m41L", "m184V", "m215Y"]} for site in others]
    jobs = [
        ({"method": "rifl", "penalty": "lasso", "terms": ["m184V"]}, []),
        # All but one of rhee's carriers of m184V are at the assay's ceiling, so their mean gives that one.
        ({"method": "htlgmm", "main": main, "externals": externals}, ["rhee"]),
    ]
    with LocalFederation(tmp_path) as federation, ExitStack() as cleanup:
        start(federation, frames)
        client = cleanup.enter_context(fedinfer.Client(federation.url, federation.token))
        for job, refusing in jobs:
            result = client.submit(common | job).wait(240)
            assert 1 < numbers_of(result).estimate["m184V"] < 2.2
            assert [site.name for site in result.sites if site.status == "refused"] == refusing
