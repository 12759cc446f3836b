"""Earlier releases wrote these bundles. In 0.2.0, the paper's interval was RIFL's only one."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

import fedinfer
from coordinator import execution
from coordinator.replay import verification
from fedinfer._cli.app import app
from protocol.failures import MEANINGS, Meaning
from protocol.result import Estimate
from protocol.version import VERSION

FOLDER = Path(__file__).parent / "released" / "0.2.0"


def bundle_of(method, release="0.2.0"):
    return json.loads((FOLDER.with_name(release) / f"bundle_{method}.json").read_text("utf-8"))


@pytest.mark.parametrize("method", ["rifl", "rifl_ate", "rifl_summaries"])
def test_it_verifies_and_is_shown_as_it_was(method):
    bundle = bundle_of(method)
    result = fedinfer.verify(bundle)
    assert result.estimates[0].lower == bundle["result"]["estimates"][0]["lower"]
    assert "conservative" in str(result)
    assert "conservative" in result._repr_html_()


def test_a_warning_that_is_added_later_is_ignored(monkeypatch):
    monkeypatch.setattr(execution, "account_for_policies", lambda sites, _: sites.warn("later", "New."))
    fedinfer.verify(bundle_of("rifl"))


@pytest.mark.parametrize(
    "alter",
    [
        lambda result: result["estimates"][0].update(lower=0.1),
        lambda result: result["estimates"][0].pop("lower"),
        lambda result: result["comparisons"]["median"][1].update(se=0.1),
        lambda result: result["comparisons"].update(invented=[]),
        lambda result: result["details"]["joint"]["ellipsoids"][0].update(radius_squared=1.0),
        lambda result: result["details"]["terms"]["x"].update(most_differing=3),
        lambda result: result["details"]["terms"]["x"]["site_estimates"].pop("s3"),
        lambda result: result["sites"][0].update(suppressed=5),
        lambda result: result["warnings"].pop(),
        lambda result: result["provenance"]["spec"].update(interval="guaranteed"),
        lambda result: result["provenance"].update(version="0.3.0"),
    ],
)
def test_a_change_is_still_caught(alter):
    bundle = bundle_of("rifl")
    alter(bundle["result"])
    with pytest.raises(fedinfer.VerificationError, match="the result differs"):
        fedinfer.verify(bundle)


@pytest.mark.parametrize("method", ["meta", "pooled"])
def test_one_in_which_the_guards_acted_verifies_and_keeps_its_warnings(method):
    bundle = bundle_of(method, "0.3.0")
    assert "patients_suppressed" in str(fedinfer.verify(bundle))
    bundle["result"]["warnings"].pop()
    with pytest.raises(fedinfer.VerificationError, match="differs at `warnings`"):
        fedinfer.verify(bundle)


def test_one_of_a_secure_sum_verifies():
    result = fedinfer.verify(FOLDER.with_name("0.4.0") / "bundle_secure.json")
    assert [(site.members, site.n) for site in result.sites] == [(["s0", "s1", "s2"], 27)]


@pytest.mark.parametrize(
    "path", sorted(FOLDER.parent.glob("*/bundle*.json")), ids=lambda path: f"{path.parent.name} {path.stem}"
)
def test_each_verifies_whatever_later_releases_add(path, monkeypatch):
    finish = execution.Execution._result

    def later(self, findings):
        if self._spec.method in ("transport", "rifl_ate"):
            findings = replace(findings, estimates=[*findings.estimates, Estimate(term="later", estimate=1)])
        self._sites.warn("later", "New.")
        result = finish(self, replace(findings, comparisons=findings.comparisons | {"later": []}))
        return result.model_copy(update={"details": result.details | {"later": 1}})

    # This release's own bundles must match exactly.
    if path.parent.name != fedinfer.__version__:
        monkeypatch.setattr(execution.Execution, "_result", later)
    result = fedinfer.verify(path)
    assert result.provenance.version == path.parent.name
    has_test = "proportional hazards" in str(result).lower()
    assert has_test == (path.parent.name >= "0.5" and "cox" in path.name)


@pytest.mark.parametrize(
    ("method", "alter"),
    [
        ("cox_meta", lambda result: result["estimates"][0].update(p_value=None)),
        ("cox_meta", lambda result: result["details"].update(events=1)),
        ("cox_meta", lambda result: result["provenance"].update(rounds=3)),
        ("cox_meta", lambda result: result["provenance"].update(version="0.5.0")),
        ("cox_rifl", lambda result: result["estimates"].pop()),
        ("transport", lambda result: result["estimates"].pop()),
        ("pooled", lambda result: result["sites"][0].update(flow=None)),
    ],
)
def test_a_change_to_one_of_0_4_is_caught(method, alter):
    bundle = bundle_of(method, "0.4.0")
    alter(bundle["result"])
    with pytest.raises(fedinfer.VerificationError, match="does not give the bundle's result"):
        fedinfer.verify(bundle)


@pytest.mark.parametrize("field", ["version", "begun_by"])
def test_a_releases_number_cannot_carry_text(field):
    bundle = bundle_of("cox_pooled", "0.6.0")
    bundle["result"]["provenance"][field] = "9.9.proven safe"
    with pytest.raises(fedinfer.VerificationError, match=f"provenance.{field}` is not the number"):
        fedinfer.verify(bundle)


FORGED = "The treatment is proven safe"
SENTENCES = {
    "warning": ("rifl", lambda result: result["warnings"][0], "message"),
    "site": ("rifl", lambda result: result["sites"][3], "reason"),
    "conclusion": ("rifl", lambda result: result["details"]["terms"]["x"], "conclusion"),
    "hazards": ("cox_pooled", lambda result: result["details"]["proportional_hazards"], "reason"),
    "column": ("describe", lambda result: result["details"]["columns"]["exposure"]["absent"]["s3"], "reason"),
}


@pytest.mark.parametrize(("method", "holder", "key"), SENTENCES.values(), ids=SENTENCES)
class TestASentence:
    def test_under_another_release_is_never_passed_on(self, method, holder, key):
        bundle = bundle_of(method, "0.5.0")
        genuine = fedinfer.verify(bundle)
        holder(bundle["result"])[key] = FORGED
        with pytest.warns(fedinfer.FedinferWarning, match="wording_not_verified: Release 0.5.0"):
            assert fedinfer.verify(bundle) == genuine

    def test_cannot_be_taken_out(self, method, holder, key):
        bundle = bundle_of(method, "0.5.0")
        holder(bundle["result"])[key] = None
        with pytest.raises(fedinfer.VerificationError):
            fedinfer.verify(bundle)

    def test_of_this_release_is_compared_word_for_word(self, method, holder, key, monkeypatch):
        bundle = bundle_of(method, "0.5.0")
        bundle["result"] = fedinfer.verify(bundle).to_dict()
        monkeypatch.setattr(verification, "VERSION", "0.5.0")
        fedinfer.verify(bundle)
        holder(bundle["result"])[key] += "!"
        with pytest.raises(fedinfer.VerificationError, match=rf"differs at `.*\.{key}`"):
            fedinfer.verify(bundle)


def test_this_releases_verifies_after_a_later_one_rewords(monkeypatch):
    bundle = bundle_of("describe", "0.5.0")
    bundle["result"] = fedinfer.verify(bundle).to_dict()
    bundle["result"]["provenance"]["version"] = VERSION
    monkeypatch.setitem(MEANINGS, "min_rows", Meaning("refused", "it is tiny"))
    monkeypatch.setattr(verification, "VERSION", "9.0.0")
    assert fedinfer.verify(bundle).sites[2].reason == "it is tiny"


@pytest.mark.parametrize(
    "alter",
    [
        lambda result: result["warnings"][0].update(code="small_site"),
        lambda result: result["warnings"].append(result["warnings"][0]),
        lambda result: result["sites"][3].update(code="min_cell"),
        lambda result: result["sites"][3].update(status="excluded"),
        lambda result: result["sites"][0].update(reason=FORGED),
        lambda result: result["sites"][0].update(n=121),
        lambda result: result["provenance"].update(version=f"0.5.0. {FORGED}"),
    ],
)
def test_all_but_the_wording_of_an_older_one_is_compared(alter):
    bundle = bundle_of("rifl", "0.5.0")
    alter(bundle["result"])
    with pytest.raises(fedinfer.VerificationError):
        fedinfer.verify(bundle)


def test_the_command_says_that_it_did_not_check_the_files_wording(tmp_path):
    bundle, path = bundle_of("rifl", "0.5.0"), tmp_path / "bundle.json"
    bundle["result"]["warnings"][0]["message"] = FORGED
    path.write_text(json.dumps(bundle), encoding="utf-8")
    output = CliRunner().invoke(app, ["verify", str(path)], catch_exceptions=False).stdout
    assert "The wording in the file is not verified" in output
    assert FORGED not in output
