"""The round that settles which rows are imputed, and the sites' own fits on them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from compute.imputation.rubin import freedom, missing_information
from compute.seeds import site_seed
from coordinator.design.agreement import MANY_DROPPED, Agreement
from coordinator.details import ImputationDetails
from coordinator.imputation import dependence
from coordinator.plan import Findings, Sites, Steps
from coordinator.policy_costs import warn_of_scaled_errors
from protocol.errors import AnalysisError
from protocol.failures import Failure
from protocol.methods.fit import FitModel, ModelFit
from protocol.methods.imputation import ChooseImputedRows, FitImputed, ImputedFit, ImputedRows, Imputing
from protocol.methods.spec import Spec
from protocol.wording import listing, quoted

_NOTABLE_SHARE = 0.02
_AMPLE_FREEDOM = 30
"""Below this, a normal 95% interval covers less than 94% of the time."""
_MOST_NAMED = 6


@dataclass
class Imputation:
    count: int
    seed: int
    agreement: Agreement
    """On the complete rows."""
    added: Mapping[str, ImputedRows]
    sites: Sites
    shares: dict[str, float] = field(default_factory=dict)
    """Of each term's variance, the share that is between the imputations."""

    def rows(self, site: str) -> int:
        return self.agreement.facts[site].rows + self.added[site].rows

    def settings(self, site: str) -> dict[str, Any]:
        """The fields that an imputing task has beside the model's."""
        return {"imputations": self.count, "seed": site_seed(self.seed, site)}

    def fits(self, tasks: Mapping[str, FitModel]) -> Steps[dict[str, ModelFit]]:
        """Each site's own fit, by Rubin's rules. Its `rows` stay the complete ones, as in the agreement."""
        replies = yield from self.sites.ask(
            {
                site: FitImputed(
                    design=t.design, family=cast(Any, t.family), variance=t.variance, **self.settings(site)
                )
                for site, t in tasks.items()
            }
        )
        for site in [site for site, reply in replies.items() if reply.fit.rows != self.rows(site)]:
            self.sites.leave_out(site, Failure(code="data_changed"))
            del replies[site]
        self.shares = _mean_shares(self.agreement.design.names, list(replies.values()))
        facts = self.agreement.facts
        return {
            site: reply.fit.model_copy(update={"rows": facts[site].rows}) for site, reply in replies.items()
        }

    def noted(self, findings: Findings) -> Findings:
        used = {site: self.added[site] for site in self.sites.active}
        shown = {row.term for row in findings.estimates if row.se or row.lower is not None}
        shares = {term: share for term, share in self.shares.items() if term in shown} or self.shares
        self._warn_of_few_imputations(shares)
        self._warn_of_shapes({name for found in used.values() for name in found.gaps})
        details = ImputationDetails(
            imputations=self.count,
            rows={site: found.rows for site, found in used.items()},
            gaps={site: found.gaps for site, found in used.items()},
            missing_information={term: missing_information(s, self.count) for term, s in shares.items()},
        )
        return replace(findings, details=findings.details.model_copy(update={"imputation": details}))

    def _warn_of_few_imputations(self, shares: Mapping[str, float]) -> None:
        if noisy := [term for term, share in shares.items() if freedom(share, self.count) < _AMPLE_FREEDOM]:
            self.sites.warn(
                "imputations_too_few",
                f"So much information on {quoted(noisy)} is missing that {self.count} imputations leave its "
                "variance uncertain, and its interval too narrow. Raise `imputations` to 40 or more.",
            )

    def _warn_of_shapes(self, imputed: set[str]) -> None:
        formula = self.agreement.design.model.formula
        columns = [name for factor in formula.covariates if factor.name in imputed for name in factor.sources]
        crossed = [f for term in formula.terms if len(term.factors) > 1 for f in term.factors]
        named = {name for factor in crossed if factor.name in imputed for name in factor.sources}
        if named := named | {name for name in columns if columns.count(name) > 1}:
            self.sites.warn(
                "imputation_approximate",
                f"The model has a curve or an interaction in {quoted(sorted(named))}, whose missing values "
                "are imputed with only a rough allowance for that. A strong curve or interaction may be "
                "distorted, unless it is an interaction with a category that has no missing values and "
                "large levels. Compare it with the result for `missing` = 'drop'.",
            )


def prepare_imputation(spec: Spec, agreement: Agreement, sites: Sites) -> Steps[Imputation | None]:
    """None, and no round, for a job that drops incomplete rows."""
    if not isinstance(spec, Imputing) or spec.missing == "drop":
        return None
    if sites.group:
        protected = quoted(sites.reports[sites.group].members or ())
        raise AnalysisError(
            f"`missing` cannot be 'impute' with the protected sites {protected}, since a secure sum takes "
            "complete rows only. Use 'drop', or leave them out of `sites`."
        )
    added = yield from sites.ask_all(ChooseImputedRows(design=agreement.design))
    for site, found in added.items():
        own = agreement.facts[site]
        sites.note(site, n=own.rows + found.rows, dropped=max(own.dropped - found.rows, 0))
    _explain_losses(sites)
    sites.require(1)
    # What the design round said of dropped rows no longer holds.
    sites.warnings[:] = [w for w in sites.warnings if w.code not in ("many_rows_dropped", dependence.CODE)]
    _warn_of_dropped_rows(added, agreement, sites)
    if getattr(spec, "variance", None) == "robust" or getattr(spec, "family", None) == "poisson":
        scaled = [site for site in added if added[site].few_events and not agreement.facts[site].few_events]
        facts = {site: agreement.facts[site].model_copy(update={"few_events": True}) for site in scaled}
        warn_of_scaled_errors(facts, sites)
    return Imputation(spec.imputations, spec.settled_seed, agreement, added, sites)


def ask_fits(
    tasks: Mapping[str, FitModel], imputation: Imputation | None, sites: Sites
) -> Steps[dict[str, ModelFit]]:
    return imputation.fits(tasks) if imputation else sites.ask(tasks)


def _explain_losses(sites: Sites) -> None:
    lost = {site: sites.failures[site] for site in sites.left_out if site in sites.failures}
    for site, failure in lost.items():
        if failure.code == "unsupported_task":
            sites.note(site, reason="it must upgrade its agent to release 0.4 or later, which can impute")
    if empty := [f"{quoted(f.columns)} at {site!r}" for site, f in lost.items() if f.code == "empty_column"]:
        sites.warn(
            "column_not_imputable",
            f"A column is missing in every row: {listing(empty, _MOST_NAMED)}. A site imputes from its own "
            "rows, so it has nothing to learn from, and is left out. Drop the term to bring it back.",
        )


def _warn_of_dropped_rows(added: Mapping[str, ImputedRows], agreement: Agreement, sites: Sites) -> None:
    counts = {site: (sites.reports[site].dropped or 0, sites.reports[site].n or 0) for site in added}

    def described(names: list[str]) -> str:
        return listing((f"{counts[s][0]} of {sum(counts[s])} at {s!r}" for s in names), _MOST_NAMED)

    withheld = [site for site in added if added[site].withheld and counts[site][0]]
    if sum(counts[site][0] for site in withheld) > _NOTABLE_SHARE * sum(map(sum, counts.values())):
        dependent = dependence.dependent_columns({site: agreement.facts[site] for site in withheld})
        effect = (
            f"The missing values of {quoted(dependent)} depend on the outcome, so t" if dependent else "T"
        )
        sites.warn(
            "rows_not_imputed",
            f"Some incomplete rows are still dropped: {described(withheld)}. A site's policy does not "
            "impute rows that are so few that they could be singled out, or that have a level which no "
            f"complete row has. {effect}he estimates may keep some bias. Fewer terms, or merged levels, "
            "would let more rows in.",
        )
    elif many := [s for s in added if counts[s][0] > MANY_DROPPED * sum(counts[s]) and s not in withheld]:
        sites.warn(
            "many_rows_dropped",
            f"Rows were dropped for a missing outcome or offset, which is not imputed: {described(many)}. "
            "The estimates are biased if those rows differ from the rest.",
        )


def _mean_shares(names: list[str], replies: list[ImputedFit]) -> dict[str, float]:
    """Weighted by precision, as in a fixed-effect mean of the sites' estimates."""
    shares = {}
    for j, name in enumerate(names):
        if own := [reply for reply in replies if j not in reply.fit.lost]:
            weights = [1 / reply.fit.covariance[j][j] for reply in own]
            shares[name] = float(np.average([reply.shares[j] for reply in own], weights=weights))
    return shares
