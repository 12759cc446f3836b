"""The rules that a model and its profile settle alone, with no memory and no choice of rows."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from compute.arrays import Ints
from compute.tally import Tally
from protocol.formula.shapes import degrees
from protocol.formula.terms import Factor, Term
from protocol.methods.design import Model
from site_agent.guards.faults import SiteFault
from site_agent.guards.policy import Policy
from site_agent.guards.selection.sums import Group
from site_agent.rows.models.profile import Profile, within_arms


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


def check_powers(policy: Policy, model: Model) -> None:
    """The sum of a high power is the largest value's power, and little else."""
    for factors in (
        *(term.factors for term in model.formula.terms),
        *((factor,) for factor in model.factors),
    ):
        powers: dict[str, float] = defaultdict(float)
        for factor in factors:
            own = factor.spline.degree if factor.spline else abs(factor.power)
            for key, degree in degrees(factor.node).items():
                powers[key] += own * degree
                if powers[key] > max(policy.max_power, 1):
                    raise SiteFault("max_power", factor.column)


def check_levels(policy: Policy, profile: Profile) -> None:
    for factor, counts in profile.levels.items():
        if len(counts) > policy.max_levels:
            raise SiteFault("max_levels", factor.name)


def check_offsets(policy: Policy, profile: Profile) -> None:
    """An offset is a coefficient of the asker's choosing, and a steep one makes a step function."""
    offsets = profile.model.formula.offsets if profile.model.outcome != "continuous" else ()
    if sum(math.sqrt(profile.numbers[f].squares / profile.rows) for f in offsets) > policy.max_steepness:
        raise SiteFault("max_steepness", *(factor.name for factor in offsets))


def rows_needed(policy: Policy, parameters: int) -> int:
    return math.ceil(parameters / policy.max_parameter_share - 1e-9)


def least_overlaps(policy: Policy, groups: Sequence[Group], functions: float) -> Ints:
    """The rows that each group, and each overlap of two, needs, with so many `functions` of one column known.

    As many sums as a group has rows would give its values. Any group gets each function's sum, and perhaps
    got its square's before. One in which a measurement is multiplied gets their products too.
    """
    plain, rich = (rows_for_moments(policy, count) for count in (2 * functions, moments_of(functions)))
    has_moments = np.array([group.has_moments for group in groups], np.bool_)
    least = np.where(has_moments[:, None] | has_moments, plain, policy.min_cell)
    has_values = np.array([group.has_values for group in groups], np.bool_)
    is_outcome = np.array([group.is_outcome for group in groups], np.bool_)
    least[np.ix_(is_outcome, ~is_outcome & ~has_values)] = 0
    np.fill_diagonal(least, np.where(has_moments, rich, plain))
    return least


def moments_of(functions: float) -> float:
    return functions * (functions + 3) / 2


def rows_for_moments(policy: Policy, moments: float) -> int:
    """A mean and a variance need only `min_cell` rows."""
    return max(policy.min_cell, math.ceil(policy.rows_per_moment * moments) + 1 if moments > 2 else 0)


def _check_groups(policy: Policy, profile: Profile, term: Term) -> None:
    for _, tally in sorted(profile.groups[term].items()):
        if tally.rows < policy.min_cell:
            raise SiteFault("min_cell", term.name)
        check_values(policy, tally, term.name)


def check_parameters(policy: Policy, rows: int, parameters: int) -> None:
    if rows < rows_needed(policy, parameters):
        raise SiteFault("max_parameter_share")


def check_values(policy: Policy, tally: Tally, name: str) -> None:
    """The tally has counted `min_cell` values or more. With more, enough rows are off the commonest."""
    if tally.low == tally.high:
        return
    if tally.counts and tally.rows - max(tally.counts.values()) < policy.min_cell:
        raise SiteFault("min_cell", name)
    # A lone outlier holds (n − 1)/n of the squares about the mean, so that is the share to compare with.
    furthest = max(tally.high - tally.mean, tally.mean - tally.low)
    if furthest**2 > policy.max_row_share * tally.squares * (1 - 1 / tally.rows) * (1 + 1e-9):
        raise SiteFault("max_row_share", name)
