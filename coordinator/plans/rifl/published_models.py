"""`rifl_summaries` on published coefficient vectors, as in the paper's application (section 7)."""

from collections.abc import Sequence

import numpy as np

from compute.rifl.dissimilarity import wald_dissimilarity
from coordinator.design.agreement import find_name, match_name
from coordinator.inference.published import Figures, is_intercept, read_figures
from coordinator.plan import Findings, Sites
from coordinator.plans.rifl.details import SummariesDetails
from coordinator.plans.rifl.panel import Panel
from coordinator.plans.rifl.quantities import Quantities, vote
from protocol.errors import LimitError, SpecError
from protocol.methods.externals import PublishedStudy
from protocol.methods.rifl import RiflSummariesSpec
from protocol.spelling import INTERCEPT
from protocol.wording import listing, quoted

_MOST_TERMS = 100
_LARGEST = 1e30
_MOST_ROWS = 10**10


def vote_on_models(spec: RiflSummariesSpec, studies: Sequence[PublishedStudy], sites: Sites) -> Findings:
    figures = [read_figures(study, sites) for study in studies]
    names = _terms(figures)
    panel = _panel(studies, figures, names)

    def find(term: str) -> int:
        return find_name(_spelt(term), names, "The job names")

    quantities = Quantities.of(
        spec, names, panel.slopes if spec.terms is None else list(map(find, spec.terms)), find
    )
    bare = np.array([not own.complete for own in figures])
    for name, columns in quantities.columns.items():
        if len(columns) > 1 and (lacking := panel.named(bare & panel.voters(columns))):
            raise SpecError(
                f"{name!r} joins several terms, so it needs the `covariance` of {quoted(lacking)}."
            )
    votes = vote(quantities, panel, spec, sites)
    _warn_of_other_terms(panel, names, sites)
    details = SummariesDetails(terms=votes.described(spec), without_covariance=panel.named(bare))
    return votes.findings(spec, details)


def _spelt(term: str) -> str:
    return INTERCEPT if is_intercept(term) else term.strip()


def _terms(figures: Sequence[Figures]) -> list[str]:
    """Of all studies, as the first to have each spells it."""
    names: list[str] = []
    for term in (_spelt(term) for own in figures for term in own.terms):
        if match_name(term, names) is None:
            names.append(term)
        if len(names) > _MOST_TERMS:
            raise LimitError(f"The studies may have at most {_MOST_TERMS} terms between them.")
    return names


def _panel(studies: Sequence[PublishedStudy], figures: Sequence[Figures], names: Sequence[str]) -> Panel:
    count, size = len(studies), len(names)
    coefficients, covariances = np.zeros((count, size)), np.zeros((count, size, size))
    for k, (study, own) in enumerate(zip(studies, figures, strict=True)):
        places = [find_name(_spelt(term), names, repr(study.name)) for term in own.terms]
        if len(set(places)) < len(places):
            raise SpecError(f"{study.name!r} gives one term twice, among {quoted(own.terms)}.")
        spreads = np.sqrt(np.diag(own.covariance))
        if max(np.abs(own.estimates).max(), spreads.max(), 1 / spreads.min()) > _LARGEST:
            raise SpecError(f"{study.name!r} has a coefficient or an error of absurd size. Check its units.")
        coefficients[k, places], covariances[k][np.ix_(places, places)] = own.estimates, own.covariance
    errors = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    given, units = errors > 0, 1 / errors.max(axis=0)
    coefficients, covariances = coefficients * units, covariances * np.outer(units, units)
    slopes = [j for j, name in enumerate(names) if name != INTERCEPT] or [0]
    # Cochran's test on the whole vector would reject too often if it took correlated terms as independent.
    comparable = all(own.complete for own in figures)
    compared = given & np.isin(range(size), slopes)
    return Panel(
        names=[study.name for study in studies],
        rows=np.array([min(study.n or 1, _MOST_ROWS) for study in studies], dtype=np.float64),
        columns=range(size),
        coefficients=coefficients,
        covariances=covariances,
        estimable=given,
        units=units,
        slopes=slopes,
        dissimilarities=wald_dissimilarity(coefficients, covariances, compared) if comparable else None,
    )


def _warn_of_other_terms(panel: Panel, names: Sequence[str], sites: Sites) -> None:
    lacking = [
        f"{names[j]!r} in {quoted(absent)}"
        for j in panel.slopes
        if (absent := panel.named(~panel.voters([j])))
    ]
    if lacking:
        sites.warn(
            "site_used_in_part",
            f"The studies do not all give the same terms. There is no {listing(lacking, 5)}. Check the "
            "spelling. A study counts only for the terms that it gives, and the majority is counted for "
            "each term. If it did not adjust for the others, its coefficients may mean something else.",
        )
