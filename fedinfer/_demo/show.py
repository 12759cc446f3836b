"""Run the demo and print what it finds beside the truth."""

import tempfile
import threading
from pathlib import Path

from fedinfer._cli.service import treat_termination_as_interrupt
from fedinfer._client import Client
from fedinfer._demo.consortium import DATASET, HOSPITALS, SCENARIOS, SEED, simulate
from fedinfer._demo.federation import LocalFederation
from fedinfer._text import number, render


def run_demo(serve: bool) -> None:
    treat_termination_as_interrupt()
    print(
        f"SIMULATED DATA: {len(HOSPITALS)} made-up hospitals, seed {SEED}. No patient here is real.",
        flush=True,
    )
    with (
        tempfile.TemporaryDirectory(prefix="fedinfer-") as folder,
        LocalFederation(Path(folder)) as federation,
    ):
        files = {hospital.name: {DATASET: Path(folder, f"{hospital.name}.csv")} for hospital in HOSPITALS}
        for hospital in HOSPITALS:
            simulate(hospital).to_csv(files[hospital.name][DATASET], index=False)
        federation.start_coordinator()
        print(f"The coordinator is at {federation.url}. Starting an agent for each hospital.", flush=True)
        federation.start_agents(files)
        with Client(federation.url, federation.token) as client:
            for scenario in SCENARIOS:
                print(f"\n=== {scenario.question}\n", flush=True)
                result = client.submit(scenario.job | {"dataset": DATASET, "seed": SEED}).wait(progress=True)
                truth = {term: number(value) for term, value in scenario.truth.items()}
                print(render(result, beside={"truth (simulated)": truth}), flush=True)
        if serve:
            print(
                f"\nThis stays up until Ctrl-C. The dataset is {DATASET!r}. In another terminal:\n\n"
                f"  export FEDINFER_URL={federation.url} FEDINFER_TOKEN={federation.token}\n"
                f"  fedinfer sites\n\nThe API is described at {federation.url}/docs",
                flush=True,
            )
            threading.Event().wait()
