"""Line a model's coefficients up with the columns that the sites have agreed."""

import re
from dataclasses import replace

import numpy as np

from compute.arrays import Floats
from coordinator.design.agreement import Agreement, match_name
from coordinator.design.coding import ONES, expand_terms
from coordinator.design.levels import Levels
from coordinator.plan import Sites
from protocol.errors import DataError, SpecError
from protocol.formula.terms import Factor
from protocol.methods.scoring import ScoringModel
from protocol.spelling import INTERCEPT, intercept_owner, level_key
from protocol.wording import did_you_mean, quoted

_LEVEL = re.compile(r"(?:^|:)([^:]+?)\[(T\.)?(.*?)\](?=:|$)")


def as_in_model(agreement: Agreement, model: ScoringModel, sites: Sites) -> Agreement:
    """With the model's own levels and references, which the sites may lack."""
    formula = agreement.design.model.formula
    levels = {
        factor: _model_levels(factor, agreement.levels[factor], model, sites)
        for factor in formula.covariates
        if factor in agreement.levels
    }
    is_cox = model.family == "cox"
    by_term = expand_terms(formula.terms, levels, spans_constant=formula.intercept or is_cox)
    leading = [(None, ONES)] if formula.intercept and not is_cox else []
    origins, columns = zip(*leading, *((k, c) for k, own in enumerate(by_term) for c in own), strict=True)
    design = agreement.design.model_copy(update={"columns": columns})
    return replace(agreement, design=design, origins=origins, levels={**agreement.levels, **levels})


def coefficients_by_site(agreement: Agreement, model: ScoringModel, sites: Sites) -> dict[str, Floats]:
    """For the design's columns. A model with an intercept for each site can be scored only at those."""
    names, given = agreement.design.names, model.coefficients or {}
    own = {site: value for term, value in given.items() if (site := intercept_owner(term))}
    shared = np.full(len(names), np.nan)
    for term, value in given.items():
        if intercept_owner(term) and INTERCEPT in names:
            continue
        if (place := match_name(term, names)) is None:
            hint = did_you_mean(term, names) or f" Its terms at the sites are {quoted(names)}."
            raise SpecError(
                f"The model has a coefficient for {term!r}, but its formula gives no such term.{hint}"
            )
        if not np.isnan(shared[place]):
            raise SpecError(f"The model has two coefficients for {names[place]!r}.")
        shared[place] = value
    is_by_site = bool(own) or (model.origin is not None and INTERCEPT not in given)
    if lacking := [
        name for name in np.array(names)[np.isnan(shared)] if not (is_by_site and name == INTERCEPT)
    ]:
        raise SpecError(f"The model has no coefficient for {quoted(map(str, lacking))}. Give one, if only 0.")
    if np.isnan(shared[0]):
        for name in [name for name in sites.active if name not in own]:
            sites.exclude(
                name, "no_intercept", "the model has an intercept for each site, and gives none for this one"
            )
    return {name: np.append(own[name], shared[1:]) if name in own else shared for name in sites.active}


def _model_levels(factor: Factor, found: Levels, model: ScoringModel, sites: Sites) -> Levels:
    """Unless the model lists them, the reference is the one level that has no coefficient."""
    listed = next((own for name, own in model.levels.items() if match_name(name, [factor.column]) == 0), None)
    named = [
        (bool(mark), label)
        for term in model.coefficients or ()
        for name, mark, label in _LEVEL.findall(term)
        if match_name(name, [factor.name]) == 0
    ]
    compared = {level_key(label): label for is_compared, label in named if is_compared}
    plain = {level_key(label): label for is_compared, label in named if not is_compared}
    if listed:
        levels = {level_key(label): label for label in listed}
        levels |= {key: label for key, label in (plain | compared).items() if key not in levels}
    elif plain and not compared:
        levels = plain
    else:
        others = [pair for pair in (plain | found).items() if pair[0] not in compared]
        if len(others) > 1:
            raise DataError(
                f"The sites have {quoted(label for _, label in others)} in {factor.column!r}, and the model "
                f"has a coefficient for none of them. Only the reference may lack one. Name the others as in "
                f"{f'{factor.name}[T.{others[1][1]}]'!r}, or leave those patients out with `where`."
            )
        levels = dict(others or [("", "")]) | compared
    if unknown := [label for key, label in found.items() if key not in levels]:
        raise DataError(
            f"The model does not know {quoted(unknown)} in {factor.column!r}, which some sites have. Leave "
            "those patients out with `where`, or ask the operators to `recode` the column."
        )
    if absent := [label for key, label in levels.items() if key and key not in found]:
        sites.warn(
            "level_not_validated",
            f"No site has {quoted(absent)} in {factor.column!r}, so the figures say nothing of such "
            "patients. If they should have, check the spelling.",
        )
    return levels
