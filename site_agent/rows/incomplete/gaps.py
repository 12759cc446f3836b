"""A model's rows with their gaps: those that have the outcome, whether or not they have every covariate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.expressions.values import is_missing
from compute.imputation.rows.outcome import cumulative_hazard, standardised
from protocol.formula.nodes import column
from protocol.formula.terms import Factor, Term
from protocol.methods.design import Model
from site_agent.guards.raw_rows import EVERYTHING, Usable
from site_agent.rows.models.design_matrix import strata_of
from site_agent.rows.models.model_frame import Categories, ModelFrame, calculator
from site_agent.rows.storage import Storage
from site_agent.rows.table import Table


@dataclass(frozen=True, eq=False)
class Gaps:
    frame: ModelFrame
    """Each gap holds a stand-in. Together they are spread as the factor's other values are."""
    missing: Mapping[Factor, Bools]
    """For each covariate that has gaps."""

    @classmethod
    def of(cls, storage: Storage, model: Model, usable: Usable = EVERYTHING) -> "Gaps":
        base = storage.frame(with_only(model), usable)
        numbers, categories, missing = dict(base.numbers), dict(base.categories), {}
        for factor in model.formula.covariates:
            own = storage.frame(with_only(model, factor), usable)
            is_seen = own.complete[base.complete]
            if factor in own.numbers:
                numbers[factor] = _spread_over(own.numbers[factor], is_seen)
            else:
                found = own.categories[factor]
                categories[factor] = replace(found, codes=_spread_over(found.codes, is_seen).astype(np.intp))
            if own.rows < base.rows:
                missing[factor] = ~is_seen
        return cls(replace(base, model=model, numbers=numbers, categories=categories), missing)

    @cached_property
    def incomplete(self) -> Bools:
        found: Bools = np.logical_or.reduce([np.zeros(self.frame.rows, np.bool_), *self.missing.values()])
        return found

    @cached_property
    def blocks(self) -> list[list[Factor]]:
        """The factors that are missing in the same rows, as all functions of one column are."""
        found: dict[bytes, list[Factor]] = {}
        for factor, mask in self.missing.items():
            found.setdefault(mask.tobytes(), []).append(factor)
        return list(found.values())

    def values(self, factor: Factor) -> Floats:
        """Numbers, or a category's codes."""
        frame = self.frame
        return (
            frame.numbers[factor] if factor in frame.numbers else frame.categories[factor].codes.astype(float)
        )

    def filled(self, drawn: Mapping[Factor, Floats]) -> ModelFrame:
        numbers, categories = dict(self.frame.numbers), dict(self.frame.categories)
        for factor, values in drawn.items():
            whole = self.values(factor).copy()
            whole[self.missing[factor]] = values
            if factor in numbers:
                numbers[factor] = whole
            else:
                categories[factor] = replace(categories[factor], codes=whole.astype(np.intp))
        return replace(self.frame, numbers=numbers, categories=categories)

    def with_known_levels(self, complete: ModelFrame) -> Bools:
        """The rows with only levels that the `complete` ones have, since the design was agreed on those."""
        found = np.ones(self.frame.rows, np.bool_)
        for factor in self.frame.model.formula.covariates:
            if own := self.frame.categories.get(factor):
                # Words that were only yes and no in the complete rows were read as numbers there.
                known = complete.categories[factor].keys if factor in complete.categories else ("0", "1")
                found &= np.isin(own.keys, known)[own.codes] | self.missing.get(factor, False)
        return found

    def outside_definitions(self, storage: Storage) -> Bools:
        """The rows that lack a variable though they have its columns, as an age beyond all breaks does."""
        found = np.zeros(self.frame.rows, np.bool_)
        for factor in (factor for factor in self.missing if factor.expression):
            lacking = np.concatenate(storage.tables(partial(_lacks_any, factor.sources), self.frame.model))
            found |= self.missing[factor] & ~lacking[self.frame.complete]
        return found

    def outcome_features(self, event: str | None) -> Floats:
        """(features, n). For Cox, the event and the cumulative hazard (White and Royston, 2009)."""
        frame, formula = self.frame, self.frame.model.formula
        offsets = [frame.numbers[factor] for factor in formula.offsets]
        strata = [
            own.indicator(key)
            for own in map(frame.categories.__getitem__, formula.strata)
            for key in own.keys[1:]
        ]
        return standardised(np.array([*self._outcome(event), *offsets, *strata]))

    def outcome_score(self) -> Floats:
        """(1, n), or (0, n) if it is constant: one number that is large for a large or an early outcome."""
        first, *others = self._outcome(None)
        return standardised((first - others[0] if self.frame.model.formula.event else first)[None])

    def _outcome(self, event: str | None) -> list[Floats]:
        frame, model = self.frame, self.frame.model
        if model.binary is None:
            y = frame.numbers[model.formula.response]
            return [np.log1p(y), y] if model.outcome == "count" else [y]
        happened = _events(frame.categories[model.binary], event)
        if model.formula.event is None:
            return [happened.astype(float)]
        entry = frame.numbers[model.formula.entry] if model.formula.entry else None
        hazard = cumulative_hazard(frame.numbers[model.formula.response], happened, entry, strata_of(frame))
        return [happened.astype(float), hazard]


def _lacks_any(names: Sequence[str], table: Table) -> Bools:
    found: Bools = np.logical_or.reduce(
        [is_missing(calculator(table).values(column(name))) for name in names]
    )
    return found


def _events(classes: Categories, event: str | None) -> Bools:
    """Before the design is agreed, the later of two values is the best guess."""
    return classes.indicator(event or classes.keys[-1])


def with_only(model: Model, *covariates: Factor) -> Model:
    terms = tuple(Term(factors=(factor,)) for factor in covariates)
    return model.model_copy(update={"formula": model.formula.model_copy(update={"terms": terms})})


def _spread_over(values: Floats | Ints, is_seen: Bools) -> Floats:
    if is_seen.all():
        return np.asarray(values, np.float64)
    whole = np.empty(is_seen.size)
    whole[is_seen] = values
    gaps = is_seen.size - values.size
    whole[~is_seen] = np.sort(values)[(2 * np.arange(gaps) + 1) * values.size // (2 * gaps)]
    return whole
