"""A coordinator and one agent per hospital, each a real process."""

import json

import httpx
import pytest

import fedinfer
from fedinfer._demo.federation import LocalFederation
from tests.consortia import by_site, rifl_job, warnings_of
from tests.servers.processes import command, start

HEART = "disease ~ age + thalach + exang + oldpeak"


@pytest.fixture(scope="module")
def hospitals(real, tmp_path_factory):
    with LocalFederation(tmp_path_factory.mktemp("heart")) as federation:
        start(federation, by_site(real("heart")))
        yield federation


def test_rest_and_fedinfer_run_give_the_numbers_of_analyze(hospitals, real, data_dir, tmp_path):
    job = rifl_job(HEART, "binomial", dataset="d", seed=7)
    (tmp_path / "job.json").write_text(json.dumps(job))
    headers = {"Authorization": f"Bearer {hospitals.token}"}
    with httpx.Client(base_url=hospitals.url, headers=headers, timeout=60, trust_env=False) as http:
        location = http.post("/v1/analyses", json=job).headers["location"]
        while http.get(location, params={"wait": 30}).json()["state"] == "running":
            pass
        served = http.get(f"{location}/result").json()
    local = command(
        "run", tmp_path / "job.json", "--data", data_dir / "heart.csv", "--site-column", "site", "--json"
    )
    frames = by_site(real("heart"))
    assert json.loads(local.stdout) == fedinfer.analyze(job, frames).to_dict()
    assert served == fedinfer.analyze(job, frames, policy={}).to_dict()
    assert [site["n"] for site in json.loads(local.stdout)["sites"]] == [303, 293, 117, 144]
    # One Hungarian patient lacks a value, and a count of one is padded to three.
    assert [site["n"] for site in served["sites"]] == [303, 291, 117, 144]


@pytest.mark.parametrize(("term", "cause"), [("sex", "separation"), ("chol", "constant")])
def test_the_swiss_agent_reports_what_it_cannot_estimate(hospitals, term, cause):
    with fedinfer.Client(hospitals.url, hospitals.token) as client:
        result = client.submit(rifl_job(f"{HEART} + {term}", "binomial")).wait(120)
    message = warnings_of(result)["site_used_in_part"]
    assert f"'switzerland': it cannot estimate {term!r}" in message
    assert cause in message


def test_the_analysts_commands(hospitals, tmp_path):
    job = tmp_path / "job.toml"
    job.write_text(f'method = "rifl"\nfamily = "binomial"\nformula = "{HEART}"\n')
    settings = {"FEDINFER_URL": hospitals.url, "FEDINFER_TOKEN": hospitals.token}
    analysis = command("submit", job, "--seed", 3, **settings).stdout.strip()
    assert json.loads(command("result", analysis, "--json", **settings).stdout)["provenance"]["seed"] == 3
    assert "succeeded" in command("status", analysis, **settings).stdout
    assert "succeeded" in command("cancel", analysis, **settings).stdout
    assert analysis in command("status", **settings).stdout
    assert command("sites", **settings).stdout.count("online") == 4
    refused = command("status", **settings | {"FEDINFER_TOKEN": "wrong"})
    assert (refused.returncode, refused.stderr[:23]) == (1, "Error (unauthenticated)")


def test_the_administrators_and_operators_commands(hospitals, tmp_path):
    database = ("--database", hospitals.database)
    config = tmp_path / "agent.toml"
    config.write_text(f'coordinator = "{hospitals.url}"\n[datasets]\nother = "absent.csv"\n')
    invitation = command("coordinator", "invite", "north", *database).stdout.strip()
    assert command("agent", "enroll", config, "--invitation", invitation).stdout == "Enrolled as 'north'.\n"
    assert "absent.csv: No such file" in command("agent", "run", config).stderr
    token = command("coordinator", "token", "vic", "--role", "viewer", *database).stdout
    with fedinfer.Client(hospitals.url, token) as client:
        assert {site.name: site.online for site in client.sites()}["north"] is False
