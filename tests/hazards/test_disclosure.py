"""Ways to read a patient from sums weighted by ranks. Each works with no policy, and not with the default."""

import numpy as np
import pytest

import fedinfer
from coordinator.hazards import rounds
from protocol.methods.design import Design, Standardised
from protocol.methods.hazards import SumOwnTrends, SumTrends
from tests.consortia import hospital
from tests.disclosure.ways import attempt
from tests.guarded import Guarded
from tests.secure.groups import protected


def job(right):
    return {"method": "pooled", "family": "cox", "formula": f"Surv(time, died) ~ {right}"}


def site_after(rows, right, guarded=True):
    """The site `h`, and the fields of a task for it in the data's own units."""
    sites = Guarded({"h": rows})
    sites.load("h", rows, guarded)
    attempt(sites, job(right))
    design = Design.model_validate(sites.exchanges[-1].task["design"])
    size = len(design.columns)
    return sites, {"design": design, "standardised": Standardised.of([0] * size, [1] * size)}


def sums_at_zero(rows, right, guarded):
    sites, about = site_after(rows, right, guarded)
    reply = sites.ask("h", SumTrends(**about, point=[0] * len(about["design"].columns)), "pooled")
    return np.array(reply["scores"]), np.array(reply["informations"]), reply.get("withheld", [])


def registry(events=60):
    """Everyone who survives is followed to the same day."""
    rows = hospital(0, 600).sort_values("time", ignore_index=True)
    return rows.assign(died=1 * (rows.index < events), time=rows.time.where(rows.index < events, 99))


@pytest.mark.parametrize(
    ("right", "weights"), [("rare + x", [1, 0]), ("common + x", [-1, 0]), ("one + other", [1, -1])]
)
def test_the_rank_of_the_one_event_in_a_group(right, weights):
    rows = registry()
    rare, half = rows.index.isin([17, *range(300, 310)]), rows.index % 2 == 0
    rows = rows.assign(rare=1 * rare, common=1 * ~rare, one=1 * (half | rare), other=1 * half)
    scores, _, _ = sums_at_zero(rows, right, guarded=False)
    assert round(60 * (scores[1] @ weights + 0.5) - 0.5) == 17
    scores, informations, (column,) = sums_at_zero(rows, right, guarded=True)
    assert weights[column]
    assert not scores[1, column]
    assert not informations[1:, column].any()
    assert scores[1, 1 - column]


@pytest.mark.parametrize(("events", "withheld"), [(1, [1]), (2, [1]), (4, [])])
def test_a_level_needs_three_events_at_a_sites_own_fit_too(events, withheld):
    rows = registry().assign(
        rare=lambda rows: 1 * rows.index.isin([*range(20, 20 + events), *range(300, 320)])
    )
    sites, about = site_after(rows, "x + rare")
    reply = sites.ask("h", SumOwnTrends(**about), "meta")
    assert reply.get("withheld", []) == withheld
    assert (reply["scores"][1][1] == 0) == bool(withheld)


def test_the_one_event_of_the_only_stratum_in_which_a_flag_varies():
    rows = registry().assign(ward=lambda rows: np.where(rows.index % 2, "a", "b"))
    rows.loc[[17, *range(300, 340)], "ward"] = "c"
    rows["flag"] = np.where(rows.ward == "c", rows.index % 2, rows.ward == "a")
    scores, _, _ = sums_at_zero(rows, "flag + strata(ward)", guarded=False)
    assert 60 * (scores[1, 0] / scores[0, 0] + 0.5) - 0.5 == pytest.approx(17)
    assert sums_at_zero(rows, "flag + strata(ward)", guarded=True)[2] == [0]


def test_the_value_of_one_among_three_events():
    """The three sums give each risk set's variance, and two of those differ by the patient who died."""
    rows = registry(3).assign(time=lambda rows: rows.index + 1.0)
    _, informations, _ = sums_at_zero(rows, "x", guarded=False)
    first, second, _ = np.linalg.solve(np.vander([-1 / 3, 0, 1 / 3], 3, True).T, informations[:, 0, 0])
    distance = ((600 * first - 599 * second) * 599 / 600) ** 0.5
    assert distance == pytest.approx(abs(rows.x[0] - rows.x.mean()))
    scores, informations, withheld = sums_at_zero(rows, "x", guarded=True)
    assert (withheld, scores[1].any(), informations[1:].any()) == ([0], False, False)


def test_the_value_of_the_one_event_that_is_not_tied():
    rows = registry().assign(time=lambda rows: rows.time.mask(rows.index < 59, 0))
    scores, _, _ = sums_at_zero(rows, "x", guarded=False)
    assert 2 * scores[1, 0] + scores[0, 0] / 60 == pytest.approx(rows.x[59] - rows.x[59:].mean())
    assert sums_at_zero(rows, "x", guarded=True)[2] == [0]


def test_points_are_bounded_and_belong_to_pooled_alone():
    sites, about = site_after(registry(), "x")
    assert sites.ask("h", SumTrends(**about, point=[40]), "pooled")["code"] == "max_steepness"
    assert sites.ask("h", SumTrends(**about, point=[0, 0]), "pooled")["code"] == "unsupported_task"
    for method in ("meta", "rifl"):
        assert sites.ask("h", SumTrends(**about, point=[0]), method)["code"] == "unsupported_task"


def with_events(counts):
    frames = {f"s{k:02}": hospital(k, 12).sort_values("time", ignore_index=True) for k in range(len(counts))}
    return {
        name: rows.assign(died=1 * (rows.index < count))
        for (name, rows), count in zip(frames.items(), counts, strict=True)
    }


def test_a_total_is_not_the_one_site_that_has_two_events(monkeypatch):
    """A lone event has the rank 0, and would add nothing."""
    frames, totals, add = with_events([2] + [1] * 10), [], rounds._total
    monkeypatch.setattr(rounds, "_total", lambda replies: totals.append(replies) or add(replies))
    fedinfer.analyze(job("x"), frames)
    protected(frames, "always").run(job("x"))
    own, (total,) = totals[0].pop("s00"), totals[1].values()
    assert not any(reply.scores[1][0] for reply in totals[0].values())
    assert total.informations[2][0][0] > 1.5 * own.informations[2][0][0]


def test_a_total_with_few_events_or_with_few_in_a_level_gives_nothing():
    rare = {name: rows.assign(flag=1 * (rows.index > 7)) for name, rows in with_events([6] * 3).items()}
    rare["s00"].loc[2, "flag"] = 1
    for frames, right in ((with_events([3] * 3), "x"), (rare, "x + flag")):
        result = protected(frames, "always").run(job(right))
        assert result.details["proportional_hazards"]["overall"] is None
        assert "too few events" in result.details["proportional_hazards"]["reason"]
        assert [site.status for site in result.sites] == ["used"]
