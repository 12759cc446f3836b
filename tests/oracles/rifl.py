"""RIFL as the paper states it: a grid over ρ, and a general clique library. Slow, and easy to check."""

import itertools

import networkx as nx
import numpy as np
from scipy.stats import norm


def voting_graph(statistics, sites, threshold):
    graph = nx.empty_graph(sites)
    pairs = itertools.combinations(range(sites), 2)
    graph.add_edges_from(pair for pair, value in zip(pairs, statistics, strict=True) if value <= threshold)
    return graph


def clique_number(graph):
    return max(map(len, nx.find_cliques(graph)))


def prevailing_sets(statistics, sites, threshold, majority=0.5):
    """(14) to (17)."""
    graphs = (voting_graph(row, sites, threshold) for row in statistics)
    return [
        [site for site in graph if graph.degree[site] + 1 > majority * sites]
        for graph in graphs
        if clique_number(graph) > majority * sites
    ]


def intervals(sets, estimates, errors, alpha=0.05):
    """(18)."""
    z = norm.isf((alpha - alpha / 20) / 2)
    found = []
    for members in sets:
        precision = sum(1 / errors[site] ** 2 for site in members)
        centre = sum(estimates[site] / errors[site] ** 2 for site in members) / precision
        found.append((centre - z / precision**0.5, centre + z / precision**0.5))
    return found


def grid_search(statistics, sites, unshrunk, step=0.025):
    """Section 3.3: raise ρ from 1/12 until a tenth of the resamples have a majority."""
    for rho in np.arange(1 / 12, 2, step):
        sets = prevailing_sets(statistics, sites, rho * unshrunk)
        if len(sets) >= len(statistics) / 10:
            return rho, sets
    raise AssertionError("no ρ gives a majority")
