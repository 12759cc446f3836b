"""Each external study's reduced model, as coefficients for columns of the main design."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from coordinator.design.agreement import Agreement
from coordinator.design.coding import ONES
from coordinator.design.restriction import Combination, Restriction, in_columns, vanishing
from coordinator.design.rounds import agree_design
from coordinator.inference.published import Figures, is_intercept, read_figures
from coordinator.plan import Sites, Steps
from coordinator.policy_costs import warn_of_scaled_errors
from protocol.errors import SpecError, TooFewSitesError
from protocol.formula.parser import parse_formula
from protocol.formula.terms import Formula
from protocol.methods.externals import PublishedStudy
from protocol.methods.fit import FitModel, ModelFit
from protocol.methods.htlgmm import AdjustedStudy, HtlgmmSpec, ReducedFit
from protocol.wording import quoted

_ROUNDING = 1e-24
_ADVICE = (
    "Its other coefficients are adjusted for that term. Add the term to the formula or, if it is only a "
    "design variable of that study, leave it out of `coefficients`."
)


def with_intercept(agreement: Agreement) -> Agreement:
    """A Cox design gains a column of ones, for the constants that its baseline hazard absorbs."""
    if agreement.origins[0] is None:
        return agreement
    design = agreement.design.model_copy(update={"columns": (ONES, *agreement.design.columns)})
    return replace(agreement, design=design, origins=(None, *agreement.origins))


def published_fit(study: PublishedStudy, main: Agreement, own: Collection[int], sites: Sites) -> ReducedFit:
    figures, columns = read_figures(study, sites), {}
    for position, term in enumerate(figures.terms):
        try:
            columns[position] = 0 if is_intercept(term) else main.find_one(term)
        except SpecError as error:
            raise SpecError(f"In the external study {study.name!r}: {error} {_ADVICE}") from None
    shared = {position: column for position, column in columns.items() if column != 0 and column not in own}
    if not shared or len(set(shared.values())) < len(shared):
        raise SpecError(
            f"{study.name!r} must give each term only once, and at least one term that is not in `design`."
        )
    given = set(shared.values())
    terms = {main.origins[j] for j in given}
    if missing := [j for j in main.slopes if main.origins[j] in terms and j not in given and j not in own]:
        sites.warn(
            "study_lacks_level",
            f"{study.name!r} gives no coefficient for {quoted(main.design.names[j] for j in missing)}. The "
            "analysis assumes that the study had no such patients, or gave them a coefficient that it did "
            "not publish. If it counted them in its reference level, merge those levels at the main site "
            "too.",
        )
    return _reduced(figures, shared, [{j: 1.0} for j in missing])


def live_fit(
    spec: HtlgmmSpec, study: AdjustedStudy, main: Agreement, own: Collection[int], site: Sites
) -> Steps[ReducedFit | None]:
    """The site needs only the columns of its own terms. None if it was left out."""
    model = main.design.model
    origins = dict.fromkeys(main.origins[j] for j in main.columns_named(study.terms))
    terms = [model.formula.terms[origin] for origin in origins if origin is not None]
    adjusted = parse_formula(
        " + ".join([f"`{model.formula.response.column}` ~ 1", *study.design]), selection=site.selection
    ).terms
    formula = model.formula.model_copy(update={"terms": tuple(dict.fromkeys([*terms, *adjusted]))})
    try:
        agreement = yield from agree_design(
            formula, model.outcome, _references(main, formula), site, least_sites=1, any_reference=True
        )
    except TooFewSitesError:
        return None
    agreement = _without_repeats(study.site, agreement)
    # A reduced model leaves covariates out, so only its sandwich is a valid covariance.
    fits = yield from site.ask_all(FitModel(design=agreement.design, family=spec.family, variance="robust"))
    if not (fit := fits.get(study.site)):
        return None
    warn_of_scaled_errors(agreement.facts, site)
    offered = [k for k in agreement.slopes if (agreement.origins[k] or 0) < len(terms)]
    return _matched(study.site, agreement, fit, offered, main, own, site)


def _references(main: Agreement, formula: Formula) -> dict[str, list[str]]:
    """The same event and, where the study has them, reference levels make its coefficients the main's."""
    return {
        factor.column: list(levels.values())[: 1 if factor in formula.outcomes else None]
        for factor, levels in main.levels.items()
        if factor.column in formula.columns
    }


def _matched(
    name: str,
    study: Agreement,
    fit: ModelFit,
    offered: Collection[int],
    main: Agreement,
    own: Collection[int],
    site: Sites,
) -> ReducedFit | None:
    """The study's `offered` columns, in a reduced model that means at the main site what it does there."""
    names, columns = study.design.names, study.design.columns
    places = {main.design.columns[j].parts: j for j in main.slopes if j not in own}
    sharable = {k: places[columns[k].parts] for k in offered if columns[k].parts in places}
    shared = {k: j for k, j in sharable.items() if k not in fit.lost}
    zeros = vanishing(main, _restriction(name, study), _within(main, study))
    lost = {k: j for k, j in sharable.items() if k in fit.lost}
    if tangled := [names[k] for k, j in lost.items() if fit.lost[k] == "collinear" and j not in zeros]:
        reason = (
            f"{quoted(tangled)} is collinear with other terms there, which changes what their coefficients "
            "mean"
        )
        site.exclude(name, "terms_lost", f"{reason}; take it out of the study's `terms`")
        return None
    if not shared:
        site.exclude(name, "terms_lost", "it can estimate none of the terms that it would share")
        return None
    unshared = {j: {j: 1.0} for j in lost.values()} | zeros
    recoded = in_columns(main, (columns[k] for k in offered if k not in sharable))
    # What the main site's own columns span is adjusted for already.
    adjusted = [each for each in (*unshared.values(), *recoded) if not each.keys() <= {0, *own}]
    if absent := [main.design.names[j] for j in sorted(unshared) if j not in own]:
        site.note(name, code="terms_lost", reason=f"it cannot estimate {quoted(absent)}")
    return _reduced(
        Figures(names, np.array(fit.coefficients), np.array(fit.covariance), True), shared, adjusted
    )


def _restriction(name: str, study: Agreement) -> Restriction:
    numbers = {
        parts[0].factor: study.moments(name, k)
        for k in study.slopes
        if len(parts := study.design.columns[k].parts) == 1 and parts[0].level is None
    }
    return Restriction(
        {factor: list(levels) for factor, levels in study.levels.items()},
        {f: cell.mean for f, cell in numbers.items() if cell.squares <= _ROUNDING * cell.rows * cell.mean**2},
    )


def _without_repeats(name: str, study: Agreement) -> Agreement:
    """Among men `male:age` repeats `age`, and the site's fit might keep either."""
    first, study = int(study.origins[0] is not None), with_intercept(study)
    zeros = vanishing(study, _restriction(name, study), study.slopes)
    kept = [k for k in range(first, len(study.origins)) if zeros.get(k, {}).keys() <= {0, k}]
    design = study.design.model_copy(update={"columns": tuple(study.design.columns[k] for k in kept)})
    return replace(study, design=design, origins=tuple(study.origins[k] for k in kept))


def _within(main: Agreement, study: Agreement) -> list[int]:
    """The main columns that are made of the study's covariates alone."""
    known = set(study.design.model.formula.covariates)
    return [j for j in main.slopes if all(part.factor in known for part in main.design.columns[j].parts)]


def _reduced(figures: Figures, shared: dict[int, int], adjusted: Iterable[Combination]) -> ReducedFit:
    kept = figures.subset(list(shared))
    return ReducedFit(
        columns=tuple(shared.values()),
        estimates=kept.estimates.tolist(),
        covariance=kept.covariance.tolist(),
        complete=kept.complete,
        adjusted=tuple(adjusted),
    )
