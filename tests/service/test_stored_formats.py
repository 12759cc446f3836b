import sqlite3
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

import fedinfer
from coordinator.store.database import Database
from coordinator.store.tables import metadata
from site_agent.network.identity import load_identity
from site_agent.settings.agent_file import load_config


def test_the_migrations_give_the_present_schema(tmp_path):
    with closing(Database(str(tmp_path / "new" / "a.db"))) as database, database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_newer_releases_database_is_refused(tmp_path):
    path = tmp_path / "a.db"
    Database(str(path)).close()
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(fedinfer.ConfigError, match="newer release"):
        Database(str(path))


def test_a_file_that_is_no_database_is_refused_and_kept(tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("some notes " * 100)
    with pytest.raises(fedinfer.ConfigError, match="not a database"):
        Database(str(path))
    assert path.read_text() == "some notes " * 100


def test_an_identity_of_format_1_opens(tmp_path):
    (tmp_path / "identity.json").write_text(f'{{"format":1,"private_key":"{"07" * 32}","site":"north"}}')
    identity = load_identity(tmp_path)
    assert (identity.site, identity.key.private_bytes_raw()) == ("north", b"\x07" * 32)


@pytest.mark.parametrize(
    ("text", "message"), [("{", "damaged"), (f'{{"format":2,"private_key":"{"07" * 32}"}}', "newer release")]
)
def test_an_identity_that_cannot_be_read_is_never_overwritten(tmp_path, text, message):
    (tmp_path / "identity.json").write_text(text)
    with pytest.raises(fedinfer.ConfigError, match=message):
        load_identity(tmp_path)
    assert (tmp_path / "identity.json").read_text() == text


def test_a_configs_paths_start_at_its_folder(tmp_path):
    path = tmp_path / "agent.toml"
    text = 'coordinator = "https://c"\n[datasets]\na = "a.csv"\nb = {path = "b.csv", decimal = ","}\n'
    path.write_text(text, encoding="utf-16")
    config = load_config(path)
    assert [dataset.path for dataset in config.datasets.values()] == [tmp_path / "a.csv", tmp_path / "b.csv"]
    assert (config.state_dir, config.datasets["b"].decimal) == (tmp_path / "fedinfer-state", ",")
    path.write_text(text + "[policy]\nmin_cells = 5\n")
    with pytest.raises(fedinfer.ConfigError, match="Did you mean 'min_cell'"):
        load_config(path)
