"""The demo's study: proposed, approved by each operator, and run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fedinfer._cli.output import print_lines
from fedinfer._client import Client
from fedinfer._demo.consortium import DATASET
from fedinfer._result import Result
from fedinfer._study_page import plan_lines
from site_agent.network.study_desk import StudyDesk
from site_agent.settings.agent_file import load_config

SETTINGS = f"""
[cohorts.elderly]
dataset = "{DATASET}"
where = {{ age = {{ min = 70 }} }}
policy = {{ approval = "study" }}
"""
"""Each hospital opens this cohort only to the studies that it approves."""

_STUDY: dict[str, Any] = {
    "title": "Treatment and death in the elderly",
    "purpose": "To estimate the effect of treatment on death within a year, in patients of 70 or more.",
    "dataset": "elderly",
    "sites": ["alder", "birch", "elm"],
    "seed": 1,
    "jobs": [
        {"title": "Table 1", "method": "describe", "columns": ["age", "diabetes"], "by": "treated"},
        {
            "title": "Main model",
            "method": "pooled",
            "family": "cox",
            "formula": "Surv(days, died) ~ treated + diabetes + age",
            "exposure": "treated",
        },
    ],
}


def run_study(client: Client, configs: Mapping[str, Path]) -> list[Result]:
    study, sites = client.propose(_STUDY), _STUDY["sites"]
    print(f"\n=== A study, which the operator of {sites[0]} reads as this page\n", flush=True)
    for site in sites:
        with StudyDesk.of(load_config(configs[site])) as desk:
            (offered,) = desk.offered
            if site == sites[0] and offered.plan:
                print_lines([*plan_lines(offered.plan, site), ""])
            desk.approve(offered.fingerprint, "demo")
        print(f"The operator of {site} has approved it.", flush=True)
    results = study.run(progress=True)
    for title, result in results.items():
        print(f"\n=== {title}\n\n{result}", flush=True)
    return list(results.values())
