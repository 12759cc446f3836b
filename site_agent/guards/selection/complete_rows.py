"""Whether a model has enough complete rows, and how little a site says if it has not."""

from protocol.formula.terms import Factor
from protocol.methods.design import Model
from site_agent.guards.faults import SiteFault
from site_agent.guards.policy import Policy
from site_agent.guards.raw_rows import EVERYTHING, RawRows
from site_agent.guards.selection.column_models import ColumnModel
from site_agent.rows.models.profile import Profile


def enough_complete_rows(raw: RawRows, model: Model, policy: Policy, in_rows: Policy) -> Profile:
    """Too few rows is the only thing that is said of too few rows: not that one is zero, or is text."""
    try:
        profile = raw.profile(model, EVERYTHING)
    except SiteFault as fault:
        is_of_values = fault.failure.status is None and fault.failure.code != "unreadable_column"
        # That a cohort is empty, and not merely small, would say that no patient meets its conditions.
        is_empty = fault.failure.status == "excluded" and model.expressions
        least = in_rows.min_rows
        if (is_of_values or is_empty) and raw.complete_rows(model) < least:
            empty = _empty_column(raw, model) if is_empty else None
            raise (SiteFault("empty_column", empty) if empty else SiteFault("min_rows")) from None
        raise
    if profile.rows < policy.min_rows:
        raise SiteFault("min_rows")
    return profile


def _empty_column(raw: RawRows, model: Model) -> str | None:
    """One that no row of the dataset has. The model then has no rows, whoever meets its conditions."""
    plain = (factor.column for factor in model.factors if not factor.expression)
    alone = {name: ColumnModel.of(present=(Factor(column=name),)) for name in plain}
    return next((name for name, own in alone.items() if not raw.complete_rows(own)), None)
