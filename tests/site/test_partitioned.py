"""A folder of Parquet files gives what the same rows give in memory."""

import numpy as np
import pandas as pd
import psutil
import pytest

import fedinfer
from coordinator.replay.comparison import first_difference
from fedinfer._demo.federation import LocalFederation
from protocol.formula.parser import parse_formula
from protocol.methods.design import Model
from site_agent.guards.raw_rows import EVERYTHING
from site_agent.rows.partitioned import folder
from site_agent.rows.partitioned import storage as partitioned
from site_agent.rows.partitioned.folder import Folder, parquet_files
from site_agent.rows.partitioned.storage import FolderStorage
from site_agent.rows.reading.formats.frames import table_from_frame
from site_agent.rows.storage import TableStorage
from site_agent.settings.sources import ReadOptions
from tests.consortia import consortium, hospital, rifl_job, site_of
from tests.servers.processes import audit_of, eventually, is_gone

MODEL = "x * group + z + pain"
SUMS = [
    rifl_job(f"y ~ {MODEL} + offset(exposure)", variance="robust"),
    rifl_job(f"sick ~ {MODEL}", "binomial"),
    rifl_job(f"visits ~ {MODEL} + offset(log(exposure))", "poisson"),
    rifl_job("y ~ x + twin + z + same"),
    {"method": "pooled", "family": "gaussian", "formula": f"y ~ {MODEL}", "externals": [{"site": "s0"}]},
    {"method": "pooled", "family": "binomial", "formula": f"sick ~ {MODEL}", "variance": "robust"},
    {"method": "pooled", "family": "poisson", "formula": "visits ~ x + z", "algorithm": "surrogate"},
    {"method": "transport", "formula": f"y ~ {MODEL}", "primary": "s1"},
    {
        "method": "rifl_ate",
        "family": "binomial",
        "formula": "sick ~ x + z",
        "treatment": "died",
        "target": "s0",
    },
    {"method": "transfer", "loss": "quantile", "formula": "y ~ x + z + group", "target": "s1"},
    {"method": "survival", "formula": "Surv(time, died) ~ pain", "times": [0.5, 1]},
    {"method": "validate", "model": {"family": "binomial", "formula": f"sick ~ {MODEL}"}},
    {
        "method": "validate",
        "model": {"family": "cox", "formula": "Surv(time, died) ~ x", "coefficients": {"x": 0.5}},
    },
]
WHOLE = [
    rifl_job("Surv(time, died) ~ x + pain", "cox"),
    rifl_job("y ~ x + z", "quantile"),
    rifl_job("sick ~ x + sure", "binomial", terms=["x"]),
    {"method": "pooled", "family": "cox", "formula": "Surv(time, died) ~ x"},
    {"method": "transfer", "loss": "auc", "formula": "visits ~ x + z", "target": "s1"},
]


def awkward(rows, is_partitioned=False):
    """Sorted, so that its parts have different levels, one has only `no`, and one has no complete row."""
    rows = rows.assign(
        pain=np.resize(["no", "mild", "Severe"], len(rows)),
        twin=rows.exposure,
        same=rows.time,
        sure=rows.died,
    )
    if is_partitioned:
        rows = rows.assign(twin=2 * rows.x + 1e3, same=0.1, sure=rows.sick * (rows.z > 1))
    rows = rows.sort_values(["pain", "group"], ignore_index=True)
    return rows.assign(x=rows.x.mask(rows.index < 70), pain=rows.pain.mask(rows.index == 80, "SEVERE"))


def save(rows, path):
    for number, part in enumerate(np.array_split(rows.index, 4)):
        (path / f"part={number}").mkdir(parents=True)
        rows.loc[part].to_parquet(path / f"part={number}" / "rows.parquet", row_group_size=60)
    (path / "_temporary.parquet").write_text("unfinished")
    return path


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    frames = {name: awkward(rows, name == "s0") for name, rows in consortium((0.5,) * 4, rows=600).items()}
    return frames, frames | {"s0": save(frames["s0"], tmp_path_factory.mktemp("parts"))}


def assert_same(found, expected):
    first, second = (result.to_frame().set_index("term") for result in (found, expected))
    pd.testing.assert_frame_equal(first, second, rtol=1e-8, atol=1e-11)
    assert (found.sites, found.warnings) == (expected.sites, expected.warnings)
    # The details have the partitioned site's own estimates and standard errors.
    assert (
        first_difference(
            *({**result.details, "trace": 0, "iterations": 0} for result in (found, expected)), 1e-9
        )
        is None
    )


@pytest.mark.slow
@pytest.mark.parametrize("policy", [None, {}])
@pytest.mark.parametrize("job", SUMS, ids=[job["method"] for job in SUMS])
def test_a_sum_over_rows_never_holds_them_all(job, policy, sites, monkeypatch):
    monkeypatch.setattr(partitioned, "MAX_CELLS_IN_MEMORY", 0)
    expected, found = (fedinfer.analyze(job | {"seed": 1}, data, policy=policy) for data in sites)
    assert site_of(found, "s0").status == "used"
    if job["method"] == "validate" and policy is not None:
        # A model that differs in its last bits is blurred by other draws.
        first, second = found.to_frame(), expected.to_frame()
        assert ((first.estimate - second.estimate).abs() < 2 * second.se).all()
        assert found.sites == expected.sites
    else:
        assert_same(found, expected)


@pytest.mark.parametrize("job", WHOLE, ids=[job["method"] for job in WHOLE])
def test_any_other_task_holds_them_up_to_a_limit_that_it_states(job, sites, monkeypatch):
    assert_same(*(fedinfer.analyze(job | {"seed": 1}, data) for data in sites))
    monkeypatch.setattr(partitioned, "MAX_CELLS_IN_MEMORY", 0)
    assert "needs all its rows in memory" in (reason := site_of(fedinfer.analyze(job, sites[1]), "s0").reason)
    assert "50,000,000 values" in reason


@pytest.mark.parametrize(
    ("formula", "change", "code"),
    [
        ("y ~ x", lambda rows: rows.assign(x=rows.x.where(rows.index % 35 == 0)), "min_rows"),
        (
            "y ~ group",
            lambda rows: rows.assign(group=rows.group.mask(rows.index % 150 == 0, "rare")),
            None,
        ),
        ("y ~ group", lambda rows: rows.assign(group=rows.group.mask(rows.index % 100 == 0, "rare")), None),
        ("y ~ x", lambda rows: rows.assign(x=1.0 * (rows.index % 150 == 0)), "terms_lost"),
        ("y ~ x", lambda rows: rows.assign(x=1.0 * (rows.index % 100 == 0)), None),
        ("y ~ group", lambda rows: rows.assign(group=[f"id{i // 3}" for i in rows.index]), "max_levels"),
        ("y ~ x", lambda rows: rows.assign(x=rows.x.mask(rows.index == 99, 1e4)), None),
        ("y ~ sick + died", lambda rows: rows.assign(died=rows.sick ^ (rows.index == 0)), "terms_lost"),
        ("y ~ x", lambda rows: rows.assign(x=np.nan), "empty_column"),
        ("y ~ x", lambda rows: rows.assign(y=1.5), "constant_outcome"),
        ("y ~ x", lambda rows: rows.assign(y=3 * rows.x), "perfect_fit"),
    ],
)
def test_the_policy_and_the_checks_see_all_parts_as_one(formula, change, code, tmp_path):
    frames = consortium() | {"s0": change(hospital(0))}
    reports = [
        site_of(fedinfer.analyze(rifl_job(formula, terms=None), frames | {"s0": rows}, policy={}), "s0")
        for rows in (frames["s0"], save(frames["s0"], tmp_path))
    ]
    assert (reports[1], reports[1].code) == (reports[0], code)


def test_a_source_with_tied_outcomes_is_left_out_as_in_memory(tmp_path):
    job, rows = (
        {"method": "transfer", "loss": "quantile", "formula": "y ~ x", "target": "s1"},
        hospital(0).assign(y=lambda rows: rows.y.where(rows.y.abs() > 1, 0)),
    )
    for data in (rows, save(rows, tmp_path)):
        assert site_of(fedinfer.analyze(job, consortium() | {"s0": data}), "s0").code == "tied_quantile"


def test_options_cohorts_and_sketches_work_on_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_PART_CELLS", 1)
    monkeypatch.setattr(folder, "_LEAST_PART_ROWS", 25)
    frame, options = (
        hospital(0),
        ReadOptions(rename={"visits": "v"}, missing={"v": 0}, recode={"group": {"b": "a"}}),
    )
    parts = Folder.open(parquet_files(save(frame, tmp_path)), options)
    found = FolderStorage(parts, None, where={"group": ["a"]})
    expected = TableStorage(table_from_frame(frame[frame.group != "c"], options))
    model = Model(formula=parse_formula("y ~ v"), outcome="continuous")
    assert (found.profile(model, EVERYTHING).dropped, found.count()) == (
        expected.profile(model, EVERYTHING).dropped,
        expected.count(),
    )
    assert (found.old_sketch(model) == expected.old_sketch(model)).all()
    assert sorted(found.hashes(frozenset("xyv"))) == sorted(expected.hashes(frozenset("xyv")))


def test_files_that_do_not_belong_together(tmp_path):
    with pytest.raises(fedinfer.DataError, match=r"no \.parquet file"):
        fedinfer.analyze(rifl_job(), consortium() | {"s0": tmp_path})
    hospital(0).to_parquet(tmp_path / "a.parquet")
    hospital(1).assign(x="unknown").to_parquet(tmp_path / "b.parquet")
    with pytest.raises(fedinfer.DataError, match="numbers in some files, and text in others"):
        fedinfer.analyze(rifl_job(), consortium() | {"s0": tmp_path})
    hospital(1).drop(columns="z").to_parquet(tmp_path / "b.parquet")
    with pytest.raises(fedinfer.DataError, match=r"b\.parquet: its columns are not those of"):
        fedinfer.analyze(rifl_job(), consortium() | {"s0": tmp_path})


@pytest.mark.slow
def test_an_agent_runs_its_own_dask_cluster_and_survives_losing_a_worker(sites, tmp_path):
    frames, data = sites
    job = SUMS[5] | {"seed": 1}
    with LocalFederation(tmp_path) as federation:
        federation.start_coordinator()
        federation.start_agents({"s0": {"d": data["s0"]}})
        agent = psutil.Process(federation.processes["s0"].pid)
        workers = [p for p in agent.children(recursive=True) if "spawn_main" in " ".join(p.cmdline())]
        listening = [
            c.laddr.ip
            for p in agent.children(recursive=True)
            for c in p.net_connections()
            if c.status == "LISTEN"
        ]
        assert (len(workers), set(listening)) == (2, {"127.0.0.1"})
        with fedinfer.Client(federation.url, federation.token) as client:
            analysis = client.submit(job)
            eventually(lambda: audit_of(federation, "s0")[-1].get("round", 0) >= 2)
            workers[0].kill()
            assert_same(analysis.wait(120), fedinfer.analyze(job, {"s0": frames["s0"]}, policy={}))
            with pytest.raises(fedinfer.DataError, match="holds text where numbers are needed"):
                client.submit(job | {"formula": "sick ~ log(group)"}).wait(120)
        started = agent.children(recursive=True)
        federation.kill("s0")
        eventually(lambda: all(map(is_gone, started)))
