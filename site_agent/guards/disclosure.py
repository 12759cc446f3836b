"""Disclosure control: the rules that a model's rows must meet before any summary of them leaves."""

from compute.tally import Tally
from protocol.formula.terms import Factor, Term
from site_agent.guards.faults import SiteFault
from site_agent.guards.policy import Policy
from site_agent.rows.profile import Profile, within_arms


def rare_factors(policy: Policy, profile: Profile) -> tuple[Factor, ...]:
    """A penalised model has many rare columns, and can do without those that break a rule."""
    rare = []
    for factor in (f for f in profile.model.formula.covariates if f in profile.numbers):
        try:
            check_values(policy, profile.numbers[factor], factor.name)
            for term in within_arms([Term(factors=(factor,))], profile.model):
                _check_groups(policy, profile, term)
        except SiteFault:
            rare.append(factor)
    return tuple(rare)


def check_rows(policy: Policy, profile: Profile) -> None:
    if profile.rows < policy.min_rows:
        raise SiteFault("min_rows")
    formula = profile.model.formula
    check_parameters(policy, profile, len(formula.terms) + (formula.intercept and not formula.event))
    for factor, counts in profile.levels.items():
        if len(counts) > policy.max_levels:
            raise SiteFault("max_levels", factor.name)
        if min(counts.values()) < policy.min_cell:
            raise SiteFault("min_cell", factor.name)
    for factor, tally in profile.numbers.items():
        check_values(policy, tally, factor.name)
    outcome = Term(factors=(formula.response,))
    for term in (*formula.terms, *within_arms((*formula.terms, outcome), profile.model)):
        if len(term.factors) > 1:
            _check_groups(policy, profile, term)


def _check_groups(policy: Policy, profile: Profile, term: Term) -> None:
    for _, tally in sorted(profile.groups[term].items()):
        if tally.rows < policy.min_cell:
            raise SiteFault("min_cell", term.name)
        check_values(policy, tally, term.name)


def check_parameters(policy: Policy, profile: Profile, parameters: int) -> None:
    if not profile.model.penalised and parameters > policy.max_parameter_share * profile.rows + 1e-9:
        raise SiteFault("max_parameter_share")


def check_leverage(policy: Policy, largest: float) -> None:
    """Columns that pass one by one can still single out a row together, as two that differ in one row do."""
    if largest > policy.max_row_share + 1e-9:
        raise SiteFault("max_row_share")


def check_values(policy: Policy, tally: Tally, name: str) -> None:
    """The tally has counted up to `min_cell` values. With more, enough rows are off the commonest."""
    if tally.low == tally.high:
        return
    if tally.counts and tally.rows - max(tally.counts.values()) < policy.min_cell:
        raise SiteFault("min_cell", name)
    # A lone outlier holds (n − 1)/n of the squares about the mean, so that is the share to compare with.
    furthest = max(tally.high - tally.mean, tally.mean - tally.low)
    if furthest**2 > policy.max_row_share * tally.squares * (1 - 1 / tally.rows) * (1 + 1e-9):
        raise SiteFault("max_row_share", name)


def check_weights(policy: Policy, share: float) -> None:
    """A weighted sum in which one row has nearly all the weight is that row."""
    if share > policy.max_row_share:
        raise SiteFault("max_row_share", "the weights")
