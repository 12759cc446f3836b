"""`survival`: agree the groups and the times, and have each site count its rows by both."""

import itertools
import math

from coordinator.design.agreement import Agreement
from coordinator.design.knots import ask_distribution
from coordinator.design.rounds import agree_design
from coordinator.plan import Plan, Sites, Steps
from coordinator.plans.survival.findings import findings
from protocol.errors import DataError
from protocol.formula.parser import parse_formula
from protocol.formula.terms import Formula
from protocol.limits import MAX_CURVES
from protocol.methods.design import DesignColumn, Part
from protocol.methods.survival import SUMMED_TIMES, SurvivalSpec, TallyTimes, by_group

_FOLLOWED_SHARE = 0.9
_MOST_DEFAULT_TIMES = 8


def plan_survival(spec: SurvivalSpec, sites: Sites) -> Plan:
    formula = by_group(parse_formula(spec.formula, selection=sites.selection))
    times = spec.times or (yield from _round_times(formula, sites))
    agreement = yield from agree_design(
        formula, "survival", spec.levels, sites, least_sites=1, absorbed=False
    )
    design = agreement.design.model_copy(update={"columns": _groups(agreement)})
    if sites.group in sites.active and not SUMMED_TIMES[0] <= times[-1] <= SUMMED_TIMES[1]:
        raise DataError(
            f"For a secure sum, the last of the `times` must lie between {SUMMED_TIMES[0]:g} and "
            f"{SUMMED_TIMES[1]:,.0f}. Give the time in another unit, such as days."
        )
    task = TallyTimes(design=design, times=times)
    tables = yield from sites.ask_all(task)
    sites.require(1)
    return findings(task, tables, agreement, sites, spec.alpha)


def _groups(agreement: Agreement) -> tuple[DesignColumn, ...]:
    """Those that some site has."""
    factors = agreement.design.model.formula.covariates
    if not factors:
        return (DesignColumn(name="all"),)
    found = {cell.levels for facts in agreement.facts.values() for cell in facts.terms[0]}
    if len(found) > MAX_CURVES:
        raise DataError(
            f"The formula gives {len(found)} groups, and a job may have {MAX_CURVES}. Divide a number "
            "with cut(), as in cut(age, c(0, 65, 80, 120)), or merge levels."
        )
    levels = [agreement.levels[factor] for factor in factors]
    return tuple(
        DesignColumn(
            name=", ".join(
                f"{f.column}={own[key]}" for f, own, key in zip(factors, levels, keys, strict=True)
            ),
            parts=tuple(Part(factor=factor, level=key) for factor, key in zip(factors, keys, strict=True)),
        )
        for keys in itertools.product(*levels)
        if keys in found
    )


def _round_times(formula: Formula, sites: Sites) -> Steps[list[float]]:
    """Even steps, for as long as a tenth of the patients are still followed."""
    sites.require(1)
    distribution = yield from ask_distribution(formula.response, sites, "the `times`")
    if (last := distribution.quantile(_FOLLOWED_SHARE) * (1 + 1e-9)) <= 0:
        raise DataError(f"Nearly all times in {formula.response.name!r} are zero or less.")
    exponent = math.floor(math.log10(last / _MOST_DEFAULT_TIMES))
    size = next(k for k in (1, 2, 5, 10) if last / (k * 10.0**exponent) < _MOST_DEFAULT_TIMES + 1)
    return [float(f"{size * k}e{exponent}") for k in range(1, int(last / (size * 10.0**exponent)) + 1)]
