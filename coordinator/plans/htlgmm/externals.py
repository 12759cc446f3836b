"""Each external study's reduced model, as coefficients for columns of the main design."""

from collections.abc import Collection

import numpy as np

from coordinator.design.agreement import Agreement
from coordinator.design.rounds import agree_design
from coordinator.plan import Sites, Steps
from coordinator.policy_costs import warn_of_scaled_errors
from coordinator.published import Figures, is_intercept, read_figures
from protocol.errors import SpecError, TooFewSitesError
from protocol.formula.parser import parse_formula
from protocol.methods.externals import PublishedStudy
from protocol.methods.fit import FitModel
from protocol.methods.htlgmm import AdjustedStudy, HtlgmmSpec, ReducedFit
from protocol.wording import quoted

_ADVICE = (
    "Its other coefficients are adjusted for that term. Add the term to the formula or, if it is only a "
    "design variable of that study, leave it out of `coefficients`."
)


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
            f"{study.name!r} must give each term once, and one at least that is not a design term."
        )
    return _reduced(figures, shared)


def live_fit(
    spec: HtlgmmSpec, study: AdjustedStudy, main: Agreement, own: Collection[int], site: Sites
) -> Steps[ReducedFit | None]:
    """The site needs only the columns of its own terms. None if it was left out."""
    model = main.design.model
    origins = dict.fromkeys(main.origins[j] for j in main.columns_named(study.terms))
    terms = [model.formula.terms[origin] for origin in origins if origin is not None]
    adjusted = parse_formula(" + ".join([f"`{model.formula.response.column}` ~ 1", *study.design])).terms
    formula = model.formula.model_copy(update={"terms": tuple(dict.fromkeys([*terms, *adjusted]))})
    # The same reference levels and event make its coefficients mean what the main site's would.
    references = {
        f.column: list(levels.values())[:1]
        for f, levels in main.levels.items()
        if f.column in formula.columns
    }
    try:
        agreement = yield from agree_design(formula, model.outcome, references, site, least_sites=1)
    except TooFewSitesError:
        return None
    # A reduced model leaves covariates out, so only its sandwich is a valid covariance.
    fits = yield from site.ask_all(FitModel(design=agreement.design, family=spec.family, variance="robust"))
    if not (fit := fits.get(study.site)):
        return None
    warn_of_scaled_errors(agreement.facts, site)
    places = {column.parts: j for j, column in enumerate(main.design.columns) if j != 0 and j not in own}
    sharable = {
        k: places[c.parts]
        for k, c in enumerate(agreement.design.columns)
        if c.parts in places and (agreement.origins[k] or 0) < len(terms)
    }
    shared = {position: column for position, column in sharable.items() if position not in fit.lost}
    if lost := [agreement.design.names[position] for position in sharable if position in fit.lost]:
        site.note(study.site, code="terms_lost", reason=f"it cannot estimate {quoted(lost)}")
    if not shared:
        site.exclude(study.site, "terms_lost", "it can estimate none of the terms that it would share")
        return None
    return _reduced(
        Figures(agreement.design.names, np.array(fit.coefficients), np.array(fit.covariance), True), shared
    )


def _reduced(figures: Figures, shared: dict[int, int]) -> ReducedFit:
    kept = figures.subset(list(shared))
    return ReducedFit(
        columns=tuple(shared.values()),
        estimates=kept.estimates.tolist(),
        covariance=kept.covariance.tolist(),
        complete=kept.complete,
    )
