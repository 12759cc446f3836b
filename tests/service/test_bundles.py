"""A bundle verifies offline, and no edit of it does."""

import copy
import json
import re
from contextlib import ExitStack

import pytest

import fedinfer
from tests.consortia import consortium
from tests.servers.processes import command
from tests.service.conftest import Service

JOB = {"method": "pooled", "family": "binomial", "formula": "sick ~ x + z", "seed": 1}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bundle")
    with ExitStack() as cleanup:
        service = Service(folder, cleanup, str(folder / "coordinator.db")).start()
        agents = service.agents(consortium((0.5,) * 3))
        analysis = service.client().submit(JOB)
        agents[2].link.reply(agents[2].take(), "not a summary")
        while analysis.status().state == "running":
            for agent in agents[:2]:
                for assignment in agent.poll(0.05).assignments:
                    agent.answer(assignment)
        return analysis.bundle()


def change_a_digit(exchange):
    exchange["reply"] = re.sub(r'"rows":300', '"rows":301', exchange["reply"])


def swap_sites(bundle):
    first, second = bundle["exchanges"][:2]
    first["site"], second["site"] = second["site"], first["site"]


EDITS = {
    "changed after it was signed": [
        lambda b: change_a_digit(b["exchanges"][-1]),
        lambda b: b["exchanges"][0].update(request=b["exchanges"][0]["request"].replace('"x"', '"w"')),
        lambda b: b["exchanges"][-1].update(round=1),
        lambda b: b.update(analyst="someone else"),
        lambda b: b.update(analysis="0" * 16),
    ],
    "has no signature": [lambda b: b["exchanges"][0].update(signature=None, public_key=None)],
    "signed with the key of": [swap_sites],
    r"differs at `estimates\[1\].lower`": [lambda b: b["result"]["estimates"][1].update(lower=0.1)],
    "differs at `warnings`": [lambda b: b["result"]["warnings"].clear()],
    r"differs at `estimates\[0\].lower`": [lambda b: b["spec"].update(alpha=0.5)],
    "differs at `provenance.spec.formula`": [
        lambda b: b["result"]["provenance"]["spec"].update(formula="y ~ x")
    ],
    "asks for something else": [
        lambda b: b["exchanges"].pop(),
        lambda b: b["spec"].update(formula="sick ~ x"),
    ],
    "two replies": [lambda b: b["exchanges"].append(b["exchanges"][0])],
    "newer release": [lambda b: b.update(format=2)],
    "not a bundle": [lambda b: b.pop("exchanges")],
}


@pytest.mark.parametrize(
    ("cause", "edit"), [(cause, edit) for cause, edits in EDITS.items() for edit in edits]
)
def test_an_edit_is_detected(original, cause, edit):
    bundle = copy.deepcopy(original)
    edit(bundle)
    with pytest.raises(fedinfer.VerificationError, match=cause):
        fedinfer.verify(bundle)


def test_another_machines_rounding_is_not_an_edit(original):
    bundle = copy.deepcopy(original)
    bundle["result"]["estimates"][1]["estimate"] *= 1 + 1e-12
    assert fedinfer.verify(bundle).method == "pooled"


def test_the_command_says_what_rests_on_whose_word(original, tmp_path):
    path, key = tmp_path / "bundle.json", original["exchanges"][0]["public_key"]
    path.write_text(json.dumps(original), encoding="utf-16")
    output = command("verify", path, "--key", f"s0={key}").stdout
    assert re.search(rf"s0 +{key} +yes\ns1 +\w+ +no", output)
    assert "Only the coordinator says of 's2' in round 1" in output
    refused = command("verify", path, "--key", f"s1={key}")
    assert (refused.returncode, refused.stdout, refused.stderr[:27]) == (1, "", "Error (verification_failed)")
