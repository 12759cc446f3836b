"""The messages that make a column mean the same at every site."""

import itertools
from collections.abc import Iterable
from typing import Annotated, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from protocol.base import Message, Remembering, Text, remembered
from protocol.formula.nodes import Node
from protocol.formula.terms import Factor, Formula
from protocol.limits import MAX_COLUMNS, MAX_CONDITIONS, MAX_LEVELS, MAX_TERMS
from protocol.methods.tasks import Summary, Task
from protocol.spelling import column_key

Outcome = Literal["continuous", "binary", "count", "survival"]
SuppressingRule = Literal["min_cell", "max_row_share", "max_power_share", "near_duplicates", "min_rows"]
WEIGHT_RANGE = 1e30
MOST_GAP_SCORES = 5
GAP_SCORE_NOISE = 0.5
"""The standard deviation of what a policy adds to each."""


class Model(Remembering):
    """Which rows and columns an analysis reads, and as what."""

    formula: Formula
    outcome: Outcome
    categorical: tuple[str, ...] = ()
    """Columns for which the analyst gave `levels`. They are categories even where they hold numbers."""
    penalised: bool = False
    """Such a model may have more columns than rows. Only tasks that do penalise accept one."""
    treatment: Factor | None = None
    covariates_only: bool = False
    """The site lends its population alone, and need not have the outcome or the treatment."""
    where: tuple[Node, ...] = Field((), max_length=MAX_CONDITIONS)
    """The conditions that its rows meet."""
    weights: Factor | None = None
    cluster: str | None = None
    """Its values are only told apart, so it is no factor, and may be an identifier."""

    @remembered
    def __hash__(self) -> int:
        """Models are the keys of a site's caches, and hashing one visits every term."""
        return hash(tuple(self.__dict__.values()))

    @property
    def is_sampled(self) -> bool:
        """Whether the rows have weights or clusters, so that only a sandwich gives their variance."""
        return self.weights is not None or self.cluster is not None

    @property
    def columns_read(self) -> list[str]:
        """With the cluster column, which `columns` lacks because nothing of it is summed."""
        return list(dict.fromkeys([*self.columns, *([self.cluster] if self.cluster else [])]))

    @property
    def binary(self) -> Factor | None:
        """The outcome that has two values, if the site reads one."""
        binary = self.formula.response if self.outcome == "binary" else self.formula.event
        return None if self.covariates_only else binary

    @property
    def dichotomies(self) -> list[Factor]:
        return [factor for factor in (self.binary, self.treatment) if factor and not self.covariates_only]

    @property
    def factors(self) -> list[Factor]:
        """All that the site reads."""
        return list(self._factors())

    @remembered
    def _factors(self) -> tuple[Factor, ...]:
        observed = (
            []
            if self.covariates_only
            else [*self.formula.outcomes, *self.dichotomies, *self.formula.risk_factors]
        )
        weights = [self.weights] if self.weights else []
        return tuple(dict.fromkeys([*observed, *self.formula.covariates, *self.formula.offsets, *weights]))

    @property
    def columns(self) -> list[str]:
        """Those of the dataset that its factors and conditions read."""
        return list(self._columns())

    @remembered
    def _columns(self) -> tuple[str, ...]:
        names: dict[str, str] = {}
        read = [*(factor.sources for factor in self.factors), *(node.sources for node in self.where)]
        for name in itertools.chain(*read):
            names.setdefault(column_key(name), name)
        return tuple(names.values())

    @property
    def expressions(self) -> list[Node]:
        return list(dict.fromkeys([*self.where, *(f.expression for f in self.factors if f.expression)]))

    @property
    def has_numeric_outcome(self) -> bool:
        return self.outcome in ("continuous", "count") and not self.covariates_only

    def without_outcome(self) -> "Model":
        return self.model_copy(update={"covariates_only": True})


class ColumnNames(Summary):
    kind: Literal["column_names"] = "column_names"
    names: tuple[Text, ...] = Field(max_length=MAX_COLUMNS)


class ListColumns(Task[ColumnNames]):
    """Asked only of a formula with a `.`."""

    title: ClassVar[str] = "listing columns"
    answer: ClassVar[type[Summary]] = ColumnNames
    reads_rows: ClassVar[bool] = False
    kind: Literal["list_columns"] = "list_columns"


class Cell(Message):
    """The rows with one combination of a term's levels, and the product of its numeric factors on them."""

    levels: tuple[Text, ...] = ()
    """One level key for each of the term's categorical factors."""
    rows: PositiveInt
    mean: float
    squares: NonNegativeFloat
    """The sum of squares about the mean."""


class Suppression(Message):
    """Complete rows that the site's policy left out."""

    rows: PositiveInt
    rules: tuple[SuppressingRule, ...] = Field(max_length=5)
    columns: tuple[Text, ...] = Field((), max_length=MAX_TERMS)
    """Those that define a group with too few rows."""
    by_outcome: tuple[Text, ...] = Field((), max_length=MAX_TERMS)
    """Those of a group with too few rows of one outcome, or the outcome itself for an extreme value of it."""


class SamplingFacts(Message):
    """Of a model with clusters or weights. Without clusters each row is one."""

    clusters: PositiveInt
    mean_weight: PositiveFloat
    unevenness: PositiveFloat
    """Coarsely, the mean square of the clusters' total weights over their squared mean."""
    effective: PositiveFloat
    """Coarsely, the equal clusters that would make a sandwich variance as steady as these do."""


class Repeats(Message):
    """Many patients have several rows, and the model has no clusters."""

    column: Text | None = None
    """The column that shows it, if the site may name that."""


class DesignFacts(Summary):
    kind: Literal["design_facts"] = "design_facts"
    rows: PositiveInt
    dropped: NonNegativeInt
    most_missing: Text | None
    levels: dict[str, Annotated[tuple[Text, ...], Field(max_length=MAX_LEVELS)]]
    """For each factor read as a category here, by name: its levels as the site spells them."""
    merged: tuple[str, ...]
    """The factors in which the site spells one level in several ways."""
    yes_no: tuple[str, ...]
    """The factors that the site read as 0 and 1 from words."""
    response: Cell | None
    """Given for a continuous outcome or a count."""
    classes: dict[Text, PositiveInt] = Field(max_length=2)
    """The rows with each value of a binary outcome, by key. For a count, "1" is the rows above zero."""
    offset_mean: float = 0.0
    withheld: tuple[str, ...] = ()
    """In a penalised model, the factors that are too rare to summarise, and that the site takes as zero."""
    terms: tuple[Annotated[tuple[Cell, ...], Field(max_length=10 * MAX_LEVELS)], ...]
    suppression: Suppression | None = None
    gap_scores: dict[Text, Annotated[int, Field(ge=-5, le=5)]] = Field({}, max_length=MOST_GAP_SCORES)
    """By factor, a coarse z statistic for whether its being missing depends on the outcome."""
    few_events: bool = False
    """Some level has so few of an outcome that the site gives a scaled variance in place of a sandwich."""
    sites: PositiveInt = 1
    """For a group of protected sites, those that have rows in it."""
    flow: tuple[NonNegativeInt, ...] = Field((), max_length=MAX_CONDITIONS)
    """The rows before each condition. A policy rounds them."""
    sampling: SamplingFacts | None = None
    repeats: Repeats | None = None


class DescribeDesign(Task[DesignFacts]):
    title: ClassVar[str] = "agreeing the design"
    answer: ClassVar[type[Summary]] = DesignFacts
    reads_outcome: ClassVar[bool | None] = None
    opens_sum: ClassVar[bool] = True
    takes_sampling: ClassVar[bool] = True
    kind: Literal["describe_design"] = "describe_design"
    model: Model

    @property
    def penalises(self) -> bool:
        return True

    def fits(self, summary: DesignFacts) -> bool:
        terms, names = self.model.formula.terms, {factor.name for factor in self.model.factors}
        lists = (summary.levels, summary.merged, summary.yes_no, summary.withheld, summary.gap_scores)
        causes = (summary.suppression.columns, summary.suppression.by_outcome) if summary.suppression else ()
        return (
            len(summary.terms) == len(terms)
            and len(summary.flow) == len(self.model.where)
            and all(len(named) == len(names.intersection(named)) for named in (*lists, *causes))
            and (summary.response is not None) == self.model.has_numeric_outcome
            and (summary.sampling is not None) == self.model.is_sampled
            and all(factor.name in summary.levels for factor in self.model.dichotomies)
            and all(
                len(cell.levels) == sum(factor.name in summary.levels for factor in term.factors)
                for term, cells in zip(terms, summary.terms, strict=True)
                for cell in cells
            )
        )


class Part(Message):
    """A factor's value or, with a level's key, the indicator of that level."""

    factor: Factor
    level: str | None = None


class DesignColumn(Message):
    """The product of its parts. The intercept has none."""

    name: str
    parts: tuple[Part, ...] = ()


class Design(Message):
    model: Model
    columns: tuple[DesignColumn, ...] = Field(min_length=1, max_length=MAX_TERMS)
    event: str | None = None
    """The key of the binary outcome's level that counts as 1."""
    treated: str | None = None
    """The same for the treatment."""
    mean_weight: float = Field(1.0, ge=1 / WEIGHT_RANGE, le=WEIGHT_RANGE)
    """Over all sites. Each divides its sampling weights by it, so that their units change nothing."""

    def without_outcome(self) -> "Design":
        return self.model_copy(update={"model": self.model.without_outcome()})

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


class Standardised(Message):
    """Asks a site to work on (column − center) / spread, so that no sum loses digits to the units."""

    centers: tuple[float, ...]
    spreads: tuple[PositiveFloat, ...]

    @classmethod
    def of(cls, centers: Iterable[float], spreads: Iterable[float]) -> "Standardised":
        return cls(centers=tuple(centers), spreads=tuple(spreads))
