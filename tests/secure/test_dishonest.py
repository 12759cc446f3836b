"""A coordinator that lies, and analysts who subtract one total from another."""

import base64
import json
from contextlib import suppress

import numpy as np
import pytest

import fedinfer
from coordinator.execution import Execution, Round, settle
from protocol.methods.registry import Request, parse_spec
from protocol.secure.steps import Pledge, group_digest
from protocol.secure.words import added, summed
from tests.consortia import hospital, site_of, warnings_of
from tests.secure.groups import GROUP, kept_rows, pooled, protected, rows_used, stacked, tiny_sites

ROSTER_ROUND, COUNTS_ROUND, FIRST_SUM = 2, 4, 6


def altering(round, change):
    """`change` alters the `secure` part of that round's requests."""

    def tamper(number, requests):
        for name in requests if number == round else ():
            request = json.loads(requests[name])
            change(request["task"]["secure"])
            if pledges := request["task"]["secure"].get("pledges"):
                request["task"]["secure"]["group"] = group_digest(map(Pledge.model_validate, pledges))
            requests[name] = json.dumps(request)
        return requests

    return tamper


def last_request(sites, name):
    task = next(e.task for e in reversed(sites.exchanges) if e.site == name)
    return json.loads(json.dumps({"method": "pooled", "dataset": "d", "task": task}))


def assert_refused(sites, code, tamper, job=None):
    with pytest.raises(fedinfer.AnalysisError, match="The secure sum stopped"):
        sites.run(job or pooled(), tamper=tamper)
    assert code in {e.reply.get("code") for e in sites.exchanges}
    assert "masked_sum" not in {e.reply["kind"] for e in sites.exchanges}


def test_an_invented_peer_is_refused():
    other = protected()
    other.run(pooled())
    invented = other.replies("s00", "standing")[0]["pledge"] | {"site": "ghost"}
    sites = protected()
    assert_refused(
        sites, "unknown_peer", altering(ROSTER_ROUND, lambda step: step["pledges"].append(invented))
    )
    assert {tuple(e.reply["columns"]) for e in sites.exchanges[-8:]} == {("ghost",)}


@pytest.mark.parametrize(
    "change",
    [
        lambda step: step["pledges"][1].update(exchange_key="09" + "00" * 31),
        lambda step: step["pledges"][1].pop("exchange_key"),
        lambda step: step["pledges"][1].update(min_cell=1),
        lambda step: step["pledges"].append(step["pledges"][1]),
    ],
    ids=["its own exchange key", "a peer said to answer alone", "a looser policy", "a peer twice"],
)
def test_a_changed_pledge_is_refused(change):
    assert_refused(protected(), "false_total", altering(ROSTER_ROUND, change))


def test_a_pledge_of_an_earlier_analysis_is_refused():
    sites = protected()
    sites.run(pooled())
    old = sites.replies("s01", "standing")[0]["pledge"]
    assert_refused(
        sites, "false_total", altering(ROSTER_ROUND, lambda step: step["pledges"].__setitem__(1, old))
    )


def raised(step):
    words = bytearray(base64.b64decode(step["shares"][2]["words"]))
    words[0] ^= 64
    step["shares"][2]["words"] = base64.b64encode(words).decode()


@pytest.mark.parametrize(
    "change",
    [
        raised,
        lambda step: step["shares"].pop(),
        lambda step: step["shares"].reverse(),
        lambda step: step.pop("shares"),
    ],
    ids=["a changed count", "a share left out", "shares swapped", "no shares"],
)
@pytest.mark.parametrize("round", [COUNTS_ROUND - 1, COUNTS_ROUND])
def test_a_false_total_is_refused(change, round):
    assert_refused(protected(), "false_total", altering(round, change))


def test_a_roster_of_two_is_refused_by_the_sites_themselves():
    def only_two(step):
        del step["pledges"][2:]

    sites = protected()
    with pytest.raises(fedinfer.AnalysisError):
        sites.run(pooled(), tamper=altering(ROSTER_ROUND, only_two))
    assert sites.replies("s00", "failure")[0]["code"] == "min_peers"


@pytest.mark.parametrize("order", [1, -1], ids=["one site fewer", "one site more"])
def test_a_roster_that_differs_by_one_site_is_refused_after_a_restart_too(order):
    frames = tiny_sites()
    sites = protected(frames)
    first, second = [pooled(), pooled(right="x", sites=list(frames)[:-1])][::order]
    sites.run(first)
    for name, rows in frames.items():
        sites.load(name, rows)
    with pytest.raises(fedinfer.AnalysisError, match=r"an earlier one differ by 's07'.*agent renew"):
        sites.run(second)
    assert not sites.replies("s00", "masked_sum")


def test_a_site_that_answers_alone_may_leave_the_roster():
    frames = tiny_sites() | {"large": hospital(20)}
    frames["large"].loc[:1, "group"] = "rare"
    sites = protected(frames, near_duplicates="allow")
    assert "large" in site_of(sites.run(pooled(right="group")), GROUP).members
    assert site_of(sites.run(pooled(right="x")), "large").n == 300


def test_a_lost_site_stops_the_analysis():
    def silence(number, requests):
        return requests | {"s03": '{"task": {}}'} if number == FIRST_SUM + 1 else requests

    with pytest.raises(fedinfer.AnalysisError, match=r"Site 's03'.*Submit the job again once it can answer"):
        protected().run(pooled("binomial"), tamper=silence)


def test_a_step_gets_one_reply_for_ever():
    sites = protected()
    sent = []
    sites.run(pooled("binomial"), tamper=lambda _, requests: sent.append(requests["s00"]) or requests)
    request, reply = json.loads(sent[-1]), sites.replies("s00", "masked_sum")[-1]
    assert json.loads(sites._answer("s00", sites.analysis, sent[-1], "ana")) == reply
    request["task"]["point"][1] += 0.01
    assert sites.send("s00", request)["code"] == "step_repeated"
    assert sites.send("s00", json.loads(sent[1]))["code"] == "step_repeated"


def next_step(sites, changes=lambda name, task: None):
    """One more sum after the last analysis. Gives the task, and each site's reply."""
    replies = {}
    for name in sites.rows:
        request = last_request(sites, name)
        request["task"]["secure"]["number"] += 1
        changes(name, request["task"])
        replies[name] = sites.send(name, request)
    return Request.model_validate(request).task, replies


def test_only_the_whole_roster_with_one_request_can_be_read():
    sites = protected()
    sites.run(pooled())
    task, replies = next_step(sites)
    words = [reply["words"] for reply in replies.values()]
    assert summed(added(words), task.blank()).rows == 64
    assert summed(added(words[1:]), task.blank()).code == "invalid_reply"
    task, replies = next_step(sites, lambda name, task: task["point"].__setitem__(1, 0.1 * (name == "s00")))
    assert summed(added(reply["words"] for reply in replies.values()), task.blank()).code == "invalid_reply"


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda task: task["standardised"]["spreads"].__setitem__(1, 1e-30), "overflow"),
        (lambda task: task["standardised"]["spreads"].__setitem__(1, 1e30), "overflow"),
        (lambda task: task["point"].__setitem__(1, 50), "max_steepness"),
        (lambda task: task["design"]["model"]["formula"]["response"].update(column="died"), "false_total"),
        (lambda task: task.update(own_intercept=True), "unsupported_task"),
        (lambda task: task.pop("secure"), "protected"),
    ],
)
def test_a_hostile_task_is_refused_and_no_reply_shows_which_sites_have_rows(change, code):
    frames = tiny_sites()
    frames["s03"] = frames["s03"].assign(z=np.nan)
    sites = protected(frames)
    sites.run(pooled("binomial"))
    task, replies = next_step(sites, lambda _, task: change(task))
    (kind,) = {(reply["kind"], reply.get("code"), len(reply.get("words", ""))) for reply in replies.values()}
    assert (kind[1] or summed(added(reply["words"] for reply in replies.values()), task.blank()).code) == code


def test_no_site_alone_says_that_its_own_sums_overflow():
    sites = protected(tiny_sites(4), "always")
    sites.run(pooled("poisson", variance="robust"))
    for intercept in (5, 15, 25, 29.9):

        def change(_, task, intercept=intercept):
            task["standardised"]["spreads"][1], task["point"] = 2e-4, [intercept, 4e-4, 0]

        assert {reply["kind"] for reply in next_step(sites, change)[1].values()} == {"masked_sum"}


def test_a_sum_straight_after_a_failed_consent_shows_neither_the_total_nor_who_objected():
    honest = protected()
    honest.run(pooled())
    frames = tiny_sites()
    frames["s04"].loc[0, "z"] = 1e4
    sites, request = protected(frames), last_request(honest, "s00")

    def stop_after_consent(number, requests):
        if number == FIRST_SUM:
            request["task"]["secure"] = json.loads(requests["s00"])["task"]["secure"]
            del request["task"]["secure"]["shares"]
            raise StopIteration
        return requests

    with pytest.raises(StopIteration):
        sites.run(pooled(), tamper=stop_after_consent)
    words = [sites.send(name, request)["words"] for name in frames]
    assert summed(added(words), Request.model_validate(request).task.blank()).code == "false_total"


def test_no_step_follows_a_roster_that_was_refused():
    frames = tiny_sites()
    sites = protected(frames)
    sites.run(pooled())
    with pytest.raises(fedinfer.AnalysisError):
        sites.run(pooled(sites=list(frames)[1:]))
    request = last_request(sites, "s01")
    request["task"]["secure"] = {"group": request["task"]["secure"]["group"], "number": 2}
    assert sites.send("s01", request)["code"] == "false_total"


def test_a_large_site_that_missed_a_total_answers_alone_from_then_on():
    frames = tiny_sites() | {"large": hospital(20)}
    frames["large"].loc[:1, "group"] = "rare"
    sites = protected(frames)
    sites.run(pooled(sites=list(frames)[:-1]))
    result = sites.run(pooled(right="x + group"))
    assert (site_of(result, GROUP).members, site_of(result, "large").suppressed) == (list(frames)[:-1], 3)


def test_a_column_that_names_the_site_gives_no_sites_rows():
    frames = {name: rows.assign(centre=name) for name, rows in tiny_sites(6).items()}
    with pytest.raises(fedinfer.TooFewSitesError, match="group in 'centre' has too few"):
        protected(frames, "always").run(pooled(right="centre"))


def test_a_large_sites_few_complete_rows_do_not_hide_behind_sites_that_could_answer_alone():
    frames = {
        name: rows.assign(ward=["icu"] * 2 + ["general"] * 298) for name, rows in tiny_sites(4, 300).items()
    }
    frames["s00"].loc[frames["s00"].index.difference([5, 6, 7]), "z"] = np.nan
    assert site_of(protected(frames).run(pooled(right="x + z + ward")), GROUP).n == 900


def test_a_cox_total_does_not_rest_on_one_small_sites_events():
    frames = {
        name: rows.assign(ward=["icu"] * 2 + ["general"] * 298) for name, rows in tiny_sites(3, 300).items()
    }
    frames |= {f"small{k}": hospital(30 + k, 9).assign(ward="general", died=k) for k in range(2)}
    sites = protected(frames)
    assert "small1" not in rows_used(sites, frames, sites.run(pooled("cox", "x + ward")))


def test_the_sites_are_not_compared_on_a_level_that_one_of_them_has():
    frames = tiny_sites(12)
    assert "protected_heterogeneity" in protected(frames).run(pooled(right="x + group")).details
    frames["s00"].loc[:2, "group"] = "own"
    assert "protected_heterogeneity" not in protected(frames).run(pooled(right="x + group")).details


def test_a_group_with_two_events_is_refused_for_that():
    frames = {
        name: rows.assign(sick=(rows.index == 0) * (name < "s02")) for name, rows in tiny_sites().items()
    }
    with pytest.raises(fedinfer.TooFewSitesError, match="group in 'sick' has too few"):
        protected(frames).run(pooled("binomial"))


def test_a_site_that_always_sums_never_answers_alone():
    sites = protected(tiny_sites(3, 100), "always")
    sites.run(pooled())
    requests = [
        last_request(sites, "s00"),
        {"method": "pooled", "dataset": "d", "task": sites.exchanges[0].task},
    ]
    for request in requests:
        request["task"]["secure"] = "alone"
        assert sites.send("s00", request)["code"] == "protected"


def test_the_coordinator_cannot_read_the_reviews_counts():
    sites = protected()
    sites.run(pooled())
    for step in range(4):
        total = added(sites.replies(name, "review_share")[step]["share"]["words"] for name in sites.rows)
        # The first number of every step is the group's rows.
        assert total % 2**32 != 64


@pytest.mark.parametrize("scale", [1e25, 1e-15])
def test_a_column_beyond_the_fixed_point_is_an_error_that_singles_out_no_site(scale):
    frames = tiny_sites()
    frames["s02"] = frames["s02"].assign(x=frames["s02"].x * scale)
    sites = protected(frames)
    with pytest.raises(fedinfer.AnalysisError, match="too large or too small for a secure sum"):
        sites.run(pooled())
    assert all(sites.replies(name, "failure") == [{"kind": "failure", "code": "overflow"}] for name in frames)


def test_a_rare_levels_name_and_rows_stay_at_the_sites():
    frames = tiny_sites()
    frames["s02"].loc[0, "group"] = frames["s05"].loc[0, "group"] = "MARKER"
    sites = protected(frames)
    result = sites.run(pooled(right="x + group"))
    assert "marker" not in f"{sites.exchanges} {result.model_dump_json()}".casefold()
    assert (site_of(result, GROUP).n, site_of(result, GROUP).suppressed) == (62, 5)
    assert "'group'" in warnings_of(result)["patients_suppressed"]


@pytest.mark.parametrize(
    "plant",
    [
        lambda rows, first: rows.assign(z=rows.z.mask(first, 1e4)),
        lambda rows, first: rows.assign(z=rows.x + first),
        lambda rows, first: rows.assign(z=first * 3.7),
        lambda rows, first: rows.assign(x=rows.died, z=(1 - rows.died) * rows.sick + first * rows.died),
    ],
    ids=["an outlier", "two columns one row apart", "a lone value", "two flags that overlap once"],
)
def test_a_row_that_a_total_would_single_out_is_left_out(plant):
    frames = {name: rows.assign(died=[1, 1, 0, 0, 1, 0, 0, 0]) for name, rows in tiny_sites(10).items()}
    frames = {name: plant(rows, (rows.index == 0) & (name == "s04")) for name, rows in frames.items()}
    sites = protected(frames)
    # Without that row, two of these models have a collinear term.
    with suppress(fedinfer.AnalysisError):
        sites.run(pooled())
    kept = stacked(kept_rows(sites, frames, frames)).index
    assert (("s04", 0) in kept, len(kept)) == (False, 79)


def test_a_total_whose_other_sites_could_answer_alone_does_not_show_the_small_one():
    frames = {
        name: rows.assign(ward=["icu"] * 2 + ["general"] * 298) for name, rows in tiny_sites(3, 300).items()
    }
    frames["tiny"] = hospital(9, 2).assign(ward="general")
    sites = protected(frames)
    result = sites.run(pooled(right="x + ward"))
    assert "tiny" not in rows_used(sites, frames, result)


def test_a_site_that_covers_for_a_smaller_one_no_longer_answers_alone():
    frames = {
        name: rows.assign(ward=["icu"] * 2 + ["general"] * 48) for name, rows in tiny_sites(3, 50).items()
    }
    frames["tiny"] = hospital(9, 2).assign(ward="general")
    sites = protected(frames)
    assert site_of(sites.run(pooled(right="x + ward")), GROUP).n == 152
    assert site_of(sites.run(pooled(right="x")), GROUP).members == list(frames)
    with pytest.raises(fedinfer.TooFewSitesError, match="it is protected"):
        sites.run(pooled() | {"method": "meta"})


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("lacking", [1, 8], ids=["one patient", "one site"])
def test_two_totals_never_differ_by_a_few_rows_or_one_site(order, lacking):
    frames = tiny_sites(12)
    frames["s04"].loc[: lacking - 1, "z"] = np.nan
    sites, used = protected(frames), []
    for right, columns in [("x + sick", ["x"]), ("x + sick + z", ["z"])][::order]:
        used.append(stacked(rows_used(sites, frames, sites.run(pooled(right=right)))).dropna(subset=columns))
    between = stacked(frames).loc[used[0].index.symmetric_difference(used[1].index)]
    assert between.index.get_level_values("site").nunique() > 1
    assert all(count >= 3 for count in between.sick.value_counts())
    assert len(between) <= lacking + 16


def test_two_flags_one_patient_apart_are_not_both_summed_whole():
    frames = {name: rows.assign(near=rows.sick) for name, rows in tiny_sites(12).items()}
    frames["s04"].loc[0, "near"] = 1 - frames["s04"].loc[0, "sick"]
    sites = protected(frames)
    first, second = (stacked(rows_used(sites, frames, sites.run(pooled(right=r)))) for r in ("sick", "near"))
    apart = first.index[first.sick == 1].symmetric_difference(second.index[second.near == 1])
    assert len(apart) >= 3


def test_two_analyses_in_lockstep_still_see_each_other():
    frames = tiny_sites(12)
    frames["s04"].loc[0, "z"] = np.nan
    sites, inner = protected(frames), []

    def meanwhile(number, requests):
        if number == COUNTS_ROUND:
            inner.append(sites.run(pooled(right="x")))
        return requests

    assert site_of(sites.run(pooled(), tamper=meanwhile), GROUP).n <= site_of(inner[0], GROUP).n - 3


def test_a_total_that_one_peer_has_already_is_still_new_to_the_others():
    frames = tiny_sites()
    frames["s04"].loc[0, "z"] = np.nan
    sites, jobs = protected(frames), {"a": pooled(right="x"), "b": pooled()}
    runs = {
        key: Execution(settle(parse_spec(job | {"dataset": "d"}), list(frames))) for key, job in jobs.items()
    }
    steps = {key: run.advance({}) for key, run in runs.items()}

    def advance(key, until=None):
        while isinstance(step := steps[key], Round) and step.number != until:
            steps[key] = runs[key].advance(
                {n: sites._answer(n, key, t, "ana") for n, t in step.requests.items()}
            )

    advance("a", FIRST_SUM - 1)
    sites._answer("s00", "a", steps["a"].requests["s00"], "ana")
    advance("b", FIRST_SUM - 1)
    advance("a")
    advance("b")
    assert site_of(steps["a"], GROUP).n - site_of(steps["b"], GROUP).n >= 3
