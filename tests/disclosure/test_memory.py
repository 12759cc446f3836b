"""What the guards remember, and what an operator sees of it."""

import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fedinfer
from fedinfer._demo.federation import LocalFederation
from site_agent.guards.identifiers import looks_like_identifier
from site_agent.rows.reading.formats.frames import table_from_frame
from site_agent.state.ledger import Ledger
from tests.consortia import site_of
from tests.disclosure.ways import WAYS, most_on_two_rows, patients, rows_used, sums_of
from tests.guarded import Guarded
from tests.servers.processes import audit_of, command, start

LINEAR = WAYS["pooled linear"]


def one_apart(rows=300):
    return patients(rows=rows).assign(dialysis=lambda rows: rows.icu ^ (rows.index == 7))


def as_folder(rows, folder):
    for number, part in enumerate(np.array_split(rows.index, 3)):
        rows.loc[part].to_parquet(folder / f"{number}.parquet", row_group_size=70)
    return folder


def flagged_total(sites, flag):
    result = sites.run(LINEAR.job(flag))
    (cell,) = sites.replies("h", "design_facts")[0]["terms"][0]
    return sum(row.estimate for row in result.estimates) * cell["rows"] * cell["mean"]


EXPORTS = {
    "the same": lambda rows, _: rows,
    "shuffled": lambda rows, _: rows.iloc[:, ::-1].sample(frac=1, random_state=0),
    "in other words": lambda rows, _: rows.assign(
        male=rows.male.map({0: "No", 1: "yes"}), lab=rows.lab * (1 + 2e-15)
    ).rename(columns=str.upper),
    "with one more column": lambda rows, _: rows.assign(extra=rows.index),
    "as a folder": as_folder,
}


@pytest.mark.parametrize("size", [300, 12_000])
@pytest.mark.parametrize("export", EXPORTS.values(), ids=EXPORTS)
def test_a_difference_is_hidden_after_a_restart_on_a_new_export(export, size, tmp_path):
    rows = one_apart(size)
    exported = export(rows, tmp_path)
    for policy, is_hidden in [({}, True), ({"near_duplicates": "allow"}, False)]:
        sites = Guarded({"h": rows}, **policy)
        first = flagged_total(sites, "icu")
        sites.load("h", exported)
        assert (abs(abs(flagged_total(sites, "dialysis") - first) - rows.lab[7]) > 1) == is_hidden
        # The first job still gets all its rows.
        assert site_of(sites.run(LINEAR.job("icu")), "h").n == size


def test_marked_identifiers_keep_the_memory_when_other_columns_change():
    rows = one_apart()
    sites = Guarded({"h": rows}, identifiers=["mrn"])
    sites.run(LINEAR.job("icu"))
    sites.load("h", rows.drop(columns="days").assign(age=rows.age + 1))
    assert "near_duplicates" in sites.describe("h", LINEAR.job("dialysis"))["suppression"]["rules"]


def test_one_more_patient_in_a_new_export_is_hidden():
    rows, columns = patients(), ["age", "male", "lab"]
    sites = Guarded({"h": rows[:-1]})
    sites.run(LINEAR.job("age + male"))
    sites.load("h", rows)
    sites.run(LINEAR.job("age + male"))
    sums = (sums_of(rows, used, columns) for used in (rows.index < 299, rows_used(sites, rows)))
    assert most_on_two_rows(*sums) < 0.9995


@pytest.mark.parametrize("identifiers", [[], ["mrn"]])
def test_exports_that_cannot_be_matched_still_hide_one_more_patient(identifiers):
    rows, sites, used = patients(), Guarded({"h": patients()[:298]}, identifiers=identifiers), []
    for count in (298, 299, 300):
        export = rows[:count].assign(mrn=lambda rows, count=count: rows.mrn + count)
        sites.load("h", export)
        sites.run(LINEAR.job("age + male"))
        used.append(np.pad(rows_used(sites, export), (0, 300 - count)))
    assert used[0].sum() == 298
    assert most_on_two_rows(*(sums_of(rows, own, ["age"]) for own in used)) < 0.9995


def test_follow_up_times_that_differ_in_one_patient_are_a_difference():
    sites = Guarded({"h": patients().assign(longer=lambda rows: rows.days + 50 * (rows.index == 7))})
    job = WAYS["pooled Cox"].job("age")
    assert "suppression" not in sites.describe("h", job)
    assert (
        "near_duplicates"
        in sites.describe("h", job | {"formula": "Surv(longer, died) ~ age"})["suppression"]["rules"]
    )


def test_a_stored_ledger_of_format_2_still_knows_its_rows(tmp_path):
    """It was written by one job of `y ~ log(time)` on these rows. Never write it again."""
    rows = pd.read_csv(Path(__file__).parents[1] / "service" / "released_rows.csv").head(30)
    with closing(sqlite3.connect(tmp_path / "ledger.db")) as old:
        old.executescript(Path(__file__).with_name("ledger_2.sql").read_text())
    sites = Guarded({"h": rows}, max_transforms=1)
    with closing(Ledger(tmp_path)) as sites.ledgers["h"]:
        sites.load("h", rows.assign(nearly=rows.y + (rows.index == 7)))
        replies = [
            sites.describe("h", LINEAR.job("1") | {"formula": f})
            for f in ("y ~ 1", "y ~ sqrt(time)", "nearly ~ 1")
        ]
    assert (replies[0]["rows"], replies[1]["code"]) == (30, "max_transforms")
    assert replies[2]["suppression"]["rules"] == ["near_duplicates"]


def test_asking_again_in_other_words_gives_nothing_to_average():
    rows = patients().assign(dialysis=lambda rows: 1 * (rows.index == 7))
    sites = Guarded({"h": rows})
    sites.run(LINEAR.job("age"))
    used = set()
    for more in ("1", "male", "smoker", "weight", "sbp", "male + weight", "icu", "days"):
        sites.describe("h", LINEAR.job(f"dialysis + {more}"))
        used.add(rows_used(sites, rows).tobytes())
    assert len(used) == 1


def test_a_smaller_model_takes_an_earlier_ones_padding_and_loses_no_more():
    rows = patients().assign(lab=lambda r: r.lab.mask(r.index == 1), dialysis=lambda r: 1 * (r.index == 7))
    sites = Guarded({"h": rows})
    assert [sites.describe("h", LINEAR.job(right))["rows"] for right in ("age + dialysis", "age")] == [
        297,
        297,
    ]


def test_the_rows_left_out_do_not_depend_on_their_order_or_on_parts(tmp_path):
    rows = patients().assign(ward=lambda rows: rows.ward.mask(rows.index % 150 == 0, "south"))[
        ["lab", "ward", "male"]
    ]
    job = LINEAR.job("ward + male")
    found = [
        fedinfer.analyze(job, {"h": data}, policy={})
        for data in (rows, rows[::-1], as_folder(rows, tmp_path))
    ]
    for result in found:
        assert result.sites[0].suppressed == 3
        pd.testing.assert_frame_equal(result.to_frame(), found[0].to_frame(), rtol=1e-9)


def test_two_workers_cannot_each_release_one_side_of_a_difference():
    for _ in range(5):
        first, second = Guarded({"h": one_apart()}), Guarded({"h": one_apart()})
        second.ledgers = first.ledgers
        second.load("h", one_apart())
        with ThreadPoolExecutor(2) as pool:
            replies = pool.map(
                lambda sites, flag: sites.describe("h", LINEAR.job(flag)),
                (first, second),
                ("icu", "dialysis"),
            )
        assert sorted(reply["rows"] == 300 for reply in replies) == [False, True]


@pytest.mark.parametrize(("rule", "limit"), [("max_summaries", 3), ("max_row_sets", 1)])
def test_an_allowance_runs_out_but_a_repeat_is_free(rule, limit):
    sites = Guarded(
        {"h": patients().assign(sbp=lambda rows: rows.sbp.mask(rows.index < 50))}, **{rule: limit}
    )
    for _ in range(3):
        sites.run(LINEAR.job("age"))
    with pytest.raises(fedinfer.TooFewSitesError, match=rule):
        sites.run(LINEAR.job("sbp"))


def test_a_wide_penalised_model_keeps_its_rows_and_withholds_a_near_repeat():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(1 * (rng.random((80, 100)) < 0.15)).add_prefix("m").assign(y=rng.normal(size=80))
    rows["m99"] = rows.m0 ^ (rows.index == 3)
    job = {"method": "transport", "formula": f"y ~ {' + '.join(rows.columns[:-1])}", "primary": "h"}
    facts = Guarded({"h": rows, "a": rows}).describe("h", job)
    assert (facts["rows"], facts["withheld"]) == (80, ["m99"])


def test_likely_identifiers_are_pointed_out():
    rows = patients().assign(PatientID=1, nhs_no=2, lipid=3, note=[f"n{i}" for i in range(300)])
    columns = table_from_frame(rows).columns
    assert [name for name in columns if looks_like_identifier(name, columns[name])] == [
        "mrn",
        "PatientID",
        "nhs_no",
        "note",
    ]


def test_an_operator_sees_and_renews_the_allowance_of_a_running_agent(tmp_path):
    with LocalFederation(tmp_path) as federation:
        start(federation, {"h": patients()})
        config = federation.config("h")
        assert "'mrn' looks like an identifier" in command("agent", "check", config).stdout
        with fedinfer.Client(federation.url, federation.token) as client:
            assert [site.guarded for site in client.sites()] == [True]
            client.submit(LINEAR.job("log(age) + I(age**2)")).wait(60)
            client.submit(LINEAR.job("sqrt(age) + I(age**-1)")).wait(60)
            with pytest.raises(fedinfer.TooFewSitesError, match="max_transforms"):
                client.submit(LINEAR.job("I(age**3)")).wait(60)
            spending = json.loads(command("agent", "allowance", config, "--json").stdout)["d"]["spending"]
            (transforms,) = [entry for entry in spending if entry["rule"] == "max_transforms"]
            assert transforms["by_analyst"] == {client.analyses()[0].analyst: 4}
            assert "4 of 4" in command("agent", "allowance", config).stdout
            assert "Did you mean 'd'" in command("agent", "renew", config, "D").stderr
            assert "Renewed 'd'" in command("agent", "renew", config, "d").stdout
            assert client.submit(LINEAR.job("I(age**3)")).wait(60).sites[0].status == "used"
        assert "renewal" in [entry["event"] for entry in audit_of(federation, "h")]
