"""All that the design round and the policy need of a model's rows. Profiles of disjoint rows add up."""

import operator
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from compute.tally import Tally
from protocol.formula.terms import Factor, Term
from protocol.methods.design import Model
from site_agent.rows.models.model_frame import ModelFrame

K = TypeVar("K")
V = TypeVar("V")

Groups = Mapping[tuple[str, ...], Tally]
"""A term's numeric product, for each combination of its levels that occurs."""


@dataclass(frozen=True)
class Profile:
    model: Model
    rows: int
    dropped: int
    missing: Mapping[str, int]
    levels: Mapping[Factor, Counter[str]]
    """The rows with each level, by key."""
    spellings: Mapping[Factor, frozenset[str]]
    numbers: Mapping[Factor, Tally]
    groups: Mapping[Term, Groups]
    yes_no: frozenset[str]
    above_zero: int
    """For a count, the rows in which it is."""
    withheld: tuple[Factor, ...]

    @classmethod
    def of(cls, frame: ModelFrame, most: int) -> "Profile":
        """`most` is the distinct values that each tally counts: none without a policy."""
        model = frame.model
        numbers = {factor: Tally.of(values, most) for factor, values in frame.numbers.items()}

        def groups(term: Term) -> Groups:
            if len(term.factors) == 1 and term.factors[0] in numbers:
                return {(): numbers[term.factors[0]]}
            return {group.levels: Tally.of(group.values, most) for group in frame.groups(term)}

        is_count = model.outcome == "count" and model.has_numeric_outcome
        return cls(
            model=model,
            rows=frame.rows,
            dropped=(frame.cohort_rows or frame.complete.size) - frame.rows,
            missing=frame.missing,
            levels={
                factor: Counter(dict(zip(found.keys, np.bincount(found.codes).tolist(), strict=True)))
                for factor, found in frame.categories.items()
            },
            spellings={factor: frozenset(found.labels) for factor, found in frame.categories.items()},
            numbers=numbers,
            groups={
                term: groups(term)
                for term in (*model.formula.terms, *(_arm_terms(model) if most and model.penalised else ()))
            },
            yes_no=frozenset(frame.yes_no),
            above_zero=int(np.count_nonzero(frame.numbers[model.formula.response])) if is_count else 0,
            withheld=frame.withheld,
        )

    def __add__(self, other: "Profile") -> "Profile":
        return Profile(
            model=self.model,
            rows=self.rows + other.rows,
            dropped=self.dropped + other.dropped,
            missing=_merged(self.missing, other.missing),
            levels=_merged(self.levels, other.levels),
            spellings=_merged(self.spellings, other.spellings, operator.or_),
            numbers=_merged(self.numbers, other.numbers),
            groups=_merged(self.groups, other.groups, _merged),
            yes_no=self.yes_no | other.yes_no,
            above_zero=self.above_zero + other.above_zero,
            withheld=self.withheld,
        )


def within_arms(terms: Iterable[Term], model: Model) -> list[Term]:
    """Each arm gets a model of its own, so a treatment is as good as crossed with every term."""
    if model.treatment is None or model.covariates_only:
        return []
    return [Term.model_construct(factors=(*term.factors, model.treatment)) for term in terms]


def _arm_terms(model: Model) -> list[Term]:
    return within_arms([Term(factors=(factor,)) for factor in model.formula.covariates], model)


def _merged(
    first: Mapping[K, V], second: Mapping[K, V], join: Callable[[V, V], V] = operator.add
) -> dict[K, V]:
    return {**first, **second, **{key: join(first[key], second[key]) for key in first.keys() & second.keys()}}
