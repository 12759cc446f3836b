"""What the sites have agreed, and questions that a plan asks of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from coordinator.design.levels import Levels
from coordinator.design.scales import Scale, column_moments, pooled_scale
from coordinator.details import Counted, DesignDetails
from protocol.errors import SpecError
from protocol.formula.terms import Factor
from protocol.methods.design import Cell, Design, DesignFacts
from protocol.spelling import level_key, term_key
from protocol.wording import did_you_mean, quoted

AMPLE_PER_COEFFICIENT = 5
"""With fewer events (or rows) for each coefficient, a fit may be biased and far from normal."""
MANY_DROPPED = 0.25
"""The share of a site's rows that missing values may cost before the analyst is warned."""


@dataclass(frozen=True)
class Agreement:
    design: Design
    origins: tuple[int | None, ...]
    """For each column, the position of the formula's term that gave it. None for the intercept."""
    levels: Mapping[Factor, Levels]
    facts: Mapping[str, DesignFacts]

    @property
    def slopes(self) -> list[int]:
        return [position for position, origin in enumerate(self.origins) if origin is not None]

    @property
    def term_columns(self) -> dict[str, list[int]]:
        """The columns of each term as it was typed. All of a spline's or a polynomial's are one term's."""
        terms, found = self.design.model.formula.terms, dict[str, list[int]]()
        for position, origin in enumerate(self.origins):
            if origin is not None:
                found.setdefault(terms[origin].label or terms[origin].name, []).append(position)
        return found

    def find(self, name: str) -> list[int]:
        """The column of this name, or all columns of the formula's term of this name."""
        terms = self.design.model.formula.terms
        by_term = ["" if origin is None else terms[origin].name for origin in self.origins]
        by_label = ["" if origin is None else terms[origin].label or "" for origin in self.origins]
        for names in (self.design.names, by_term, by_label):
            if found := [j for j, known in enumerate(names) if known and term_key(known) == term_key(name)]:
                return found
        raise _unknown(name, self.design.names, "The job names")

    def columns_named(self, names: list[str] | None) -> list[int]:
        """By default the slopes, or the intercept of a model that has nothing else."""
        if names is None:
            return self.slopes or [0]
        return list(dict.fromkeys(position for name in names for position in self.find(name)))

    def find_one(self, name: str) -> int:
        first, *others = found = self.find(name)
        if others:
            raise SpecError(
                f"{name!r} stands for several terms: {quoted(self.design.names[j] for j in found)}. Name "
                "one of them."
            )
        return first

    def column_scales(self, sites: Iterable[str]) -> tuple[Floats, Floats]:
        """Each column's centre and spread over these sites. The intercept's are 0 and 1."""
        sites = list(sites)
        centres, spreads = np.zeros(len(self.origins)), np.ones(len(self.origins))
        for position in self.slopes:
            scale = pooled_scale([self.moments(site, position) for site in sites])
            centres[position], spreads[position] = scale.centre, scale.spread
        return centres, spreads

    def response_scale(self, sites: Iterable[str]) -> Scale:
        """The outcome's scale if it is continuous. Other outcomes have no units."""
        cells = [cell for site in sites if (cell := self.facts[site].response)]
        return pooled_scale(cells) if self.design.model.outcome == "continuous" else Scale(0.0, 1.0)

    def outcome_total(self, site: str) -> float:
        facts = self.facts[site]
        return (
            facts.rows * facts.response.mean
            if facts.response
            else facts.classes.get(self.design.event or "", 0)
        )

    def events(self, *sites: str) -> int:
        """What a fit's precision rests on: the rarer class, events, counts above zero, or else all rows."""
        outcome, rows = self.design.model.outcome, sum(self.facts[site].rows for site in sites)
        events = sum(self.facts[site].classes.get(self.design.event or "1", 0) for site in sites)
        return {"continuous": rows, "binary": min(events, rows - events)}.get(outcome, events)

    def absent_levels(self, site: str, position: int) -> list[str]:
        """The levels that the column compares and the site lacks."""
        absent = []
        for part in self.design.columns[position].parts:
            if part.level is not None:
                levels = self.levels[part.factor]
                present = {level_key(label) for label in self.facts[site].levels[part.factor.name]}
                compared = dict.fromkeys([next(iter(levels)), part.level])
                absent += [levels[key] for key in compared if key not in present]
        return absent

    def describe(self) -> DesignDetails:
        model = self.design.model
        return DesignDetails(
            terms=self.design.names,
            levels={factor.column: list(levels.values()) for factor, levels in self.levels.items()},
            withheld={site: list(facts.withheld) for site, facts in self.facts.items() if facts.withheld},
            knots={f.spline.label: list(f.spline.all_knots) for f in model.formula.covariates if f.spline},
            event=self._counted(model.binary),
            treatment=self._counted(model.treatment),
            events={
                site: facts.classes.get(self.design.event or "1", 0)
                for site, facts in self.facts.items()
                if model.binary and facts.classes
            },
        )

    def _counted(self, factor: Factor | None) -> Counted | None:
        return Counted(column=factor.column, value=list(self.levels[factor].values())[1]) if factor else None

    def moments(self, site: str, position: int) -> Cell:
        """Of one column, over all of the site's rows."""
        origin, facts = self.origins[position], self.facts[site]
        assert origin is not None
        categorical = [f for f in self.design.model.formula.terms[origin].factors if f in self.levels]
        parts = self.design.columns[position].parts
        wanted = {categorical.index(part.factor): part.level for part in parts if part.level is not None}
        cells = (c for c in facts.terms[origin] if all(c.levels[i] == level for i, level in wanted.items()))
        return column_moments(cells, facts.rows)


def match_name(name: str, names: Sequence[str]) -> int | None:
    """The position of a term that a person typed."""
    return next((position for position, known in enumerate(names) if term_key(known) == term_key(name)), None)


def find_name(name: str, names: Sequence[str], who: str) -> int:
    """`who` begins the error."""
    if (position := match_name(name, names)) is None:
        raise _unknown(name, names, who)
    return position


def _unknown(name: str, names: Sequence[str], who: str) -> SpecError:
    hint = did_you_mean(name, names) or f" Its terms are {quoted(names)}."
    return SpecError(f"{who} {name!r}, but the model has no such term.{hint}")
