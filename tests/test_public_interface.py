"""Programs depend on these names. Add to the lists; never take from them."""

import inspect
import re
from pathlib import Path
from typing import get_args

import typer

import fedinfer
from coordinator.plans.registry import METHODS
from fedinfer._cli.app import app
from protocol.errors import error_classes
from protocol.failures import MEANINGS, Failure
from protocol.methods.registry import SPECS, TASKS, AnySummary, AnyTask
from protocol.service.api import Enrolment, Offer, Poll, SignedReply, Succession
from protocol.service.study import Decision
from site_agent.rows.handlers.registry import HANDLERS
from tests.consortia import consortium, rifl_job

ROOT = Path(__file__).resolve().parents[1]
REMOTE = "--url --token --ca-bundle --allow-http"
FLAGS = {
    "run": "--data --site-column --site --seed --json --encoding --delimiter --decimal "
    "--sheet --options --report --csv --export",
    "init": "",
    "submit": f"--data --wait --seed --json {REMOTE} --report --csv --export",
    "status": f"--json {REMOTE}",
    "result": f"--json {REMOTE} --report --csv --export",
    "cancel": REMOTE,
    "sites": f"--json {REMOTE}",
    "demo": "--serve --report",
    "coordinator serve": "--database --host --port --tls-cert --tls-key --site-timeout --round-timeout "
    "--approval-timeout --rate-limit --log-format --jobs-at-once --jobs-per-analyst --sign-on",
    "coordinator invite": "--hours --database --output",
    "coordinator token": "--role --database --days",
    "coordinator link": "--sign-on --database",
    "whoami": REMOTE,
    "coordinator ready": "--url --ca-bundle",
    "coordinator tokens": "--database",
    "coordinator revoke-token": "--database",
    "coordinator revoke-site": "--database",
    "coordinator audit": "--limit --json --database",
    "coordinator backup": "--database",
    "coordinator restore": "--database --replace --credentials-from",
    "coordinator end-credentials": "--database --yes",
    "coordinator readmit": "--database",
    "coordinator prune": "--older-than --whole --keep-studies --dry-run --database",
    "coordinator compact": "--database",
    "coordinator verify-record": "--expect --json --database",
    "agent run": "--invitation --log-format",
    "agent enroll": "--invitation --new-key",
    "agent rotate-key": "",
    "agent check": "--data --upload-mb",
    "agent health": "--json",
    "agent rotate-audit": "",
    "agent peers": "",
    "agent pending": "--json",
    "agent approve": "",
    "agent reject": "",
    "agent allowance": "--json",
    "agent renew": "",
    "agent audit": "--analysis --expect --json --archive",
    "bundle": REMOTE,
    "verify": "--key --fingerprint",
    "study propose": f"--json {REMOTE}",
    "study status": f"--json {REMOTE}",
    "study run": f"--report --bundle --export --wait {REMOTE}",
    "study export": f"--report --bundle --export {REMOTE}",
    **dict.fromkeys(
        ("agent study list", "agent study show", "agent study approve", "agent study withdraw"), ""
    ),
}
COMMON = "method dataset sites alpha seed levels where derive on_site_loss title exposure study cautions"
ROWS = "cluster weights missing imputations"
FIELDS = {
    "rifl": f"{COMMON} majority resamples interval majority_of {ROWS} family formula tau terms contrasts "
    "functions joint variance penalty",
    "rifl_summaries": f"{COMMON} majority resamples interval majority_of studies terms contrasts functions",
    "transfer": f"{COMMON} loss formula target tau penalty effective_size like_sources",
    "pooled": f"{COMMON} {ROWS} family formula site_intercepts variance algorithm externals "
    "external_terms contrasts margins",
    "meta": f"{COMMON} {ROWS} family formula tau terms variance studies",
    "describe": f"{COMMON} columns by",
    "survival": f"{COMMON} formula times",
    "validate": f"{COMMON} model",
    "htlgmm": f"{COMMON} family formula main design penalty kernel nested_validation externals",
    "transport": f"{COMMON} formula treatment arm_means primary population selection externals smooth "
    "repeats",
    "rifl_ate": f"{COMMON} majority resamples interval majority_of family formula treatment target "
    "outcome_terms treatment_terms density_ratio_terms",
}


def test_names():
    errors = {kind.__name__ for kind in error_classes().values()}
    specs = {spec.__name__ for spec in SPECS.values()}
    others = {
        "analyze",
        "verify",
        "verify_study",
        "Study",
        "Analysis",
        "Client",
        "FedinferWarning",
        "Policy",
        "Result",
    }
    assert set(fedinfer.__all__) == errors | specs | others
    assert all(getattr(fedinfer, name).__name__ == name for name in fedinfer.__all__)
    assert list(inspect.signature(fedinfer.analyze).parameters) == ["spec", "sites", "policy", "progress"]


def test_job_fields():
    assert {method: " ".join(spec.model_fields) for method, spec in SPECS.items()} == FIELDS


def test_flags():
    for path, flags in FLAGS.items():
        command = typer.main.get_command(app)
        for word in path.split():
            command = command.commands[word]
        assert [
            o for parameter in command.params for o in parameter.opts if o.startswith("--")
        ] == flags.split()


def test_a_results_shape():
    result = fedinfer.analyze(fedinfer.RiflSpec(**rifl_job()), consortium())
    found = result.to_dict()
    assert " ".join(found) == "method estimates comparisons sites warnings details provenance"
    assert " ".join(found["estimates"][0]) == "term estimate se lower upper p_value"
    assert list(result.to_frame()) == list(found["estimates"][0])
    assert " ".join(found["sites"][0]) == "name n status reason code dropped suppressed members flow"
    assert " ".join(found["provenance"]) == "version seed spec rounds bytes format begun_by"
    assert " ".join(found["comparisons"]) == "fixed_effect random_effects median max_clique resampling"
    assert fedinfer.Result.from_dict(found) == result


def test_every_code_is_in_the_manual():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "coordinator").rglob("*.py"))
    warnings = set(re.findall(r'\.(?:warn\(|exclude\(\s*\w+,)\s*"(\w+)"', source))
    manual = (ROOT / "docs" / "errors.md").read_text(encoding="utf-8")
    assert "majority_doubtful" in warnings
    assert [code for code in (*error_classes(), *MEANINGS, *warnings) if f"`{code}`" not in manual] == []


def test_the_security_page_lists_every_field_that_a_site_can_send():
    manual = (ROOT / "docs" / "security.md").read_text(encoding="utf-8")
    for message in (
        *get_args(AnySummary),
        Failure,
        Poll,
        Offer,
        Enrolment,
        Succession,
        SignedReply,
        Decision,
    ):
        schema = message.model_json_schema()
        fields = {
            field for part in (schema, *schema.get("$defs", {}).values()) for field in part["properties"]
        }
        assert [field for field in fields - {"kind"} if f"`{field}`" not in manual] == [], message


def test_every_plan_and_handler_that_is_named_exists():
    assert METHODS.keys() == SPECS.keys()
    assert HANDLERS.keys() == set(get_args(AnyTask)) == {task for tasks in TASKS.values() for task in tasks}
    named = [entry for method in METHODS.values() for entry in (method.plan, method.report)]
    assert all(callable(entry.function) for entry in (*named, *HANDLERS.values()))
