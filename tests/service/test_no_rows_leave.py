"""Values planted in the sites' rows are looked for in everything that the coordinator's side can see."""

import json
import re
from contextlib import suppress

import numpy as np
import pytest

import fedinfer
from fedinfer._demo.federation import LocalFederation
from protocol.methods.registry import TASKS
from site_agent.rows.answering import Site
from tests.consortia import hospital
from tests.servers.processes import audit_of, start_agents
from tests.servers.proxy import Proxy

TEXT = "MARKER"
MODEL = "y ~ x + z + group"
JOBS = [
    *(
        {"method": "rifl", "family": "gaussian", "formula": MODEL, "penalty": p}
        for p in ("none", "lasso", "adaptive_lasso")
    ),
    {"method": "rifl", "family": "quantile", "formula": MODEL},
    {"method": "rifl", "family": "quantile", "formula": "y ~ 1"},
    {"method": "rifl", "family": "cox", "formula": "Surv(time, died) ~ x + z"},
    {"method": "rifl_ate", "family": "gaussian", "formula": MODEL, "treatment": "sick", "target": "s0"},
    {"method": "transfer", "loss": "quantile", "formula": MODEL, "target": "s0"},
    {"method": "transfer", "loss": "auc", "formula": "visits ~ x + z", "target": "s0"},
    {"method": "pooled", "family": "gaussian", "formula": MODEL, "margins": ["group"]},
    {
        "method": "pooled",
        "family": "cox",
        "formula": "Surv(time, died) ~ x + z",
        "externals": [{"site": "s3"}],
    },
    {
        "method": "pooled",
        "family": "poisson",
        "formula": "visits ~ x + offset(log(exposure))",
        "algorithm": "surrogate",
    },
    {
        "method": "htlgmm",
        "family": "gaussian",
        "formula": MODEL,
        "main": "s0",
        "externals": [{"site": "s1", "terms": ["x"]}],
    },
    {"method": "transport", "formula": MODEL, "treatment": "sick", "primary": "s0"},
    {"method": "meta", "family": "gaussian", "formula": MODEL},
    {"method": "meta", "family": "cox", "formula": "Surv(time, died) ~ x + z"},
    {
        "method": "htlgmm",
        "family": "cox",
        "formula": "Surv(time, died) ~ x + z",
        "main": "s0",
        "penalty": "none",
        "externals": [{"site": "s1", "terms": ["x"]}],
    },
    {"method": "describe", "by": "sick"},
    {"method": "survival", "formula": "Surv(time, died) ~ group"},
    {"method": "validate", "model": {"family": "binomial", "formula": "sick ~ x + z"}},
    {"method": "validate", "model": {"family": "cox", "formula": "Surv(time, died) ~ x + z"}},
    *(
        {"method": method, "family": "gaussian", "formula": "y ~ x + patchy", "missing": "impute"} | more
        for method, more in (("rifl", {}), ("meta", {}), ("pooled", {"externals": [{"site": "s3"}]}))
    ),
]
FAILING = [
    "y ~ .",
    "y ~ patient",
    "y ~ note",
    "y ~ typo",
    "y ~ C(x)",
    "y ~ log(x)",
    "y ~ lone",
    "only ~ x",
    "y ~ huge",
    "y ~ I(x**5)",
    "note ~ x",
    "y ~ patint",
]


def with_formula(job, formula):
    if job["method"] == "validate":
        return job | {"model": job["model"] | {"formula": formula}}
    if job["method"] == "survival":
        return job | {"formula": f"Surv(time, died) ~ {formula.partition('~')[2]}"}
    return job | {"formula": formula}


def with_gaps(seed, rows):
    frame = hospital(seed, rows)
    return frame.assign(patchy=frame.z.mask(frame.index % 5 == 1))


def marked(seed, rows):
    """Every continuous value is a marker, with ten digits that nothing else is likely to have."""
    frame = with_gaps(seed, rows).round(10)
    first = frame.index == 0
    return frame.assign(
        patient=[f"{TEXT}-{row}" for row in frame.index],
        note=np.where(first, f"{TEXT} note", frame.group),
        typo=frame.z.astype(object).mask(first, f"{TEXT} typo"),
        lone=np.where(first, 7.3196428157, 0),
        only=first.astype(int),
        huge=frame.z.mask(first, 98765.4321987),
    )


def numbers_in(text):
    """Each decimal number's first ten significant digits."""
    return {f"{abs(float(number)):.9e}" for number in re.findall(r"\d+\.\d+(?:e-?\d+)?", text)}


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    folder, frames = tmp_path_factory.mktemp("watched"), {f"s{k}": marked(k, 301) for k in range(4)}
    with LocalFederation(folder, ["--log-format", "json"]) as federation:
        federation.start_coordinator()
        with Proxy(federation.url) as proxy, fedinfer.Client(proxy.url, federation.token) as client:
            start_agents(federation, frames, through=proxy.url)
            bundles = []
            for job in JOBS:
                analysis = client.submit(job | {"seed": 1})
                analysis.wait(240)
                bundles.append(analysis.bundle())
            for method, formula in (
                (job, formula) for job in {j["method"]: j for j in JOBS[::-1]}.values() for formula in FAILING
            ):
                with suppress(fedinfer.FedinferError):
                    client.submit(with_formula(method, formula)).wait(240)
            for name in frames:
                federation.config(name).with_suffix(".csv").write_text(f'x,y\n1,2\n"{TEXT},1,2,3\n')
            with pytest.raises(fedinfer.TooFewSitesError, match="cannot be read"):
                client.submit(JOBS[0]).wait(240)
            yield federation, frames, b"\n".join(proxy.traffic).decode(), bundles


@pytest.mark.slow
def test_the_jobs_use_every_task_of_every_method(watched):
    *_, traffic, _ = watched
    for method, tasks in TASKS.items():
        for kind in (task.model_fields["kind"].default for task in tasks):
            # Only sites with secure sums get this one, as in tests/describe/test_protected.py.
            # `survival` takes no `.`, and so never asks for the columns.
            if kind != "describe_one_column" and (method, kind) != ("survival", "list_columns"):
                assert rf"\"method\":\"{method}\",\"dataset\":\"d\",\"task\":{{\"kind\":\"{kind}\"" in traffic
    codes = {"min_cell", "max_levels", "max_power", "stray_text", "not_positive", "unreadable_data"}
    assert codes <= set(re.findall(r'"code\\":\\"(\w+)', traffic))


@pytest.mark.slow
def test_no_marker_is_in_the_traffic_the_database_or_any_log(watched):
    federation, frames, traffic, _ = watched
    values = np.concatenate(
        [
            rows[["x", "z", "y", "time", "exposure", "lone", "huge"]].to_numpy().ravel()
            for rows in frames.values()
        ]
    )
    planted = {f"{abs(value):.9e}" for value in values if value}
    files = [
        *federation.folder.glob("coordinator.db*"),
        *federation.folder.glob("*.log"),
        *federation.folder.glob("state-*/audit.jsonl"),
    ]
    places = {"traffic": traffic} | {str(path): path.read_text("latin-1") for path in files}
    for place, text in places.items():
        assert TEXT.casefold() not in text.casefold(), place
        assert not planted & numbers_in(text), place
    # The same search does find them where they are.
    assert len(planted & numbers_in(frames["s0"].to_csv())) > 1400
    assert TEXT in (federation.folder / "state-s0" / "faults.log").read_text()


@pytest.mark.slow
def test_every_stored_reply_is_in_its_sites_audit_log(watched):
    federation, frames, _, bundles = watched
    logged = {
        name: {e["task"]: e["message"] for e in audit_of(federation, name) if e["event"] == "message"}
        for name in frames
    }
    for bundle in bundles:
        assert fedinfer.verify(bundle).to_dict() == bundle["result"]
        assert all(logged[e["site"]][e["id"]] == e["reply"] for e in bundle["exchanges"])


@pytest.mark.slow
def test_the_coordinators_log_is_json(watched):
    lines = watched[0].log("coordinator").read_text().splitlines()
    entries = [json.loads(line) for line in lines if not line.startswith("Listening")]
    assert {"time", "level", "message", "analysis", "method", "analyst"} in [
        entry.keys() for entry in entries
    ]


@pytest.mark.parametrize("job", JOBS, ids=[job["method"] for job in JOBS])
def test_no_message_grows_with_the_rows(job, monkeypatch):
    def largest_replies(rows):
        sizes, answer = {}, Site.answer

        def measured(site, task):
            found = answer(site, task)
            kind = json.loads(found.reply)["kind"]
            sizes[kind] = max(sizes.get(kind, 0), len(found.reply))
            return found

        with monkeypatch.context() as patch:
            patch.setattr(Site, "answer", measured)
            fedinfer.analyze(job | {"seed": 1}, {f"s{k}": with_gaps(k, rows) for k in range(4)}, policy={})
        return sizes

    small, large = largest_replies(300), largest_replies(6000)
    assert small.keys() == large.keys()
    # Twenty times the rows. What does change is digits, and where a cross-validation curve stops.
    assert all(large[kind] < 1.5 * small[kind] for kind in small), (small, large)
