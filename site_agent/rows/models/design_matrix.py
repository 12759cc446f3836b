"""Turn a model's rows into the arrays of the agreed design."""

from dataclasses import replace

import numpy as np

from compute.arrays import Ints
from compute.regression.sample import Sample
from protocol.formula.terms import Factor
from protocol.methods.design import Design, DesignColumn, Standardised
from site_agent.guards.faults import SiteFault
from site_agent.rows.models.model_frame import ModelFrame


def build_sample(frame: ModelFrame, design: Design) -> Sample:
    weights = frame.numbers[design.model.weights] / design.mean_weight if design.model.weights else None
    return replace(_plain_sample(frame, design), weights=weights, clusters=frame.clusters)


def _plain_sample(frame: ModelFrame, design: Design) -> Sample:
    formula = design.model.formula
    terms = {term.key for term in formula.terms}
    x = np.empty((frame.rows, len(design.columns)), order="F")
    for position, column in enumerate(design.columns):
        if not _is_vetted(column, frame, terms):
            raise SiteFault("unsupported_task", detail=f"The formula does not give {column.name!r}.")
        x[:, position] = frame.product(part.factor for part in column.parts if part.level is None)
        for part in column.parts:
            if part.level is not None:
                x[:, position] *= frame.categories[part.factor].indicator(part.level)
    offset = (
        np.sum([frame.numbers[factor] for factor in formula.offsets], axis=0) if formula.offsets else None
    )
    model = design.model
    if model.covariates_only:
        return Sample(x, np.zeros(frame.rows), offset)
    treated = frame.categories[model.treatment].indicator(design.treated or "1") if model.treatment else None
    if model.binary is None:
        return Sample(x, frame.numbers[formula.response], offset, treated=treated)
    event = frame.categories[model.binary].indicator(design.event or "1")
    if formula.event is None:
        return Sample(x, event.astype(np.float64), offset, treated=treated)
    entry = frame.numbers[formula.entry] if formula.entry else None
    strata = strata_of(frame)
    return Sample(x, frame.numbers[formula.response], offset, event, treated, entry=entry, strata=strata)


def strata_of(frame: ModelFrame) -> Ints | None:
    found = [frame.categories[factor] for factor in frame.model.formula.strata]
    shape = [len(own.keys) for own in found]
    return np.asarray(np.ravel_multi_index([own.codes for own in found], shape)) if found else None


def standardise(sample: Sample, scales: Standardised) -> Sample:
    """In place."""
    sample.x[:] -= scales.centers
    sample.x[:] /= scales.spreads
    return sample


def _is_vetted(column: DesignColumn, frame: ModelFrame, terms: set[frozenset[Factor]]) -> bool:
    """Whether the column is a sum of the groups that the policy checked. The coordinator is not trusted."""
    numeric = [part.factor for part in column.parts if part.level is None]
    factors = {part.factor for part in column.parts}
    if len(factors) < len(column.parts) or numeric != [
        p.factor for p in column.parts if p.factor in frame.numbers
    ]:
        return False
    if not factors or frozenset(factors) in terms:
        return True
    return any(factors <= term and term - factors <= frame.categories.keys() for term in terms)
