"""Complete a model's rows, several times over."""

import hashlib
from collections.abc import Iterator

import numpy as np

from compute.arrays import Floats, Ints
from compute.imputation.rows.chained import Equations, Variable
from compute.imputation.rows.completed import Completed
from compute.seeds import random_stream
from protocol.formula.terms import Factor
from protocol.methods.design import Design, Standardised
from site_agent.rows.incomplete.gaps import Gaps
from site_agent.rows.models.design_matrix import build_sample, standardise


def complete(gaps: Gaps, design: Design, scales: Standardised | None, count: int, seed: int) -> Completed:
    first, fillings = None, []
    for drawn in _imputations(gaps, design, count, seed) if gaps.missing else [{}]:
        sample = build_sample(gaps.filled(drawn), design)
        sample = standardise(sample, scales) if scales else sample
        first = first or sample
        fillings.append(sample.x[gaps.incomplete])
    assert first
    return Completed(first, gaps.incomplete, fillings)


def _imputations(gaps: Gaps, design: Design, count: int, seed: int) -> Iterator[dict[Factor, Floats]]:
    """Drawn for the rows in the order of their values, so that the file's order has no bearing."""
    frame, formula = gaps.frame, design.model.formula
    ranks = np.array([_ranks(gaps, factor) for factor in (*frame.numbers, *frame.categories)])
    order = np.lexsort(ranks)
    # An asker who knew the draws would have sums of the rows under any number of known random weights.
    # The ranks are as hard to guess as the rows, and the same in any units.
    secret = hashlib.sha256(ranks[:, order].astype("<i8").tobytes()).hexdigest()
    factors, none = formula.covariates, np.zeros(frame.rows, np.bool_)
    equations = Equations(
        [
            Variable(gaps.values(f)[order], gaps.missing.get(f, none)[order], f in frame.categories)
            for f in factors
        ],
        gaps.outcome_features(design.event or "1")[:, order],
        [list(map(factors.index, term.factors)) for term in formula.terms if len(term.factors) > 1],
    )
    back = {factor: np.argsort(order[mask[order]]) for factor, mask in gaps.missing.items()}
    for filled in equations.imputations(count, random_stream(seed, "imputation", count, secret)):
        yield {factors[j]: values[back[factors[j]]] for j, values in filled.items()}


def _ranks(gaps: Gaps, factor: Factor) -> Ints:
    """Equal values share one, and a gap has −1."""
    ranks = np.unique(gaps.values(factor), return_inverse=True)[1]
    return np.where(gaps.missing.get(factor, False), -1, ranks)
