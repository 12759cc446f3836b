"""The R package in deploy/r: `R CMD check`, and R's numbers against Python's on a real federation."""

import json
import os
import shutil
import signal
import subprocess
import threading
import tomllib
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fedinfer
from fedinfer._demo.federation import LocalFederation
from protocol.errors import FedinferError, error_classes
from protocol.methods.registry import SPECS, parse_spec
from tests.conftest import installed
from tests.consortia import hospital
from tests.servers.processes import eventually, start
from tests.servers.proxy import Proxy

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = ROOT / "deploy" / "r"
SITES = ["%s%n {stop('run')}", "Zürich 東京", '"); stop("run"); ("']
LEVELS = {"a": "%d it's", "b": "naïve\\n", "c": "stop(1)"}
TITLE = "Größe %s {stop('run')} <b>"

# `give` does not use the package's own JSON, and writes numbers as text to keep every digit.
PRELUDE = """
library(fedinfer)
options(warn = 2)
given <- jsonlite::read_json(Sys.getenv("GIVEN"))
give <- function(...) {
  found <- rapply(list(...), function(x) sprintf("%.17g", x), "numeric", how = "replace")
  writeLines(jsonlite::toJSON(found, auto_unbox = TRUE), useBytes = TRUE)
}
quietly <- function(value) suppressWarnings(value, classes = "fedinfer_warning")
caught <- function(value) tryCatch(value, fedinfer_error = function(e) list(e$code, conditionMessage(e)))
"""

# Each job as R states it, and as Python does.
JOBS = {
    "logistic": (
        '"pooled", sick ~ x + group + `größe cm`, family = binomial, alpha = 0.1, title = given$title, '
        'levels = list(group = given$levels$c), exposure = "x", contrasts = list(third = c(x = 1 / 3))',
        {
            **{"method": "pooled", "family": "binomial", "formula": "sick ~ x + group + `größe cm`"},
            **{"alpha": 0.1, "title": TITLE, "levels": {"group": [LEVELS["c"]]}, "exposure": ["x"]},
            "contrasts": {"third": {"x": 1 / 3}},
        },
    ),
    "cox": (
        '"pooled", survival::Surv(time, died == 1L) ~ x + high, family = "cox", sites = given$sites[[2]], '
        "where = bquote(group %in% .(c(given$levels$a, given$levels$b))), derive = list(high = ~ z > 0)",
        {
            **{"method": "pooled", "family": "cox", "formula": "Surv(time, died == 1) ~ x + high"},
            "where": [f'group %in% c("{LEVELS["a"]}", "{LEVELS["b"]}")'],
            **{"sites": [SITES[1]], "derive": {"high": "z > 0"}},
        },
    ),
    "rifl": (
        '"rifl", y ~ x + z, family = gaussian(), terms = "x"',
        {"method": "rifl", "family": "gaussian", "formula": "y ~ x + z", "terms": ["x"]},
    ),
    "survival": (
        '"survival", Surv(time, died) ~ sick, times = 0.5',
        {"method": "survival", "formula": "Surv(time, died) ~ sick", "times": [0.5]},
    ),
    "describe": (
        '"describe", columns = c("x", "group"), by = "sick"',
        {"method": "describe", "columns": ["x", "group"], "by": "sick"},
    ),
    "summaries": (
        '"rifl_summaries", studies = data.frame(name = c("A", "B", "C"), estimate = 1:3 / 7, se = 0.2)',
        {
            "method": "rifl_summaries",
            "studies": [{"name": name, "estimate": k / 7, "se": 0.2} for k, name in enumerate("ABC", 1)],
        },
    ),
}


class R:
    """Runs R with the package installed in a folder of its own, and none of the user's settings."""

    def __init__(self, folder):
        self.folder = folder
        # `R CMD check` looks at the repositories, so it is given an empty one in place of CRAN.
        (folder / "src" / "contrib").mkdir(parents=True)
        (folder / "src" / "contrib" / "PACKAGES").touch()
        (folder / "profile").write_text(f'options(repos = c(CRAN = "file://{folder}"))\n')
        self.environment = {key: value for key, value in os.environ.items() if "FEDINFER" not in key} | {
            "R_LIBS": os.pathsep.join(filter(None, [str(folder), os.environ.get("R_LIBS")])),
            "R_PROFILE_USER": str(folder / "profile"),
            "R_ENVIRON_USER": os.devnull,
            "LC_ALL": "C.UTF-8",
            "GIVEN": str(folder / "given.json"),
        }

    def start(self, *words, **environment):
        return subprocess.Popen(
            words,
            cwd=self.folder,
            env=self.environment | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )

    def command(self, *words):
        return output_of(self.start("R", "CMD", *words))

    def script(self, code, given=None, **environment):
        (self.folder / "given.json").write_text(json.dumps(given or {}))
        (self.folder / "script.R").write_text(PRELUDE + code, encoding="utf-8")
        return self.start("Rscript", "script.R", **environment)

    def __call__(self, *script, **environment):
        return json.loads(output_of(self.script(*script, **environment)))


def output_of(process):
    with process:
        try:
            output, errors = process.communicate(timeout=280)
        finally:
            process.kill()
    assert process.returncode == 0, output + errors
    return output


@pytest.fixture(scope="module")
def r(tmp_path_factory):
    installed(shutil.which("Rscript"), "R")
    r = R(tmp_path_factory.mktemp("r"))
    for name in ("curl", "jsonlite", "testthat"):
        found = output_of(r.start("Rscript", "-e", f'cat(system.file(package = "{name}"))'))
        installed(found or None, f"R's package {name}")
    r.command("INSTALL", "--no-docs", "--no-byte-compile", "--library=.", PACKAGE)
    return r


@pytest.fixture(scope="module")
def federation(r, tmp_path_factory):
    frames = {name: hospital(seed, 400) for seed, name in enumerate(SITES)}
    for frame in frames.values():
        frame["group"], frame["größe cm"] = frame["group"].map(LEVELS), 100 * frame["exposure"]
    # A missing value, so that results have a warning.
    frames[SITES[0]].loc[:150, "z"] = np.nan
    with LocalFederation(tmp_path_factory.mktemp("federation")) as federation:
        start(federation, frames)
        yield federation


@pytest.fixture(scope="module")
def client(federation):
    with fedinfer.Client(federation.url, federation.token) as client:
        yield client


@pytest.fixture(scope="module")
def connected(r, federation):
    return partial(r, FEDINFER_URL=federation.url, FEDINFER_TOKEN=federation.token)


@pytest.fixture(scope="module")
def fits(connected):
    calls = ", ".join(f"{name} = summarise({call})" for name, (call, _) in JOBS.items())
    code = """
    con <- fed_connect()
    table <- function(x) list(rows = I(rownames(x)), columns = I(colnames(x)), values = c(t(x)))
    summarise <- function(...) {
      warned <- list()
      fit <- withCallingHandlers(fed_run(con, ..., seed = 2^53 - 1), fedinfer_warning = function(found) {
        warned <<- c(warned, conditionMessage(found))
        invokeRestart("muffleWarning")
      })
      frames <- lapply(c(list(NULL), names(fit$comparisons)), function(name) {
        frame <- as.data.frame(fit, comparison = name)
        table(`rownames<-`(as.matrix(frame[-1]), frame$term))
      })
      list(
        id = attr(fit, "analysis")$id, warned = warned, printed = capture.output(fit), frames = frames,
        coef = table(cbind(estimate = coef(fit))), confint = table(confint(fit)),
        vcov = caught(table(vcov(fit)))
      )
    }
    """
    return connected(f"{code}give({calls})", {"title": TITLE, "sites": SITES, "levels": LEVELS})


def test_every_methods_example_is_the_same_job_when_written_with_rs_vectors(connected):
    jobs = [{"method": method} | spec.guide.example for method, spec in SPECS.items()]
    files = (path for path in sorted((ROOT / "examples").glob("*.toml")) if path.stem in SPECS)
    jobs += [tomllib.loads(path.read_text("utf-8")) for path in files]
    code = """
    con <- fed_connect()
    sent <- function(text) {
      fields <- jsonlite::fromJSON(text, simplifyDataFrame = FALSE)
      rawToChar(fedinfer:::to_json(fedinfer:::as_job(fields, con)))
    }
    give(lapply(given$jobs, sent))
    """
    (texts,) = connected(code, {"jobs": list(map(json.dumps, jobs))})
    assert [parse_spec(json.loads(text)) for text in texts] == list(map(parse_spec, jobs))


def assert_same(table, expected):
    values = pd.Series(table["values"]).replace("NA", "nan").map(float).to_numpy()
    assert (table["rows"], table["columns"]) == (list(expected.index), list(expected.columns))
    np.testing.assert_allclose(values.reshape(expected.shape), expected, rtol=1e-15)


def test_the_wheel_holds_no_r():
    targets = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]
    assert list(targets["wheel"]) == ["packages"]
    assert not any(PACKAGE.is_relative_to(ROOT / name) for name in targets["wheel"]["packages"])


@pytest.mark.slow
def test_r_cmd_check_finds_nothing(r):
    r.command("build", PACKAGE)
    (archive,) = r.folder.glob("fedinfer_*.tar.gz")
    output = r.command("check", "--no-manual", "--install-args=--no-byte-compile", archive)
    assert "Status: OK" in output, output


@pytest.mark.slow
@pytest.mark.parametrize("name", JOBS)
def test_r_gets_pythons_numbers(name, fits, client):
    found, ours = fits[name], client.submit(JOBS[name][1] | {"seed": 2**53 - 1}).wait(120)
    assert client.analysis(found["id"]).status().spec == ours.provenance.spec
    frames = [ours.to_frame(comparison).set_index("term") for comparison in (None, *ours.comparisons)]
    for table, frame in zip(found["frames"], frames, strict=True):
        assert_same(table, frame)
    assert_same(found["coef"], frames[0][["estimate"]])
    bounds = ["5 %", "95 %"] if name == "logistic" else ["2.5 %", "97.5 %"]
    assert_same(found["confint"], frames[0][["lower", "upper"]].set_axis(bounds, axis=1))
    if ours.method == "pooled":
        assert_same(found["vcov"], ours.covariance())
    else:
        assert found["vcov"][0] == "invalid_spec"
    assert found["warned"] == [f"{warning.code}: {warning.message}" for warning in ours.warnings]


@pytest.mark.slow
def test_names_are_printed_as_they_are_and_warnings_are_raised(fits):
    printed = "\n".join(fits["logistic"]["printed"])
    assert all(name in printed for name in (TITLE, *SITES, LEVELS["a"], LEVELS["b"]))
    assert fits["rifl"]["warned"]


@pytest.mark.slow
def test_lists_and_errors_in_a_locale_without_accents(connected, client):
    code = """
    con <- fed_connect()
    classes <- function(code) class(tryCatch(fedinfer:::fail(code, ""), error = identity))
    fit <- quietly(fed_run(con, "pooled", "sick ~ `größe cm`", family = binomial, title = "Größe"))
    give(
      sites = fed_sites(con)[c("name", "online")], columns = unique(fed_columns(con)$column),
      methods = fed_methods(con)$name, latest = fed_analyses(con, search = "Größe", limit = 1)$title,
      validated = names(coef(quietly(fed_run(con, "validate", model = fit)))),
      formula = caught(fed_run(con, "pooled", y ~ scale(x), family = gaussian)),
      data = caught(fed_run(con, "pooled", y ~ absent, family = gaussian)),
      token = caught(fed_connect(token = "not-this-one")), classes = lapply(given, classes)
    )
    """
    kinds = error_classes()
    found = connected(code, {code: code for code in kinds}, LC_ALL="C")
    assert found["sites"] == [{"name": site.name, "online": True} for site in client.sites()]
    assert ("größe cm" in found["columns"], "pooled" in found["methods"]) == (True, True)
    assert (found["latest"], "auc" in found["validated"]) == ("Größe", True)
    for name, formula in (("formula", "y ~ scale(x)"), ("data", "y ~ absent")):
        with pytest.raises(FedinferError) as raised:
            client.submit({"method": "pooled", "family": "gaussian", "formula": formula}).wait(120)
        assert found[name] == [raised.value.code, str(raised.value)]
    assert found["token"][0] == "unauthenticated"
    assert "not-this-one" not in found["token"][1]
    for code, kind in kinds.items():
        tree = [f"fedinfer_{own.code}" for own in kind.__mro__ if issubclass(own, FedinferError)]
        assert found["classes"][code] == [*tree, "error", "condition"]


@pytest.mark.slow
def test_a_study_is_proposed_run_and_reported(r, connected, client):
    code = """
    con <- fed_connect()
    jobs <- list(
      list(title = given$title, method = "pooled", formula = sick ~ x, family = binomial, alpha = 0.1 / 3),
      Absent = list(method = "describe", columns = "x", where = ~ x > 100)
    )
    study <- fed_propose(con, given$title, "To learn.", jobs[1], people = "demo")
    fed_amend(study, given$title, "To learn.", jobs, seed = 2^53 - 1, derive = c(twice = "2 * x"))
    results <- quietly(fed_run_study(fed_study(con, fed_studies(con)$id)))
    fed_save_report(study, "study.html")
    fed_save_report(results[[1]], "job.html")
    fed_save_bundle(study, "study.json")
    give(id = study$id, titles = I(names(results)), printed = capture.output(fed_status(study)))
    """
    found = connected(code, {"title": TITLE})
    study = client.study(found["id"])
    # The coordinator pairs an analysis with a job only if the two are the same in every field.
    main, absent = (entry.analysis for entry in study.status().jobs)
    assert (main.state, absent.state, found["titles"]) == ("succeeded", "failed", [TITLE])
    assert found["printed"][0] == f"{TITLE}: study {study.id}, version 2"
    assert (r.folder / "study.html").read_text("utf-8") == study.to_html()
    assert "Größe" in (r.folder / "job.html").read_text("utf-8")
    assert list(fedinfer.verify_study(json.loads((r.folder / "study.json").read_bytes()))) == [TITLE]


@pytest.mark.slow
def test_lost_answers_make_no_second_analysis(connected, federation, client):
    seen = []

    def lose_each_twice(method, path, _):
        seen.append((method, path))
        return "lose" if "analyses" in path and seen.count((method, path)) <= 2 else None

    before = len(client.analyses())
    code = 'give(names(coef(quietly(fed_run(fed_connect(), "describe", columns = "x")))))'
    with Proxy(federation.url, lose_each_twice) as proxy:
        assert connected(code, FEDINFER_URL=proxy.url) == ["x"]
    assert (seen.count(("POST", "/v1/analyses")), len(client.analyses())) == (3, before + 1)


@pytest.mark.slow
@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_an_interrupt_leaves_the_analysis_running_until_it_is_cancelled(r, service):
    service.agents({"silent": hospital(0)})
    code = """
    analysis <- fed_submit(fed_connect(), "describe")
    said <- NULL
    stopped <- withCallingHandlers(
      tryCatch(fed_wait(analysis), interrupt = function(condition) NULL),
      message = function(found) said <<- grepl(analysis$id, conditionMessage(found))
    )
    give(said, fed_status(analysis)$state, fed_cancel(analysis)$state, caught(fed_wait(analysis))[[1]])
    """
    with Proxy(service.url) as proxy:
        process = r.script(code, FEDINFER_URL=proxy.url, FEDINFER_TOKEN=service.token())
        eventually(lambda: process.poll() is not None or any(b"?wait=30" in seen for seen in proxy.traffic))
        process.send_signal(signal.SIGINT)
        assert json.loads(output_of(process)) == [True, "running", "cancelled", "cancelled"]


@pytest.mark.slow
@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_the_token_goes_only_to_the_trusted_address(r, stopped_service, tmp_path):
    pem = tmp_path / "tls.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    made = [installed(shutil.which("openssl"), "OpenSSL"), *request.split(), "-keyout", "-"]
    pem.write_bytes(subprocess.run(made, check=True, capture_output=True).stdout)
    service, paths = stopped_service.start(pem), []

    class Redirecting(BaseHTTPRequestHandler):
        def do_GET(self):
            paths.append(self.path)
            self.send_response(307)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    code = """
    give(fed_connect(ca_bundle = given$pem)$name, caught(fed_connect()), caught(fed_connect(given$other)))
    """
    with HTTPServer(("127.0.0.1", 0), Redirecting) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        other = f"http://127.0.0.1:{server.server_port}"
        # As a proxy, the same server would record any request to loopback that was sent through one.
        name, untrusted, redirected = r(
            code,
            {"pem": str(pem), "other": other},
            **{"FEDINFER_URL": service.url, "FEDINFER_TOKEN": service.token()},
            **{"http_proxy": other, "no_proxy": "", "NO_PROXY": ""},
        )
        server.shutdown()
    assert (name, untrusted[0]) == ("ana", "unreachable")
    assert "certificate" in untrusted[1]
    assert (redirected[0], paths) == ("invalid_config", ["/v1/me"])
