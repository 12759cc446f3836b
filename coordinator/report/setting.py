"""Sentences on how the rows were coded and sampled, which several methods' reports share."""

from collections.abc import Iterable

from coordinator.details import DesignDetails, SamplingDetails


def coding_sentences(design: DesignDetails | None) -> Iterable[str]:
    if design and design.event:
        yield f"Rows with {design.event.column} = {design.event.value} count as events."
    for label, knots in design.knots.items() if design else ():
        yield f"The knots of {label}, with its boundary knots, are {', '.join(f'{x:.10g}' for x in knots)}."
    if design and design.treatment:
        yield f"The treated have {design.treatment.column} = {design.treatment.value}."


def sampling_sentences(sampling: SamplingDetails | None) -> Iterable[str]:
    if sampling and sampling.weights:
        yield f"The rows are weighted by {sampling.weights}."
    if sampling and sampling.cluster:
        yield f"The standard errors allow for {sampling.clusters:,} clusters of {sampling.cluster}."
    if sampling and sampling.df:
        yield f"The intervals use a t distribution with {sampling.df:,.0f} degrees of freedom."
