"""A backup is one whole snapshot, and a restore that cannot be made changes nothing."""

import gzip
import itertools
import sqlite3
import threading
import time
import tracemalloc
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest
from sqlalchemy import update

import fedinfer
from coordinator.store import direct, keys
from coordinator.store.backup import credentials, file, rows
from coordinator.store.database import Database
from coordinator.store.tables import metadata, pulse
from tests.servers.postgres import new_database
from tests.service.conftest import Service
from tests.service.upkeep.stores import RELEASED, admin, contents, execute, released_database

RELEASES = sorted(path.parent.name for path in RELEASED.glob("*/coordinator.sql"))


@pytest.fixture
def backup(tmp_path):
    admin(released_database("0.4.0", tmp_path / "old.db"), "backup", tmp_path / "backup")
    return tmp_path / "backup"


@contextmanager
def repeating(step):
    stopping = threading.Event()

    def repeat():
        while not stopping.wait(0.001):
            step()

    (thread := threading.Thread(target=repeat)).start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


def raw_rows(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.row_factory = sqlite3.Row
        names = [row[0] for row in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        return {name: list(map(dict, connection.execute(f"SELECT * FROM {name}"))) for name in names}


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_database_migrates_whole_with_a_chain_that_verifies(release, tmp_path):
    before = raw_rows(path := released_database(release, tmp_path / "old.db"))
    assert admin(path, "verify-record").stdout.startswith(
        f"{len(before.get('events', []))} entries are intact"
    )
    after = raw_rows(path)
    for name in before.keys() - {"alembic_version"}:
        assert [
            {key: new[key] for key in old} for old, new in zip(before[name], after[name], strict=True)
        ] == before[name]


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_database_is_backed_up_unmigrated_and_restored_whole(release, tmp_path, database):
    before = raw_rows(old := released_database(release, tmp_path / "old.db"))
    admin(old, "backup", tmp_path / "backup")
    # The first release kept no record, so nothing can show that a database continues it.
    carry = ["--credentials-from", old] if "events" in before else []
    admin(database, "restore", tmp_path / "backup", *carry)
    assert raw_rows(old) == before
    Database(old).close()
    expected, found = contents(old), contents(database)
    assert found["events"].pop()["action"] == "database_restored"
    if not carry:
        assert [row for row in expected["analyses"] if row["result"]] == [
            row for row in found["analyses"] if row["result"]
        ]
    for name in metadata.tables.keys() - {"leases", "pulse"} if carry else ["rounds"]:
        assert found[name] == expected[name], name
    admin(database, "token", "next")
    assert admin(database, "verify-record").stdout.startswith(f"{len(expected['events']) + 2} entries")


def test_the_stored_backup_and_its_record_open(tmp_path, database):
    head = (RELEASED / "0.6.0" / "record.head").read_text()
    admin(database, "restore", RELEASED / "0.6.0" / "coordinator.backup")
    for location in (database, released_database("0.6.0", tmp_path / "old.db")):
        assert "intact" in admin(location, "verify-record", "--expect", head).stdout
    with ExitStack() as cleanup:
        client = Service(tmp_path, cleanup, database).start().client("root", "administrator")
        kept, pruned = (client.analysis(status.id) for status in client.analyses())
        assert fedinfer.verify(kept.bundle()).estimates == pruned.result().estimates
        with pytest.raises(fedinfer.ConflictError, match="deleted the messages"):
            pruned.bundle()


def test_writes_during_a_backup_are_all_in_it_or_all_out(database, tmp_path, monkeypatch):
    write, numbers = file.write, itertools.count()
    with closing(Database(database)) as store:

        def after_a_write(tables):
            for table in tables:
                keys.invite(store, f"site{next(numbers)}", 60, "test")
                yield table

        keys.invite(store, "first", 60, "test")
        monkeypatch.setattr(
            file, "write", lambda to, header, tables: write(to, header, after_a_write(tables))
        )
        admin(database, "backup", tmp_path / "backup")
    with (tmp_path / "backup").open("rb") as backup:
        assert {name: len(batch) for name, batch in file.batches(backup)} == {"events": 1, "invitations": 1}
    assert len(contents(database)["invitations"]) > 10


def test_a_backup_is_private_and_a_failed_one_leaves_the_last(backup, tmp_path, monkeypatch):
    def full(connection, names, to):
        to.write(b"half")
        raise OSError(28, "No space left on device")

    before = (backup.read_bytes(), set(tmp_path.iterdir()))
    monkeypatch.setattr(rows, "dump", full)
    with pytest.raises(fedinfer.ConfigError, match="No space left"):
        admin(tmp_path / "old.db", "backup", backup)
    assert (backup.read_bytes(), set(tmp_path.iterdir())) == before
    assert backup.stat().st_mode & 0o777 == 0o600


def test_a_backup_replaces_only_a_backup(backup, tmp_path):
    assert admin(tmp_path / "old.db", "backup", backup).exit_code == 0
    with pytest.raises(fedinfer.ConfigError, match="is not a backup"):
        admin(tmp_path / "old.db", "backup", tmp_path / "old.db")


def repacked(change):
    return lambda data: gzip.compress(change(gzip.decompress(data)))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-4], "damaged"),
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: data[:900] + bytes([data[900] ^ 1]) + data[901:], "damaged"),
        (lambda data: data + data, "damaged"),
        (
            repacked(lambda text: text.replace(b'"analyst"]', b'"x"]').replace(b"succeeded", b"failed")),
            "damaged",
        ),
        (repacked(lambda text: text[: text.rindex(b'{"sha256')]), "damaged"),
        (repacked(lambda text: text.replace(b'"format":1', b'"format":2', 1)), "newer release"),
        (gzip.decompress, "not a backup"),
        (lambda data: b"", "not a backup"),
    ],
)
def test_a_damaged_backup_changes_nothing(backup, tmp_path, damage, message):
    backup.write_bytes(damage(backup.read_bytes()))
    before = (tmp_path / "old.db").read_bytes()
    for name in ("old.db", "new.db"):
        with pytest.raises(fedinfer.FedinferError, match=message):
            admin(tmp_path / name, "restore", backup, "--replace")
    assert (tmp_path / "old.db").read_bytes() == before
    assert not (tmp_path / "new.db").exists()


def test_a_newer_database_is_neither_backed_up_in_part_nor_replaced(backup, tmp_path):
    execute(tmp_path / "old.db", "UPDATE alembic_version SET version_num = '9999'")
    for words in (["backup", backup], ["restore", backup, "--replace"]):
        with pytest.raises(fedinfer.ConfigError, match="newer release"):
            admin(tmp_path / "old.db", *words)


def test_a_database_that_cannot_be_read_is_kept(backup, tmp_path):
    (path := tmp_path / "damaged.db").write_text("not what it was " * 100)
    with pytest.raises(fedinfer.ConfigError, match="restore into a new database"):
        admin(path, "restore", backup, "--replace")
    assert path.read_text() == "not what it was " * 100


def test_another_programs_table_of_the_same_name_is_kept(backup, database):
    execute(database, "CREATE TABLE events AS SELECT 'theirs' AS note")
    for flags in ([], ["--replace"]):
        with pytest.raises(fedinfer.ConflictError, match="table 'events'"):
            admin(database, "restore", backup, *flags)
    with direct.connect(database, create=True) as connection:
        assert connection.exec_driver_sql("SELECT note FROM events").scalar() == "theirs"


def test_data_are_replaced_only_when_asked_and_a_failure_halfway_undoes_all(backup, database, monkeypatch):
    admin(database, "token", "ana")
    before = contents(database)
    with pytest.raises(fedinfer.ConflictError, match="holds data"):
        admin(database, "restore", backup)
    monkeypatch.setattr(credentials, "end_all", lambda connection: connection.exec_driver_sql("nonsense"))
    with pytest.raises(fedinfer.ConfigError, match="syntax"):
        admin(database, "restore", backup, "--replace")
    assert contents(database) == before


def test_nothing_is_replaced_under_a_coordinator(backup, service, database):
    for words in (["restore", backup, "--replace"], ["compact"]):
        with pytest.raises(fedinfer.ConflictError, match="Stop every coordinator"):
            admin(database, *words)
    assert service.client().analyses() == []


@pytest.mark.slow
def test_a_pulse_alone_shows_a_coordinator_whose_clock_is_behind(backup, postgres):
    with closing(Database(location := new_database(postgres))) as store:

        def beat():
            with store.write() as connection:
                connection.execute(update(pulse).values(time=time.time() - 120))

        beat()
        with repeating(beat), pytest.raises(fedinfer.ConflictError, match="Stop every coordinator"):
            admin(location, "restore", backup)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_store(database, tmp_path):
    Database(database).close()
    with direct.connect(database) as connection:
        common = dict.fromkeys(("method", "analyst", "version", "state"), "x") | {
            "revision": 0,
            "submitted_at": 0,
        }
        many = [common | {"id": str(id), "spec": "x" * 100_000} for id in range(600)]
        connection.execute(metadata.tables["analyses"].insert(), many)
    tracemalloc.start()
    try:
        admin(database, "backup", tmp_path / "backup")
        assert "Analyses: 600." in admin(database, "restore", tmp_path / "backup", "--replace").stdout
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "words",
    [
        "tokens",
        "revoke-token a",
        "revoke-site a",
        "audit",
        "backup b",
        "prune --older-than 1",
        "compact",
        "verify-record",
        "readmit s a",
        "end-credentials --yes",
    ],
)
def test_a_command_that_needs_a_database_makes_none(words, database, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(fedinfer.ConfigError, match=f"no coordinator's database at .*{Path(database).name}"):
        admin(database, *words.split())
    assert (list(tmp_path.iterdir()), direct.exists(database)) == ([], False)


def test_an_invitation_in_the_wrong_folder_is_refused_and_a_first_start_is_warned(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(fedinfer.ConfigError, match=f"no coordinator's database at {tmp_path}/fedinfer.db"):
        admin(None, "invite", "north")
    assert list(tmp_path.iterdir()) == []
    for location, words in ((None, "token ana"), (None, "invite north"), ("named.db", "invite north")):
        done = admin(location, *words.split())
        assert done.stdout.startswith("fedinfer_")
        assert f"no coordinator has used {tmp_path / (location or 'fedinfer.db')}" in done.stderr
    assert admin(released_database("0.4.0", tmp_path / "used.db"), "invite", "north").stderr == ""


@pytest.mark.slow
def test_an_older_coordinator_is_known_by_its_listening(backup, postgres):
    with direct.connect(location := new_database(postgres), create=True) as older:
        older.exec_driver_sql("LISTEN fedinfer")
        with pytest.raises(fedinfer.ConflictError, match="Stop every coordinator"):
            admin(location, "restore", backup)
