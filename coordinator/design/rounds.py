"""The design round."""

from collections.abc import Collection, Mapping

from coordinator.design.agreement import MANY_DROPPED, Agreement
from coordinator.design.coding import ONES, expand_terms
from coordinator.design.knots import agree_knots
from coordinator.design.levels import agree_binary, agree_levels
from coordinator.design.miscoding.design_facts import check_coding
from coordinator.design.sampling import warn_of_repeats, with_mean_weight, with_sampling
from coordinator.imputation.dependence import warn_of_dependence
from coordinator.plan import Sites, Steps
from protocol.errors import FormulaError, SpecError
from protocol.formula.parser import has_dot, parse_formula
from protocol.formula.terms import Formula
from protocol.methods.design import DescribeDesign, Design, DesignFacts, ListColumns, Model, Outcome
from protocol.methods.sampling import Sampled
from protocol.spelling import column_key, level_key
from protocol.wording import did_you_mean, listing, quoted


def agree_design(
    formula: str | Formula,
    outcome: Outcome,
    levels: Mapping[str, list[str]],
    sites: Sites,
    least_sites: int,
    absorbed: bool | None = None,
    penalised: bool = False,
    treatment: str | None = None,
    covariates_only: Collection[str] = (),
    any_reference: bool = False,
    sampling: Sampled | None = None,
) -> Steps[Agreement]:
    """With `absorbed` the loss cannot see an intercept, so the design has none. By default so for survival.

    The sites in `covariates_only` need not have the outcome or the treatment. With `any_reference`, they may
    lack some `levels`, even all but one, and the first that they have is the reference.
    """
    sites.require(least_sites)
    selection = sites.selection
    assigned = [] if treatment is None else [selection.factor(treatment)]
    if isinstance(formula, str):
        outcomes = parse_formula(formula, selection=selection).outcomes
        taken = [name for factor in (*outcomes, *assigned) for name in (factor.column, *factor.sources)]
        taken += sampling.sampling_columns if sampling else []
        columns = (yield from _shared_columns(sites, least_sites, taken)) if has_dot(formula) else None
        formula = parse_formula(formula, columns, selection)
    declared = _declared_levels(levels, [*formula.columns, *(factor.column for factor in assigned)])
    formula = yield from agree_knots(formula, sites, {*covariates_only, *sites.own_fits})
    sites.require(least_sites)
    model = Model(
        formula=formula,
        outcome=outcome,
        categorical=tuple(declared),
        penalised=penalised,
        treatment=next(iter(assigned), None),
        where=selection.where,
    )
    model = with_sampling(model, sampling, selection) if sampling else model
    sites.outcomes.update(factor.name for factor in formula.outcomes)
    facts = yield from _describe(model, sites, covariates_only)
    if worded := _partly_yes_no(formula, facts):
        model = model.model_copy(update={"categorical": (*model.categorical, *worded)})
        facts = yield from _describe(model, sites, covariates_only)
    sites.require(least_sites)
    _report_rows(facts, sites)
    warn_of_dependence(facts, sites)
    if any_reference:
        declared = {
            column: _first_present(column, labels, formula, facts) for column, labels in declared.items()
        }
    absorbed = outcome == "survival" if absorbed is None else absorbed
    agreement = _agree(model, facts, declared, sites, absorbed, any_reference)
    check_coding(agreement, declared, sites)
    warn_of_repeats(facts, sites, has_cluster_field=sampling is not None)
    return with_mean_weight(agreement)


def numeric_outcome(formula: str, levels: Mapping[str, list[str]]) -> Outcome:
    """For a method that takes any number as the outcome: one in words is binary, and ordered by `levels`."""
    response = column_key(parse_formula(formula).response.column)
    return "binary" if response in map(column_key, levels) else "continuous"


def _describe(model: Model, sites: Sites, covariates_only: Collection[str]) -> Steps[dict[str, DesignFacts]]:
    whole, part = DescribeDesign(model=model), DescribeDesign(model=model.without_outcome())
    return sites.ask({name: part if name in covariates_only else whole for name in sites.active})


def _shared_columns(sites: Sites, least_sites: int, taken: Collection[str]) -> Steps[list[str]]:
    """What `.` stands for: the columns that every site has, but for those `taken`."""
    replies = yield from sites.ask_all(ListColumns())
    sites.require(least_sites)
    skipped = set(map(column_key, taken))
    offers = [
        {key: name for name in reply.names if (key := column_key(name)) not in skipped}
        for reply in replies.values()
    ]
    shared = set(offers[0]).intersection(*offers)
    if partial := {key: name for offer in offers for key, name in offer.items() if key not in shared}:
        sites.warn(
            "columns_not_shared",
            f"The `.` in the formula leaves out {quoted(partial.values())}, which some sites lack.",
        )
    return [name for key, name in offers[0].items() if key in shared]


def _declared_levels(levels: Mapping[str, list[str]], used: Collection[str]) -> dict[str, list[str]]:
    columns = {column_key(name): name for name in used}
    for name in levels:
        if column_key(name) not in columns:
            hint = did_you_mean(name, used)
            raise SpecError(f"`levels` names the column {name!r}, which is not in the formula.{hint}")
    return {columns[column_key(name)]: levels[name] for name in sorted(levels)}


def _first_present(
    column: str, labels: list[str], formula: Formula, facts: Mapping[str, DesignFacts]
) -> list[str]:
    """If no site has any, the first stays, and is reported as unknown."""
    names = [factor.name for factor in formula.covariates if factor.column == column]
    found = {
        level_key(label) for fact in facts.values() for name in names for label in fact.levels.get(name, ())
    }
    return [next((label for label in labels if level_key(label) in found), labels[0])]


def _partly_yes_no(formula: Formula, facts: Mapping[str, DesignFacts]) -> list[str]:
    """Columns such as no/mild/severe, which a site that has only `no` took for a yes/no column."""
    return [
        factor.column
        for factor in formula.covariates
        if any(factor.name in fact.levels for fact in facts.values())
        and any(factor.name in fact.yes_no for fact in facts.values())
    ]


def _report_rows(facts: Mapping[str, DesignFacts], sites: Sites) -> None:
    losses = []
    for name, fact in facts.items():
        sites.note(name, n=fact.rows, dropped=fact.dropped)
        sites.note_flow(name, fact.flow, fact.suppression)
        if fact.suppression:
            sites.suppressions[name] = fact.suppression
        if fact.dropped > MANY_DROPPED * (fact.rows + fact.dropped):
            losses.append(
                f"{fact.dropped} of {fact.rows + fact.dropped} at {name!r} (most for {fact.most_missing!r})"
            )
    if withheld := [f"{len(fact.withheld)} at {name!r}" for name, fact in facts.items() if fact.withheld]:
        sites.warn(
            "columns_withheld",
            "Some columns are too rare at a site for its policy, so that site treats them as constant and "
            f"says nothing about their effects: {listing(withheld)}.",
        )
    if losses:
        sites.warn(
            "many_rows_dropped",
            f"Rows were dropped for missing values: {listing(losses)}. "
            "The estimates are biased if those rows differ from the rest.",
        )


def _agree(
    model: Model,
    facts: Mapping[str, DesignFacts],
    declared: Mapping[str, list[str]],
    sites: Sites,
    absorbed: bool,
    any_reference: bool,
) -> Agreement:
    formula, survival = model.formula, model.outcome == "survival"
    levels = {
        factor: found
        for factor in formula.covariates
        if (found := agree_levels(factor, facts, declared.get(factor.column, ()), sites))
    }
    single = [factor.column for factor, found in levels.items() if len(found) == 1]
    if single and not any_reference:
        sites.warn(
            "single_level", f"{quoted(single)} has one level over all sites, so it has no coefficient."
        )
    by_term = expand_terms(formula.terms, levels, spans_constant=formula.intercept or absorbed)
    columns = [(origin, column) for origin, found in enumerate(by_term) for column in found]
    leading = [(None, ONES)] if formula.intercept and not absorbed else []
    if not leading and not columns:
        raise FormulaError("The formula leaves no coefficient to estimate.")
    for factor in model.dichotomies:
        observers = {name: fact for name, fact in facts.items() if factor.name in fact.levels}
        levels[factor] = agree_binary(factor, observers, declared.get(factor.column, ()), sites, survival)
    event, treated = (
        list(levels[factor])[1] if factor else None for factor in (model.binary, model.treatment)
    )
    origins, ordered = zip(*leading, *columns, strict=True)
    return Agreement(
        Design(model=model, columns=ordered, event=event, treated=treated), origins, levels, facts
    )
