"""Run the demo and print what it finds beside the truth."""

import tempfile
import threading
from pathlib import Path

from coordinator.report.pages import page
from fedinfer._cli.service import treat_termination_as_interrupt
from fedinfer._client import Client
from fedinfer._demo.consortium import DATASET, HOSPITALS, SCENARIOS, SEED, Scenario, simulate
from fedinfer._demo.federation import LocalFederation
from fedinfer._demo.study import SETTINGS, run_study
from fedinfer._result import Result, save
from fedinfer._text import render

_NOTICE = f"SIMULATED DATA: {len(HOSPITALS)} made-up hospitals, seed {SEED}. No patient here is real."


def run_demo(serve: bool, report: Path) -> None:
    treat_termination_as_interrupt()
    print(_NOTICE, flush=True)
    with (
        tempfile.TemporaryDirectory(prefix="fedinfer-") as folder,
        LocalFederation(Path(folder)) as federation,
    ):
        files = {hospital.name: {DATASET: Path(folder, f"{hospital.name}.csv")} for hospital in HOSPITALS}
        for hospital in HOSPITALS:
            simulate(hospital).to_csv(files[hospital.name][DATASET], index=False)
        federation.start_coordinator()
        print(f"The coordinator is at {federation.url}. Starting an agent for each hospital.", flush=True)
        federation.start_agents(files, SETTINGS)
        with Client(federation.url, federation.token) as client:
            results = [_run(scenario, client) for scenario in SCENARIOS]
            results += run_study(client, {name: federation.config(name) for name in files})
        save(page(results, _NOTICE), report)
        print(f"\nThe report, with a plot of each result, is {report.resolve()}", flush=True)
        if serve:
            print(
                f"\nThe dashboard is at {federation.url} until Ctrl-C. Sign in with this token:\n\n"
                f"  {federation.token}\n\nOr use another terminal:\n\n"
                f"  export FEDINFER_URL={federation.url} FEDINFER_TOKEN={federation.token}\n"
                f"  fedinfer sites\n\nThe API is described at {federation.url}/docs",
                flush=True,
            )
            threading.Event().wait()


def _run(scenario: Scenario, client: Client) -> Result:
    print(f"\n=== {scenario.question}\n", flush=True)
    result = client.submit(scenario.job | {"dataset": DATASET, "seed": SEED}).wait(progress=True)
    truth = {term: f"{value:.4g}" for term, value in scenario.truth.items()}
    print(render(result, beside={"truth (simulated)": truth}), flush=True)
    return result
