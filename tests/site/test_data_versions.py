"""A running analysis depends on a file's content, and not on its metadata."""

import json
import os
import shutil
from contextlib import closing

import pytest

from site_agent.guards.faults import SiteFault
from site_agent.guards.permission.versions import Versions
from site_agent.rows import snapshots
from site_agent.rows.answering import Site
from site_agent.rows.datasets import open_datasets
from site_agent.settings.agent_file import AgentConfig
from site_agent.state.ledger import Ledger
from site_agent.worker_messages import Job
from tests.consortia import hospital
from tests.site.test_policy import request


@pytest.fixture
def ledger():
    with closing(Ledger(None)) as ledger:
        yield ledger


@pytest.fixture(params=["file", "folder"])
def data(request, tmp_path):
    """The dataset's path, and its one file."""
    file = tmp_path / "rows.parquet"
    hospital(0).to_parquet(file)
    return file if request.param == "file" else tmp_path, file


@pytest.fixture(autouse=True)
def no_cluster(monkeypatch):
    monkeypatch.setattr("site_agent.rows.partitioned.storage.run_all", lambda f, items, _: [*map(f, items)])


def worker(path, ledger):
    config = AgentConfig(coordinator="https://c", datasets={"d": str(path)})
    site = Site(open_datasets(config, ledger), Versions(ledger), ledger)
    return lambda formula="y ~ x": json.loads(site.answer(Job("a", request(formula))).reply).get("code")


def copy_in(file):
    shutil.copy(file, file.with_suffix(".new")).replace(file)


def link_to_copy(file):
    old, new = file.resolve(), file.with_name(f".{file.resolve().name}")
    shutil.copy(old, new)
    old.unlink()
    file.unlink(missing_ok=True)
    file.symlink_to(new)


@pytest.mark.parametrize(
    "change", [lambda file: os.utime(file, (1, 1)), lambda file: file.chmod(0o400), copy_in, link_to_copy]
)
def test_metadata_alone_changes_nothing(data, ledger, change):
    ask = worker(data[0], ledger)
    for formula in ("y ~ x", "y ~ z"):
        assert ask(formula) is None
        change(data[1])
    assert ask("y ~ x + z") is worker(data[0], ledger)() is None


def test_content_does_though_the_size_and_time_are_kept(data, ledger):
    path, file = data
    rows, plain = hospital(0), {"compression": None, "write_statistics": False}
    rows.to_parquet(file, **plain)
    ask, before = worker(path, ledger), file.stat()
    assert ask() is None
    rows.assign(x=-rows.x).to_parquet(file, **plain)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert file.stat().st_size == before.st_size
    assert ask() == worker(path, ledger)() == "data_changed"


def test_rows_that_are_swapped_in_and_back_during_a_pass_are_not_used(tmp_path, ledger, monkeypatch):
    rows, file = hospital(0), tmp_path / "rows.parquet"
    rows.to_parquet(file)
    config = AgentConfig(coordinator="https://c", datasets={"d": str(tmp_path)})
    swaps = []

    def run_all(use, items, _):
        if not swaps:
            return [*map(use, items)]
        swaps.pop().to_parquet(file)
        found = [*map(use, items)]
        rows.to_parquet(file)
        # Two writes may fall within one tick of the file system's clock.
        os.utime(file, (len(swaps), len(swaps)))
        return found

    monkeypatch.setattr("site_agent.rows.partitioned.storage.run_all", run_all)

    def count():
        return open_datasets(config, ledger)["d"].current().count()

    swaps.append(rows[:-1])
    assert count() == len(rows)
    swaps += [rows[:-1]] * 100
    with pytest.raises(SiteFault) as fault:
        count()
    assert fault.value.failure.code == "data_changed"


def test_a_new_worker_does_not_hash_a_folder_again(tmp_path, ledger, monkeypatch):
    hospital(0).to_parquet(tmp_path / "rows.parquet")
    assert worker(tmp_path, ledger)() is None
    monkeypatch.delattr(snapshots, "_digest")
    assert worker(tmp_path, ledger)() is None


def test_an_analysis_that_began_before_the_upgrade_goes_on(tmp_path, ledger):
    hospital(0).to_csv(file := tmp_path / "rows.csv", index=False)
    status = file.stat()
    noted = f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {{}}"
    with ledger.transaction() as store:
        store.execute("INSERT INTO versions VALUES ('a', 'd', ?)", [noted])
    assert worker(file, ledger)() is None
    hospital(1).to_csv(file, index=False)
    assert worker(file, ledger)() == "data_changed"
