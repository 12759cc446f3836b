"""Clusters and sampling weights in the design round."""

from collections.abc import Mapping
from dataclasses import replace

from coordinator.design.agreement import Agreement
from coordinator.plan import Sites
from protocol.errors import DataError, SpecError
from protocol.formula.selection import Selection
from protocol.methods.design import WEIGHT_RANGE, DesignFacts, Model
from protocol.methods.sampling import Sampled
from protocol.spelling import column_key
from protocol.wording import quoted


def with_sampling(model: Model, job: Sampled, selection: Selection) -> Model:
    """A column that the formula has too keeps the formula's spelling."""
    outcomes = {column_key(factor.column) for factor in model.formula.outcomes}
    spellings = {column_key(name): name for name in (*job.sampling_columns, *model.formula.columns)}
    if clashing := [name for name in job.sampling_columns if column_key(name) in outcomes]:
        raise SpecError(f"The outcome {quoted(clashing)} cannot also be the `cluster` or the `weights`.")
    if job.cluster and column_key(job.cluster) in selection.derived:
        raise SpecError(f"`cluster` must be a column of the sites' data, and {job.cluster!r} is derived.")
    cluster, weights = (name and spellings[column_key(name)] for name in (job.cluster, job.weights))
    return model.model_copy(update={"cluster": cluster, "weights": weights and selection.factor(weights)})


def with_mean_weight(agreement: Agreement) -> Agreement:
    if (weights := agreement.design.model.weights) is None:
        return agreement
    facts = agreement.facts.values()
    total = sum(fact.rows * fact.sampling.mean_weight for fact in facts if fact.sampling)
    if not 1 / WEIGHT_RANGE <= (mean := total / sum(fact.rows for fact in facts)) <= WEIGHT_RANGE:
        raise DataError(
            f"The weights {weights.column!r} are too large or too small. Give them in other units."
        )
    return replace(agreement, design=agreement.design.model_copy(update={"mean_weight": mean}))


def warn_of_repeats(facts: Mapping[str, DesignFacts], sites: Sites, has_cluster_field: bool) -> None:
    if not (found := {name: fact.repeats for name, fact in facts.items() if fact.repeats}):
        return
    named = quoted(dict.fromkeys(repeats.column for repeats in found.values() if repeats.column))
    column = named or "the column of patients' numbers, whose name the operators know"
    remedy = "set" if has_cluster_field else "use `pooled`, `rifl` or `meta`, and set"
    sites.warn(
        "repeated_patients",
        f"At {quoted(found)}, patients appear to have several rows each. The analysis takes every row as "
        f"another patient, so its intervals are probably too narrow. Keep one row for each patient, or "
        f"{remedy} `cluster` to {column}.",
    )
