"""The rounds that pooled fits of the stroke trial take, and whole jobs' times when the sites are far away.

python -m benchmarks.service.distance
"""

import time
import warnings
from functools import partial

import pandas as pd

import fedinfer
from benchmarks.harness import DATA, median_seconds, print_table, require_real_data
from benchmarks.service.federations import open_federation
from tests.consortia import by_site
from tests.servers.processes import start_agents
from tests.servers.proxy import Proxy

DELAY_SECONDS = 0.1
AGENTS = 6
FOUR = "aspirin + age + male + sbp"
SEVEN = f"{FOUR} + conscious + stroke_type + delay_h"
MODELS = {
    "logistic, 5 covariates": ("binomial", f"dead_or_dep6m ~ {FOUR} + conscious", {}),
    "logistic, 7 covariates": ("binomial", f"dead6m ~ {SEVEN}", {}),
    "the same, robust errors": ("binomial", f"dead6m ~ {SEVEN}", {"variance": "robust"}),
    "the same, site intercepts": ("binomial", f"dead6m ~ {SEVEN}", {"site_intercepts": True}),
    "Cox, 4 covariates": ("cox", f"Surv(time, event) ~ {FOUR}", {}),
    "Cox, 7 covariates": ("cox", f"Surv(time, event) ~ {SEVEN}", {}),
}


def rows():
    countries = by_site(pd.read_csv(DATA / "ist.csv"))
    largest = dict(sorted(countries.items(), key=lambda item: -len(item[1]))[:AGENTS])
    with open_federation(postgres=False) as federation:
        federation.start_coordinator()
        with Proxy(federation.url) as proxy, fedinfer.Client(federation.url, federation.token) as client:
            start_agents(federation, largest, through=proxy.url)

            def run(job):
                return client.submit(job).wait()

            for name, (family, formula, options) in MODELS.items():
                job = {"method": "pooled", "family": family, "formula": formula} | options
                results = [*(fedinfer.analyze(job, countries, policy=p) for p in (None, {})), run(job)]
                times = []
                for delay in (0, DELAY_SECONDS):
                    proxy.fault = lambda *_, delay=delay: time.sleep(delay)
                    times.append(median_seconds(partial(run, job), 3))
                yield [name, *(str(r.provenance.rounds) for r in results), *(f"{t:.2f} s" for t in times)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    require_real_data()
    rounds = ["rounds: 36 countries", "under the default policy", f"{AGENTS} agents"]
    print_table(["model", *rounds, "their job, nearby", "100 ms away"], rows())
