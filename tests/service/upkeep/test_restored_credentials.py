"""After a restore, nothing that was revoked since the backup works."""

import shutil
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

import fedinfer
from coordinator.store import accounts, keys, people
from coordinator.store.backup import credentials
from coordinator.store.database import Database
from coordinator.store.tables import metadata
from protocol.service.study import Decision
from tests.consortia import consortium
from tests.service.conftest import Service
from tests.service.upkeep.stores import JOB, admin, contents, execute, finish, shut_down

STUDY = {"title": "Plan", "purpose": "To learn.", "people": ["bo", "cy"], "jobs": [JOB | {"title": "Main"}]}


@pytest.fixture
def past(service, database, tmp_path):
    """A backup, then one revocation of each kind, and then the coordinator stops."""
    agents = service.agents(consortium((0.5, 0.5)))
    ana, tokens = service.client("ana"), {name: service.token(name) for name in ("bo", "cy", "eve")}
    study = ana.propose(STUDY)
    other = ana.propose(STUDY | {"title": "Other"})
    agents[0].link.decide(other.id, Decision(fingerprint=other.status().fingerprint, approved=True))
    for name in ("gone", "rotating"):
        service.link(name).enrol(service.invite(name))
    shutil.copytree(tmp_path / "rotating", tmp_path / "stolen")
    invitations = {name: service.invite(name) for name in ("used", "withdrawn", "open")}
    running, cancelled = (ana.submit(JOB | {"sites": ["s0", "s1"]}) for _ in range(2))
    agents[0].answer()
    admin(database, "backup", tmp_path / "backup")

    cancelled.cancel()
    people.revoke_tokens(service.database, "eve", "test")
    tokens["new"] = service.token("new")
    for name in ("gone", "withdrawn"):
        keys.revoke(service.database, name, "test")
    service.link("rotating").rotate_key()
    service.link("used").enrol(invitations["used"])
    study.amend(STUDY | {"people": ["bo"]})
    agents[0].link.decide(other.id, Decision(fingerprint=other.status().fingerprint, approved=False))
    shut_down(service)
    ids = {"study": study.id, "running": running.id, "cancelled": cancelled.id}
    return SimpleNamespace(
        backup=tmp_path / "backup", tokens=tokens, invitations=invitations, agents=agents, **ids
    )


@pytest.fixture
def start(tmp_path):
    with ExitStack() as cleanup:
        yield lambda location: Service(tmp_path, cleanup, str(location)).start()


def succeeds(call, *arguments):
    try:
        call(*arguments)
    except fedinfer.AuthenticationError:
        return False
    return True


def what_works(service, past):
    tokens = [name for name, token in past.tokens.items() if service.http(token).get("/v1/me").is_success]
    sites = [n for n in ("s0", "gone", "rotating", "stolen", "used") if succeeds(service.link(n).own_site)]
    codes = [n for n, code in past.invitations.items() if succeeds(service.link(f"new-{n}").enrol, code)]
    members = [name for name in ("bo", "cy") if past.study in [s.id for s in service.client(name).studies()]]
    return tokens, sites, codes, members


def test_the_database_that_is_replaced_says_what_still_works(past, database, start):
    head = admin(database, "verify-record").stdout.split()[-1]
    standings = contents(database)["study_sites"]
    assert "To resume: 1. To submit again: 1." in admin(database, "restore", past.backup, "--replace").stdout
    assert "intact" in admin(database, "verify-record", "--expect", head).stdout
    assert contents(database)["study_sites"] == standings
    service = start(database)
    assert what_works(service, past) == (["bo", "cy", "new"], ["s0", "rotating", "used"], ["open"], ["bo"])
    with pytest.raises(fedinfer.ConflictError, match="revoked or replaced"):
        service.link("stolen").enrol(service.invite("rotating"))
    for name, agent in zip(("s0", "s1"), past.agents, strict=True):
        agent.link = service.link(name)
    assert fedinfer.verify(finish(service.client().analysis(past.running), past.agents).bundle()).estimates
    assert service.client().analysis(past.cancelled).status().state == "failed"


def test_without_it_nothing_works_until_it_is_given_out_again(past, tmp_path, start):
    told = admin(new := tmp_path / "new.db", "restore", past.backup).stdout
    assert all(f"coordinator {words}" in told for words in ("token bo", "invite s0", f"readmit {past.study}"))
    assert not any(row["approved"] for row in contents(new)["study_sites"])
    service = start(new)
    assert what_works(service, past) == ([], [], [], [])
    with pytest.raises(fedinfer.AnalysisError, match="Submit the job again"):
        service.client().analysis(past.running).result()

    for name, agent in zip(("s0", "s1"), past.agents, strict=True):
        agent.link, key = service.link(name), agent.link.identity.public_key
        agent.link.enrol(service.invite(name))
        assert agent.link.identity.public_key == key
    assert finish(service.client().submit(JOB), past.agents).result().estimates
    service.link("rotating").enrol(service.invite("rotating"))
    keys.revoke(service.database, "gone", "test")
    for folder, site in (("stolen", "rotating"), ("gone", "gone")):
        with pytest.raises(fedinfer.ConflictError, match="revoked or replaced"):
            service.link(folder).enrol(service.invite(site))
    with pytest.raises(fedinfer.SpecError, match="not 'eve'"):
        admin(new, "readmit", past.study, "bo", "eve")
    admin(new, "readmit", past.study, "bo")
    assert what_works(service, past) == ([], ["s0", "rotating"], [], ["bo"])


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
@pytest.mark.parametrize(
    "change",
    [
        "DELETE FROM events",
        "DELETE FROM events WHERE number > 3",
        "DELETE FROM events WHERE action = 'token_revoked'",
        "UPDATE events SET digest = 'another federation'",
    ],
)
def test_a_database_that_does_not_continue_the_record_is_not_believed(past, database, tmp_path, change):
    execute(database, change)
    with pytest.raises(fedinfer.ConflictError, match="does not continue the backup's"):
        admin(tmp_path / "new.db", "restore", past.backup, "--credentials-from", database)
    assert (
        "Every token and invitation has ended" in admin(database, "restore", past.backup, "--replace").stdout
    )
    assert all(row["revoked_at"] for name in ("tokens", "sites") for row in contents(database)[name])


def test_credentials_never_come_from_a_copy_that_is_older_than_the_database(tmp_path):
    location, copy, backup = (tmp_path / name for name in ("a.db", "copy.db", "backup"))
    admin(location, "token", "eve")
    admin(location, "backup", backup)
    shutil.copy(location, copy)
    admin(location, "revoke-token", "eve")
    with pytest.raises(fedinfer.ConflictError, match="does not continue that of"):
        admin(location, "restore", backup, "--replace", "--credentials-from", copy)

    assert admin(copy, "end-credentials").exit_code == 1
    assert not contents(copy)["tokens"][0]["revoked_at"]
    assert "coordinator token eve" in admin(copy, "end-credentials", "--yes").stdout
    assert contents(copy)["tokens"][0]["revoked_at"]


def test_a_name_does_not_go_back_to_the_account_that_lost_it(database, tmp_path):
    former, present = (accounts.Account("https://provider.example", id) for id in ("former", "present"))
    backup, new = tmp_path / "backup", str(tmp_path / "new.db")
    with closing(Database(database)) as store:
        accounts.link(store, former, "ana", "test")
        admin(database, "backup", backup)
        accounts.link(store, present, "ana", "test")
    admin(database, "restore", backup, "--replace")
    assert "coordinator link ana former" in admin(new, "restore", backup).stdout
    for location, names in ((database, [None, "ana"]), (new, [None, None])):
        with closing(Database(location)) as store:
            assert [accounts.name_of(store, account) for account in (former, present)] == names
            with pytest.raises(fedinfer.ForbiddenError, match="in use"):
                accounts.take_name(store, former, accounts.Wish("ana", is_proven=True))


def test_a_new_table_must_say_whether_a_restore_may_set_it_back():
    assert metadata.tables.keys() - credentials.CARRIED == {
        "analyses",
        "rounds",
        "assignments",
        "leases",
        "pulse",
    }
