"""A logistic `pooled` fit through real agents, with every site in a secure sum and with none.

python -m benchmarks.speed.secure [--sites 10]

Each pass fits other columns, so that no site can reuse an earlier decision.
"""

import argparse

import numpy as np

import fedinfer
from benchmarks.harness import print_table, seconds
from benchmarks.service.federations import open_federation
from tests.consortia import hospital
from tests.servers.processes import name_peers

PASSES = 3
FAMILIES = {"binomial": "sick", "gaussian": "y"}


def frame(site: int, variant: int):
    rows, rng = hospital(site + 1000 * variant), np.random.default_rng([16, site, variant])
    return rows.assign(**{f"w{k}": rng.normal(size=len(rows)) for k in range(1 + PASSES * len(FAMILIES))})


def measure(count: int) -> list[list[str]]:
    names, datasets = [f"s{site:03}" for site in range(count)], ("plain", "secure")
    with open_federation(postgres=False) as federation:
        federation.start_coordinator()
        files = {name: {d: federation.folder / f"{name}-{d}.csv" for d in datasets} for name in names}
        for site, name in enumerate(names):
            for variant, path in enumerate(files[name].values()):
                frame(site, variant).to_csv(path, index=False)
        # The same agents serve both, so that the two differ in nothing else.
        cohort = '[cohorts.summed]\ndataset = "secure"\nwhere = {x = {min = -99}}\n'
        cohort += 'policy = {secure_sum = "always"}\n'
        federation.start_agents(files, f"{cohort}{name_peers(federation, names, 'never')}")
        with fedinfer.Client(federation.url, federation.token) as client:
            results, columns = {}, iter(range(1 + PASSES * len(FAMILIES)))

            def fit(family: str, dataset: str, column: int) -> float:
                formula = f"{FAMILIES[family]} ~ x + z + group + w{column}"
                job = {"method": "pooled", "family": family, "formula": formula, "dataset": dataset}
                return seconds(lambda: results.update({dataset: client.submit(job).wait()}))

            def both(family: str) -> list[float]:
                column = next(columns)
                return [fit(family, dataset, column) for dataset in ("plain", "summed")]

            both("binomial")
            rows = []
            for family in FAMILIES:
                plain, secure = np.median([both(family) for _ in range(PASSES)], axis=0)
                rounds = " and ".join(str(result.provenance.rounds) for result in results.values())
                sent = f"{results['summed'].provenance.bytes / 1e6:.1f} MB"
                rows.append(
                    [
                        str(count),
                        family,
                        f"{plain:.2f} s",
                        f"{secure:.2f} s",
                        f"{secure / plain:.2f}",
                        rounds,
                        sent,
                    ]
                )
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, nargs="+", default=[10, 100])
    print_table(
        ["sites", "family", "plain", "secure", "ratio", "rounds", "secure messages"],
        (row for count in parser.parse_args().sites for row in measure(count)),
    )
