"""Disclosure control: the rules that a model's rows must meet before any summary of them is computed."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from compute.arrays import Floats
from compute.regression.safeguards import largest_leverage
from compute.regression.sample import Sample
from protocol.formula import Term
from site_agent.faults import SiteFault
from site_agent.model_frame import ModelFrame
from site_agent.policy import Policy


def withhold_rare(policy: Policy, frame: ModelFrame) -> ModelFrame:
    """A penalised model has many rare columns, and can do without those that break a rule."""
    numbers, withheld = dict(frame.numbers), []
    for factor in (f for f in frame.model.formula.covariates if f in numbers):
        try:
            check_values(policy, numbers[factor], factor.name)
            for term in _within_arms([Term(factors=(factor,))], frame):
                _check_groups(policy, frame, term)
        except SiteFault:
            numbers[factor] = np.zeros(frame.rows)
            withheld.append(factor.name)
    return replace(frame, numbers=numbers, withheld=tuple(withheld))


def check_rows(policy: Policy, frame: ModelFrame) -> None:
    if frame.rows < policy.min_rows:
        raise SiteFault("min_rows")
    formula = frame.model.formula
    check_parameters(policy, frame, len(formula.terms) + (formula.intercept and not formula.event))
    for factor, categories in frame.categories.items():
        if len(categories.keys) > policy.max_levels:
            raise SiteFault("max_levels", factor.name)
        if np.bincount(categories.codes).min() < policy.min_cell:
            raise SiteFault("min_cell", factor.name)
    for factor, values in frame.numbers.items():
        check_values(policy, values, factor.name)
    outcome = Term(factors=(formula.response,))
    for term in (*formula.terms, *_within_arms((*formula.terms, outcome), frame)):
        if len(term.factors) > 1:
            _check_groups(policy, frame, term)


def _within_arms(terms: Iterable[Term], frame: ModelFrame) -> list[Term]:
    """Each arm gets a model of its own, so a treatment is as good as crossed with every term."""
    treatment = frame.model.treatment
    if treatment is None or treatment not in frame.categories:
        return []
    return [Term.model_construct(factors=(*term.factors, treatment)) for term in terms]


def _check_groups(policy: Policy, frame: ModelFrame, term: Term) -> None:
    for group in frame.groups(term):
        if group.values.size < policy.min_cell:
            raise SiteFault("min_cell", term.name)
        check_values(policy, group.values, term.name)


def check_parameters(policy: Policy, frame: ModelFrame, parameters: int) -> None:
    if not frame.model.penalised and parameters > policy.max_parameter_share * frame.rows + 1e-9:
        raise SiteFault("max_parameter_share")


def check_design(policy: Policy, sample: Sample) -> None:
    """Columns that pass one by one can still single out a row together, as two that differ in one row do."""
    x, treated = sample.x, sample.treated
    fitted = [x] if treated is None else [x[rows] for rows in (treated, ~treated) if rows.any()]
    if max(map(largest_leverage, fitted)) > policy.max_row_share + 1e-9:
        raise SiteFault("max_row_share")


def check_values(policy: Policy, values: Floats, name: str) -> None:
    # If all but a few rows share one value, it is the median of any sample twice as large as those few.
    head = np.sort(values[: 2 * policy.min_cell + 1])
    others = np.count_nonzero(values != head[head.size // 2])
    if others == 0:
        return
    if others < policy.min_cell:
        raise SiteFault("min_cell", name)
    # A lone outlier holds (n − 1)/n of the squares about the mean, so that is the share to compare with.
    squares = (values - values.mean()) ** 2
    if squares.max() > policy.max_row_share * squares.sum() * (1 - 1 / values.size) * (1 + 1e-9):
        raise SiteFault("max_row_share", name)


def check_weights(policy: Policy, share: float) -> None:
    """A weighted sum in which one row has nearly all the weight is that row."""
    if share > policy.max_row_share:
        raise SiteFault("max_row_share", "the weights")
