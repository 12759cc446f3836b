"""Secure sums through a real coordinator and real agents."""

import base64
import json
import re
import tomllib

import pytest

import fedinfer
from fedinfer._demo.federation import LocalFederation
from protocol.secure.words import Section, as_bytes, pack
from site_agent.rows.totals.protected import Protected
from tests.consortia import hospital, site_of
from tests.secure.groups import GROUP, figures, pooled, protected
from tests.servers.processes import audit_of, command, eventually, name_peers, start_agents
from tests.servers.proxy import Proxy
from tests.service.operation.test_faults import in_round
from tests.service.test_no_rows_leave import numbers_in

pytestmark = pytest.mark.slow

JOB = pooled("binomial", "x + z", variance="robust", site_intercepts=True)
FRAMES = {f"s{k}": hospital(k, 31 + k).round(10) for k in range(3)}
FRAMES["s1"].loc[0, "group"] = "MARKER"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with LocalFederation(tmp_path_factory.mktemp("secure")) as federation:
        federation.start_coordinator()
        with Proxy(federation.url) as proxy, fedinfer.Client(federation.url, federation.token) as client:
            settings = name_peers(federation, FRAMES, "always")
            start_agents(federation, {name: FRAMES[name] for name in ("s0", "s2")}, settings=settings)
            start_agents(federation, {"s1": FRAMES["s1"]}, settings=settings, through=proxy.url)
            yield federation, proxy, client


def test_killing_the_coordinator_and_an_agent_in_each_round_changes_nothing(running):
    federation, proxy, client = running
    # The proxy lets no reply of s1 by, so each round stays open with its task computed.
    passes = []
    proxy.fault = lambda _, path, body: (
        "drop" if b'"signature"' in body and not (passes and passes.pop()) else None
    )
    undisturbed, analysis = fedinfer.analyze(JOB, FRAMES, policy={"secure_sum": "always"}), client.submit(JOB)

    def messages(number):
        entries = audit_of(federation, "s1")
        return [e["message"] for e in entries if (e["event"], e.get("round")) == ("message", number)]

    for number in range(1, undisturbed.provenance.rounds + 1):
        eventually(lambda n=number: in_round(analysis, n, ["s1"]) and messages(n))
        federation.kill("coordinator")
        federation.kill("s1")
        federation.start_agent("s1")
        federation.start_coordinator()
        passes.append(True)
    result, proxy.fault = analysis.wait(120), lambda *_: None
    assert result == fedinfer.verify(analysis.bundle())
    assert (result.sites, result.provenance.rounds) == (undisturbed.sites, undisturbed.provenance.rounds)
    assert figures(result).to_numpy() == pytest.approx(figures(undisturbed).to_numpy(), rel=1e-9)
    for number in range(1, result.provenance.rounds + 1):
        first, *again = messages(number)
        assert set(again) == {first}


def test_a_sites_own_numbers_are_in_no_message_database_log_or_bundle(running, monkeypatch):
    federation, proxy, client = running
    job, own, answer = pooled(right="x + z + group"), [], Protected.answer
    analysis = client.submit(job)
    result, bundle = analysis.wait(120), analysis.bundle()
    assert site_of(result, GROUP).members == list(FRAMES)

    # The same rows in this process show what each site's numbers are before they are masked.
    monkeypatch.setattr(Protected, "answer", lambda *a: own.append(found := answer(*a)) or found)
    twin = protected(FRAMES, "always")
    twin.run(JOB)
    twin.run(job)
    sections = [s for found in own if found.contribution for s in found.contribution.sections.values()]
    wide = {
        value for section in sections if section.width >= 32 for value in section.values if value > 2**100
    }
    # Whole numbers, such as counts, are everywhere.
    wide = {value for value in wide if abs(value / 2**112 - round(value / 2**112)) > 1e-3}
    # A number's leading bytes, which another processor's rounding would not change.
    needles = {as_bytes(value, (value.bit_length() + 7) // 8)[-6:] for value in wide}
    decimals = {f"{value / 2**fraction:.9e}" for value in wide for fraction in (112, 116)}
    decimals |= {
        f"{abs(v):.9e}" for rows in FRAMES.values() for v in rows[["x", "z", "y"]].to_numpy().ravel()
    }

    def holds_any(text):
        blobs = (
            base64.b64decode(blob[: len(blob) // 4 * 4])
            for blob in re.findall(r"[\w+/]{200,}", text.replace("_", " "), re.A)
        )
        return bool(decimals & numbers_in(text)) or any(
            needle in blob for blob in blobs for needle in needles
        )

    files = [*federation.folder.glob("coordinator.db*"), *federation.folder.glob("*.log")]
    files += federation.folder.glob("state-*/audit.jsonl")
    places = {"traffic": b"\n".join(proxy.traffic).decode(), "bundle": json.dumps(bundle)}
    for place, text in (places | {path.name: path.read_text("latin-1") for path in files}).items():
        assert not holds_any(text), place
        assert "MARKER" not in text, place
        assert not re.search(r'rows\\*": ?3[123]\b', text), place
    # The same search does find them if they are not masked.
    assert holds_any(
        base64.b64encode(as_bytes(pack({"": Section(40, sorted(wide))}), 40 * len(wide))).decode()
    )
    assert {json.loads(e["reply"])["kind"] for e in bundle["exchanges"]} == {
        "standing",
        "review_share",
        "masked_sum",
    }

    last = bundle["exchanges"][-1]
    last["reply"] = last["reply"].replace(json.loads(last["reply"])["words"][40:48], "AAAAAAAA")
    with pytest.raises(fedinfer.VerificationError, match="changed after it was signed"):
        fedinfer.verify(bundle)


def test_an_operator_can_list_check_and_audit_the_peers(running):
    federation, _, client = running
    client.submit(JOB).wait(120)
    keys, config = {site.name: site.public_key for site in client.sites()}, federation.config("s0")
    table = tomllib.loads(command("agent", "peers", config).stdout)["policy"]["peers"]
    assert table == {name: keys[name] for name in ("s1", "s2")}
    checked, audited = (command("agent", verb, config).stdout for verb in ("check", "audit"))
    assert re.findall(r"It may sum with: (\w+) \((\w+)\)", checked) == list(table.items())
    assert f"Its key, for its peers to list: {keys['s0']}" in checked
    assert re.search(rf"roster analysis .* with s1 \({keys['s1']}\), s2 ", audited)
    assert "peers dataset=d with s0" in audited


@pytest.mark.parametrize("peers", [["AB" * 32], {"north": "ab" * 16 + " " + "ab" * 16}])
def test_peers_are_a_list_or_a_table_of_keys(peers):
    assert list(fedinfer.Policy(peers=peers).peers.values()) == ["ab" * 32]
    with pytest.raises(ValueError, match="64 hexadecimal digits"):
        fedinfer.Policy(peers=["north"])
