import itertools

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp
from scipy.spatial.distance import squareform

from compute.rifl.graphs.cliques import critical_threshold, have_clique
from compute.rifl.graphs.voting import majority_size, maximum_clique
from compute.rifl.resampling import bonferroni_threshold, resample, screen
from tests.oracles import rifl as oracle

FIRST = np.zeros(1, dtype=np.int64)


@pytest.mark.parametrize(
    ("sites", "majority", "size"),
    [(10, 0.5, 6), (9, 0.5, 5), (10, 0.8, 9), (10, 0.79, 8), (10, 0.7, 8), (100, 0.57, 58), (3, 0.99, 3)],
)
def test_a_majority_is_strictly_more_than_the_share(sites, majority, size):
    assert majority_size(sites, majority) == size


@pytest.mark.parametrize("sites", [2, 3, 5, 9, 14, 22, 30])
def test_cliques_agree_with_networkx(sites):
    rng = np.random.default_rng(sites)
    for threshold in np.linspace(0.1, 0.97, 40):
        statistics = rng.random(sites * (sites - 1) // 2)
        graph = oracle.voting_graph(statistics, sites, threshold)
        largest = oracle.clique_number(graph)
        found = [
            have_clique(statistics[None], FIRST, sites, size, threshold)[0] for size in range(1, sites + 1)
        ]
        assert found == [size <= largest for size in range(1, sites + 1)]
        members = np.flatnonzero(maximum_clique(statistics, sites, threshold))
        assert len(members) == largest
        assert all(graph.has_edge(a, b) for a, b in itertools.combinations(members, 2))


@pytest.mark.parametrize(("sites", "degree"), [(63, 4), (64, 5), (65, 4), (130, 3.5), (200, 3)])
def test_cliques_across_bitset_words_agree_with_an_integer_program(sites, degree):
    statistics = np.random.default_rng(sites).random(sites * (sites - 1) // 2)
    threshold = 1 - degree / sites
    conflicts = nx.incidence_matrix(nx.complement(oracle.voting_graph(statistics, sites, threshold))).T
    best = milp(-np.ones(sites), constraints=LinearConstraint(conflicts, ub=1), integrality=1, bounds=(0, 1))
    assert maximum_clique(statistics, sites, threshold).sum() == round(-best.fun)


def test_the_critical_threshold_is_the_least_over_all_subsets():
    statistics = np.random.default_rng(0).random((20, 28))
    for row in statistics:
        by_pair = dict(zip(itertools.combinations(range(8), 2), row, strict=True))
        subsets = itertools.combinations(range(8), 5)
        least = min(max(by_pair[pair] for pair in itertools.combinations(subset, 2)) for subset in subsets)
        assert critical_threshold(row, 8, 5) == least


@pytest.mark.parametrize("spread", [1, 20])
@pytest.mark.parametrize(("sites", "majority"), [(4, 0.5), (7, 0.5), (10, 0.5), (10, 0.8), (13, 0.5)])
def test_screening_keeps_exactly_a_tenth_and_the_papers_sets(sites, majority, spread):
    rng = np.random.default_rng(sites)
    pairs = sites * (sites - 1) // 2
    statistics = resample(rng.exponential(spread, (2, pairs)), rng.normal(size=(2, 205, pairs)))
    screening = screen(statistics, sites, majority_size(sites, majority))
    sets = oracle.prevailing_sets(statistics, sites, screening.threshold, majority)
    assert [np.flatnonzero(row).tolist() for row in screening.prevailing] == sets
    assert len(sets) == 21
    assert (
        len(oracle.prevailing_sets(statistics, sites, np.nextafter(screening.threshold, 0), majority)) == 20
    )


def test_a_grid_search_stops_within_one_step_of_the_exact_rho():
    rng = np.random.default_rng(1)
    dissimilarities = rng.exponential(1, (2, 15))
    statistics = resample(dissimilarities, rng.normal(size=(2, 100, 15)))
    unshrunk = bonferroni_threshold(dissimilarities, 0.0025)
    rho, _ = oracle.grid_search(statistics, 6, unshrunk)
    assert rho - 0.025 < screen(statistics, 6, 4).threshold / unshrunk <= rho


@pytest.mark.parametrize("sites", [4, 9, 12, 14])
def test_among_the_largest_cliques_the_furthest_sites_are_left_out_first(sites):
    rng = np.random.default_rng(sites)
    for _ in range(20):
        statistics = rng.random(sites * (sites - 1) // 2)
        distances = squareform(statistics).sum(axis=1)
        cliques = nx.find_cliques(oracle.voting_graph(statistics, sites, 0.6))
        ranked = ((-len(clique), sorted(distances[clique], reverse=True), clique) for clique in cliques)
        assert np.flatnonzero(maximum_clique(statistics, sites, 0.6)).tolist() == sorted(min(ranked)[2])
