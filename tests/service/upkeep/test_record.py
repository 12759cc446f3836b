"""The hash chain over the record of who did what."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import fedinfer
from coordinator.store import chain, events, keys
from coordinator.store.database import Database
from tests.service.upkeep.stores import admin, contents, execute

AS_BEFORE_THE_CHAIN = (
    "INSERT INTO events (time, actor, action, subject) VALUES (1.5, 'old', 'result_read', 'a')"
)


def verified(location, *words):
    return json.loads(admin(location, "verify-record", "--json", *words).stdout)


@pytest.fixture
def head(database):
    with closing(Database(database)) as store:
        for site in ("a", "b", "c", "Zürich"):
            keys.invite(store, site, 60, "ana")
    return verified(database)["head"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        *(
            (f"UPDATE events SET {column} WHERE number = 2", "broken at entry 2")
            for column in ("actor = 'x'", "action = 'x'", "subject = 'x'", "time = time + 0.001")
        ),
        ("UPDATE events SET digest = NULL WHERE number = 2", "broken at entry 3"),
        ("UPDATE events SET number = 9 WHERE number = 4", "broken at entry 9"),
        ("DELETE FROM events WHERE number = 1", "broken at entry 2"),
        ("DELETE FROM events WHERE number = 4", "ends at entry 3"),
        ("UPDATE events SET digest = NULL", "ends at entry 0"),
    ],
)
def test_a_change_shows(database, head, change, message):
    execute(database, change)
    with pytest.raises(fedinfer.VerificationError, match=message):
        verified(database, "--expect", head)


def test_a_rewritten_chain_shows_only_against_a_noted_head(database, head):
    admin(database, "token", "bo")
    assert verified(database, "--expect", head)["chained"] == 5
    last = chain.START
    for entry in contents(database)["events"]:
        last = chain.link(last, entry | {"actor": "x"})
        execute(
            database, f"UPDATE events SET actor = 'x', digest = '{last.digest}' WHERE number = {last.number}"
        )
    assert verified(database)["head"] == str(last)
    with pytest.raises(fedinfer.VerificationError, match="another hash"):
        verified(database, "--expect", head)
    with pytest.raises(fedinfer.SpecError, match="A head is"):
        verified(database, "--expect", "")


def test_an_older_coordinators_entries_are_chained_by_the_next_and_that_is_said(database, head):
    for _ in range(2):
        execute(database, AS_BEFORE_THE_CHAIN)
    assert verified(database) == {"head": head, "chained": 4, "unchained": 2}
    admin(database, "token", "bo")
    assert verified(database, "--expect", head)["chained"] == 8
    late = contents(database)["events"][-2]
    assert (late["action"], late["subject"]) == ("entries_chained_late", "5 to 6")


def test_writers_at_once_keep_one_chain_whichever_lock_they_ask_for_first(database, head):
    def write(kind):
        with closing(Database(database)) as store:
            for _ in range(25):
                with store.write() as connection:
                    if kind == "older":
                        connection.exec_driver_sql(AS_BEFORE_THE_CHAIN)
                        continue
                    if kind == "records first":
                        events.record(connection, "ana", "site_invited", kind)
                    connection.exec_driver_sql("UPDATE invitations SET expires_at = 1 WHERE site = 'a'")
                    if kind == "records last":
                        events.record(connection, "ana", "site_invited", kind)

    with ThreadPoolExecutor(5) as pool:
        list(pool.map(write, ["older", *["records first", "records last"] * 2]))
    found, entries = verified(database, "--expect", head), contents(database)["events"]
    assert found["chained"] + found["unchained"] == len(entries)
    assert sum(entry["action"] != "entries_chained_late" for entry in entries) == 4 + 125
