"""A whole study of the International Stroke Trial, through real agents that approve it once."""

import pytest
from typer.testing import CliRunner

import fedinfer
from fedinfer._cli.app import app
from fedinfer._demo.federation import LocalFederation
from tests.consortia import by_site, numbers_of
from tests.servers.processes import audit_of, start

COUNTRIES = ["ITAL", "NETH", "POLA", "SWIT"]
STUDY = """
title = "Aspirin after stroke"
purpose = "To estimate the effect of early aspirin on death."
where = ["age >= 50"]
derive = { old = "age > 75" }
levels = { conscious = ["alert"] }
jobs = [
    { title = "Table 1", method = "describe", columns = ["age", "conscious", "afib"], by = "aspirin" },
    { title = "Curves", method = "survival", formula = "Surv(time, event) ~ aspirin", times = [14, 90, 180] },
    { title = "Main", POOLED, formula = "Surv(time, event) ~ aspirin + ns(age, 3) + conscious" },
    { title = "Old", POOLED, formula = "Surv(time, event) ~ aspirin + male", where = "old" },
    { title = "Imputed", POOLED, formula = "Surv(time, event) ~ aspirin + afib", missing = "impute" },
    { title = "Spread", method = "meta", COX, formula = "Surv(time, event) ~ aspirin + age" },
    { title = "Robust", method = "rifl", COX, formula = "Surv(time, event) ~ aspirin + age" },
    { title = "Validation", method = "validate", model = "Main" },
]
""".replace("POOLED", 'method = "pooled", COX').replace("COX", 'family = "cox", exposure = "aspirin"')


@pytest.mark.slow
def test_the_study_gives_what_the_pooled_rows_would(real, tmp_path):
    frames = {name: rows for name, rows in by_site(real("ist")).items() if name in COUNTRIES}
    file, report, bundle = (str(tmp_path / name) for name in ("study.toml", "report.html", "bundle.json"))
    (tmp_path / "study.toml").write_text(STUDY)
    with LocalFederation(tmp_path) as federation:
        start(federation, frames, settings='[policy]\napproval = "study"')
        runner = CliRunner(env={"FEDINFER_URL": federation.url, "FEDINFER_TOKEN": federation.token})

        def run(*words):
            return runner.invoke(app, words, catch_exceptions=False).stdout

        fingerprint = run("study", "propose", file).split("Fingerprint: ")[1].split()[0]
        for site in frames:
            run("agent", "study", "approve", str(federation.config(site)), fingerprint)
        run("study", "run", file, "--report", report, "--bundle", bundle)
        assert "pending" not in run("study", "status", file)
        assert sum(entry["event"] == "study" for entry in audit_of(federation, "ITAL")) == 1
    results = fedinfer.verify_study(bundle, fingerprint=fingerprint)
    assert len(results) == STUDY.count("{ title")
    page = (tmp_path / "report.html").read_text("utf-8")
    for title, result in results.items():
        assert title in page
        assert [site.status for site in result.sites] == ["used"] * len(frames)
        free = numbers_of(fedinfer.analyze(result.provenance.spec, frames))
        terms = ["aspirin"] if result.provenance.spec["exposure"] else free.index
        gaps = (numbers_of(result).estimate - free.estimate) / (free.upper - free.lower)
        assert gaps[terms].abs().max() < 0.25, title
    assert results["Curves"].details["log_rank"]["df"] == 1
    assert "Kaplan" in page
