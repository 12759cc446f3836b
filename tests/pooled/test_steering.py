"""A made-up study gains nothing from an expression, an external term or a missing variance."""

import json

import numpy as np
import pytest

from tests.consortia import site_of
from tests.disclosure.ways import WAYS, attempt, consortium_with, patients

FAMILIES = pytest.mark.parametrize("way", ["pooled logistic", "pooled Poisson", "pooled Cox"])
PAPER = {"name": "paper", "coefficients": {"f": 1.0}, "se": [1e-6]}
STEEP = {
    "an expression": {"externals": [PAPER | {"map": {"f": "(age / 60)^3"}}]},
    "an external term": {
        "external_terms": ["u"],
        "externals": [PAPER | {"map": {"f": {"age": 1, "u": -59}}}, PAPER | {"name": "u", "map": {"f": "u"}}],
    },
    "no variance": {"externals": [{"name": "paper", "coefficients": {"age": 60.0}, "n": 10**12}]},
}


def points(sites):
    return [e.task["point"] for e in sites.exchanges if "point" in e.task and "code" not in e.reply]


@FAMILIES
@pytest.mark.parametrize("fields", STEEP.values(), ids=STEEP)
def test_no_new_field_steers_a_fit_to_a_step(way, fields):
    sites = consortium_with(patients())
    assert attempt(sites, WAYS[way].job("age + weight") | fields | {"sites": ["h"]}) is None
    assert sites.exchanges[-1].reply["code"] in ("max_steepness", "min_effective_rows")
    assert np.abs(points(sites)).max() < 6


@FAMILIES
@pytest.mark.parametrize("gap", [1e-3, 1e-5, 1e-6, 0])
def test_two_columns_that_nearly_agree_cannot_be_played_against_each_other(way, gap):
    """The rows leave their difference open, so a study alone would set one patient's prediction."""
    rows = patients().assign(copy=lambda rows: rows.age + gap * (rows.index == 7))
    study = {"name": "paper", "coefficients": {"copy": 5e4}, "se": [1.0]}
    sites = consortium_with(rows)
    result = sites.run(WAYS[way].job("age + copy") | {"externals": [study], "sites": ["h"]})
    assert result.estimates[-1].estimate == pytest.approx(5e4)
    assert max(abs(point[-1] - point[-2]) for point in points(sites)) < 1e-3


@FAMILIES
def test_the_search_stays_at_the_coordinator(way):
    def asked(**fields):
        sites = consortium_with(patients())
        result = sites.run(WAYS[way].job("age + weight") | fields | {"sites": ["h"]})
        assert site_of(result, "h").status == "used"
        return sites

    plain = asked(externals=[{"name": "paper", "coefficients": {"age": 0.04}, "se": [0.005]}])
    curved = asked(
        external_terms=["secret"],
        externals=[
            PAPER | {"coefficients": {"f": np.exp(2)}, "se": [1.8], "map": {"f": "exp(50 * age)"}},
            PAPER | {"name": "other", "se": [0.1], "map": {"f": "age / secret"}},
        ],
    )
    assert len(points(curved)) <= len(points(plain)) + 1
    assert {len(point) for point in points(curved)} == {len(points(plain)[0])}
    assert "secret" not in json.dumps([e.task for e in curved.exchanges])
