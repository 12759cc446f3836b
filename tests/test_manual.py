"""The commands that the README, the tutorial and the examples give are run as they stand."""

import html
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import numpy as np
import psutil
import pytest
from typer.testing import CliRunner

import fedinfer
from fedinfer._cli.app import app
from protocol.methods.registry import SPECS
from tests.consortia import numbers_of
from tests.servers.postgres import free_port
from tests.servers.processes import eventually, is_gone

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "examples"
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *EXAMPLES.glob("*.md")]
BIN = Path(sys.executable).parent
# The tests' own environment stands in for the one that `make` would install.
MAKE = [
    "make",
    "-s",
    "-f",
    ROOT / "Makefile",
    f"VENV={BIN.parent}",
    "-o",
    f"{BIN.parent}/.installed",
    "-o",
    f"{BIN.parent}/.installed-dev",
]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


def is_printed(row, output):
    """Whether some line has the row's figures, to within a slip in the last digit."""
    wanted, *lines = (
        np.array(re.findall(r"-?\d+\.?\d*", line), float) for line in (row, *output.splitlines())
    )
    return any(len(found) == len(wanted) and np.allclose(found, wanted, 0.02, 0.002) for found in lines)


@contextmanager
def group_of(words, **options):
    """A process, and whatever it starts, in a group of their own."""
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    with subprocess.Popen(
        words, stdout=subprocess.PIPE, text=True, start_new_session=True, env=environment, **options
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    shutil.copytree(EXAMPLES, folder / "examples")
    subprocess.run([sys.executable, "examples/rand_data.py"], cwd=folder, check=True)
    return folder


@pytest.fixture
def project(prepared, monkeypatch):
    monkeypatch.chdir(prepared)
    return prepared


@pytest.mark.parametrize("method", SPECS)
def test_each_method_has_an_example_that_runs_as_its_comment_and_its_page_say(method, project):
    (command,) = re.findall(r"^#   fedinfer (.*)", (EXAMPLES / f"{method}.toml").read_text("utf-8"), re.M)
    output = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False).stdout
    assert output.startswith(f"{method} | ")
    assert "95% interval" in output
    page = ROOT / "docs" / "methods" / f"{method}.md"
    if method != "rifl_summaries":
        assert (EXAMPLES / f"{method}.toml").read_text("utf-8").endswith(blocks(page, "toml")[0])
        quoted = blocks(page, "text")[0].splitlines()[1:]
        assert quoted
        assert [row for row in quoted if not is_printed(row, output)] == []


def test_there_is_no_other_example():
    expected = {*(f"{method}.toml" for method in SPECS), "study.toml", "rand_data.py", "tutorial.md"}
    assert {path.name for path in EXAMPLES.glob("*.*")} == expected


@pytest.mark.parametrize("page", ["README.md", "examples/tutorial.md"])
def test_the_python(page, project, capsys):
    (code,) = blocks(ROOT / page, "python")
    exec(code, {})
    assert "free_care" in capsys.readouterr().out


@pytest.mark.slow
def test_the_tutorials_commands_give_the_figures_that_it_states(project):
    tutorial = EXAMPLES / "tutorial.md"
    script = "".join(blocks(tutorial, "sh")).replace("8470", str(free_port()))
    with group_of(["bash", "-ec", f"{script}\nwait"]) as shell:
        output = shell.communicate(timeout=600)[0]
    assert shell.returncode == 0
    stated = re.findall(r"(\d\.\d+) \((\d\.\d+) to (\d\.\d+)\)", tutorial.read_text("utf-8"))
    results = fedinfer.verify_study(project / "bundle.json")
    _, *effects, validation = results.values()
    found = [np.exp(numbers_of(result).loc["free_care"]) for result in effects]
    found.append(numbers_of(validation).loc["auc"])
    np.testing.assert_allclose(np.array(stated, float), found, atol=0.006)
    assert (output.count("Approved 'Free care"), output.count("Verified 7 of the 7 jobs")) == (6, 1)
    assert "Visits to a doctor" in output
    assert all(html.escape(title) in (project / "report.html").read_text("utf-8") for title in results)
    assert "entries are intact" in output


def test_the_readmes_commands_are_the_demo_and_these_tests():
    assert re.findall(r"^make \w+", blocks(ROOT / "README.md", "sh")[0], re.M) == ["make demo", "make test"]
    assert subprocess.check_output([*MAKE, "-n", "test"], text=True).startswith(f"{BIN}/pytest")


@pytest.mark.slow
def test_the_demo_runs_every_method_serves_and_leaves_no_process_after_ctrl_c(tmp_path):
    # A test runner's workers may ignore SIGINT, and a terminal's programs do not.
    with group_of(
        [*MAKE, "demo", "ARGS=--serve"],
        cwd=tmp_path,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as demo:
        output = ""
        while "/docs" not in output and (line := demo.stdout.readline()):
            output += line
        url, token = re.search(r"dashboard is at (\S+) .*\n\n +(\S+)", output).groups()
        with httpx.Client(
            base_url=url, headers={"Authorization": f"Bearer {token}"}, trust_env=False
        ) as http:
            assert "<title>fedinfer</title>" in http.get("/").text
            assert {analysis["method"] for analysis in http.get("/v1/analyses").json()} == SPECS.keys()
        started = psutil.Process(demo.pid).children(recursive=True)
        os.killpg(demo.pid, signal.SIGINT)
        demo.wait(60)
        eventually(lambda: all(map(is_gone, started)))
    assert len(started) >= 1 + 1 + 6 + 6
    assert output.startswith("SIMULATED DATA")
    assert output.count("truth (simulated)") == len(SPECS)
    assert "The operator of elm has approved it" in output
    assert (tmp_path / "fedinfer-demo.html").read_text("utf-8").count("<article") == len(SPECS) + 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
