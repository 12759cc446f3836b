"""The fixed-point words, the table of labels, and a site's own intercept."""

import random
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

from compute.pooled.own_intercept import best_intercept
from protocol.limits import MAX_SITES
from protocol.methods.pooled import LikelihoodValue
from protocol.secure.words import Section, pack, shape_of, summary_sections, summed, unpack
from site_agent.guards.joint.label_table import WIDTH, labels_in, table_of


@pytest.mark.parametrize("seed", range(5))
def test_packed_numbers_add_up_one_by_one_at_the_limit_of_sites(seed):
    rng, widths = random.Random(seed), {"a": 2, "b": 40, "c": 3}
    edges = {name: 2 ** (8 * width - 9) - 1 for name, width in widths.items()}
    sites = [
        {
            name: Section(widths[name], [edge, -edge, rng.randint(-edge, edge), 0])
            for name, edge in edges.items()
        }
        for _ in range(MAX_SITES)
    ]
    expected = {name: [sum(site[name].values[k] for site in sites) for k in range(4)] for name in widths}
    assert unpack(sum(map(pack, sites)), shape_of(sites[0])) == expected
    with pytest.raises(OverflowError):
        pack({"a": Section(2, [edges["a"] + 1])})


def test_a_far_smaller_term_does_not_show_in_the_low_bits_of_a_total():
    large, small = (LikelihoodValue(rows=5, loss=loss, gradient=[0.0, -loss]) for loss in (1.0, 3.25e-20))
    total = pack(summary_sections(large)) + pack(summary_sections(small))
    found = summed(total, large)
    assert (found.rows, found.gradient[0]) == (10, 0)
    assert found.gradient[1] == pytest.approx(-1, abs=1e-15)
    exact = unpack(total, shape_of(summary_sections(large)))["numbers"][1] - 2**112
    assert abs(exact / 2**112) > 10 * 3.25e-20


@pytest.mark.parametrize("seed", range(20))
def test_a_table_of_labels_gives_their_counts_or_says_that_it_is_too_full(seed):
    rng = random.Random(seed)
    labels = [rng.getrandbits(80) for _ in range(rng.randint(0, 60))]
    sites = [{label: rng.randint(1, 10**6) for label in labels if rng.random() < 0.4} for _ in range(5)]

    def total(buckets):
        sections = [{"t": Section(WIDTH, table_of(site, buckets))} for site in sites]
        return labels_in(unpack(sum(map(pack, sections)), shape_of(sections[0]))["t"])

    expected = sum(map(Counter, sites), Counter())
    assert total(400) == expected
    assert total(4) in (expected, None)


@pytest.mark.parametrize("seed", range(10))
def test_the_logistic_intercept_is_the_root_of_its_score(seed):
    rng = np.random.default_rng(seed)
    eta, y = rng.normal(20, 1 + 3 * seed, 7), np.array([1.0, 0, *rng.integers(0, 2, 5)])
    root = brentq(lambda shift: expit(eta + shift).sum() - y.sum(), -300, 300, xtol=1e-13)
    assert expit(eta + best_intercept("binomial", eta, y)) == pytest.approx(expit(eta + root), abs=1e-9)
    assert best_intercept("binomial", eta, 0 * y) is best_intercept("poisson", eta, 0 * y) is None
