"""The group's answer to the design round, which any of its sites can write from the review's totals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from protocol.formula.terms import Factor, Term
from protocol.methods.design import Cell, DesignFacts, SuppressingRule, Suppression
from protocol.secure.words import Section
from protocol.spelling import level_key
from site_agent.guards.blurring.flow import rounded_flow
from site_agent.guards.joint.columns import all_columns, term_columns
from site_agent.guards.joint.products import Moments
from site_agent.guards.joint.survey import fingerprint, name_room
from site_agent.guards.selection.sums import Layout, Weights
from site_agent.guards.selection.suppression import Choice
from site_agent.rows.models.profile import Profile

_RULES: tuple[SuppressingRule, ...] = (
    "max_power_share",
    "max_row_share",
    "min_cell",
    "min_rows",
    "near_duplicates",
)
_ROUNDED_TO = 5
"""The rows left out may be all of one small site's."""


def cause_sections(layout: Layout, choice: Choice, missing: Mapping[str, int]) -> dict[str, Section]:
    """Why the site left rows out."""
    model, outcomes = layout.profile.model, set(layout.outcomes)
    plain = {factor for cell in choice.cells if outcomes.isdisjoint(cell) for factor in cell}
    by_outcome = {
        f for cell in choice.cells if not outcomes.isdisjoint(cell) for f in cell - outcomes or cell
    }
    by_outcome.update([model.formula.response] if choice.outlier else [])
    return {
        "rules": Section(2, [rule in choice.rules for rule in _RULES]),
        "rare": Section(2, [factor in plain for factor in model.factors]),
        "by_outcome": Section(2, [factor in by_outcome for factor in model.factors]),
        "missing": Section(6, [missing.get(column, 0) for column in model.columns]),
    }


def named_causes(layout: Layout, totals: Mapping[str, list[int]], section: str) -> tuple[str, ...]:
    pairs = zip(layout.profile.model.factors, totals[section], strict=True)
    return tuple(sorted(factor.name for factor, sites in pairs if sites))


def name_sections(layout: Layout, profile: Profile | None) -> dict[str, Section]:
    """For each level: 1, its key and its spelling, from each site that has it. Division gives them back."""
    sections = {}
    for position, (factor, mark) in enumerate(_levels(layout)):
        labels = sorted(
            label
            for label in (profile.spellings[factor] if profile else ())
            if fingerprint(level_key(label)) == mark
        )
        room, values = name_room(mark), [0, 0, 0]
        if labels:
            key = level_key(labels[0])
            label = labels[0] if len(labels) == 1 and len(labels[0].encode()) <= room else key
            values = [1, *(int.from_bytes(text.encode(), "little") for text in (key, label))]
        sections[f"level {position}"] = Section(room + 2, values)
    return sections


@dataclass(frozen=True)
class Totals:
    """Of a step in which no site left out more rows."""

    layout: Layout
    yes_no: tuple[str, ...]
    sections: Mapping[str, list[int]]

    def facts(
        self, sites: int, suppressed: int, incomplete: int, min_cell: int, few_events: bool
    ) -> DesignFacts:
        model, names = self.layout.profile.model, self._names()
        formula = model.formula

        def cells(*factors: Factor) -> list[Cell]:
            return self._cells(Term(factors=factors), names)

        dropped = incomplete - incomplete % min_cell
        most_missing = max(
            zip(self.sections["missing"], model.columns, strict=True), key=lambda pair: pair[0]
        )[1]
        rows = self.sections["moments"][0]
        classes = {cell.levels[0]: cell.rows for cell in cells(model.binary)} if model.binary else {}
        if above := self.sections["above_zero"][0]:
            classes = {"1": rows if rows - above < min_cell else above}
        return DesignFacts(
            rows=rows,
            dropped=dropped,
            most_missing=most_missing if dropped else None,
            levels={
                factor.name: tuple(
                    label for _, label in sorted(v for k, v in names.items() if k[0] == factor)
                )
                for factor in self.layout.profile.levels
            },
            merged=(),
            yes_no=self.yes_no,
            response=cells(formula.response)[0] if model.has_numeric_outcome else None,
            classes=classes,
            offset_mean=sum(cells(offset)[0].mean for offset in formula.offsets),
            terms=tuple(tuple(cells(*term.factors)) for term in formula.terms),
            suppression=self._suppression(suppressed + incomplete - dropped) if suppressed else None,
            few_events=few_events,
            sites=sites,
            flow=rounded_flow(self.sections.get("flow", ()), min_cell),
        )

    def _cells(self, term: Term, names: Mapping[tuple[Factor, str | float], tuple[str, str]]) -> list[Cell]:
        places = self._places
        moments, rows = Moments.read(self.sections["moments"], len(places)), self.sections["cell_rows"]
        cells = [
            moments.cell(
                place, rows[place], tuple(names[side.factor, side.value][0] for side in column.sides)
            )
            for column in term_columns(self.layout, term)
            if rows[place := places[column]]
        ]
        return sorted(cells, key=lambda cell: cell.levels)

    @cached_property
    def _places(self) -> dict[Weights, int]:
        return {column: position for position, column in enumerate(all_columns(self.layout))}

    def _names(self) -> dict[tuple[Factor, str | float], tuple[str, str]]:
        """Each level's key and label. One that the sites spell in several ways goes by its key."""
        names: dict[tuple[Factor, str | float], tuple[str, str]] = {}
        for position, level in enumerate(_levels(self.layout)):
            sites, keys, labels = self.sections[f"level {position}"]
            if sites:
                key, label = _text(keys // sites), _text(labels // sites)
                names[level] = key, label if labels % sites == 0 and level_key(label) == key else key
        return names

    def _suppression(self, rows: int) -> Suppression:
        return Suppression(
            rows=_ROUNDED_TO * math.ceil(rows / _ROUNDED_TO),
            rules=tuple(rule for rule, sites in zip(_RULES, self.sections["rules"], strict=True) if sites),
            columns=named_causes(self.layout, self.sections, "rare"),
            by_outcome=named_causes(self.layout, self.sections, "by_outcome"),
        )


def _levels(layout: Layout) -> Sequence[tuple[Factor, str]]:
    return [(factor, mark) for factor, marks in layout.profile.levels.items() for mark in sorted(marks)]


def _text(number: int) -> str:
    return number.to_bytes(-(-number.bit_length() // 8), "little").decode(errors="replace")
