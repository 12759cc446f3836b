"""The messages that make a column mean the same at every site."""

from typing import ClassVar, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from protocol.base import Message
from protocol.formula import Factor, Formula
from protocol.limits import MAX_TERMS
from protocol.tasks import Summary, Task

Outcome = Literal["continuous", "binary", "count", "survival"]


class Model(Message):
    """Which rows and columns an analysis reads, and as what."""

    formula: Formula
    outcome: Outcome
    categorical: tuple[str, ...] = ()
    """Columns for which the analyst gave `levels`. They are categories even where they hold numbers."""
    penalised: bool = False
    """Such a model may have more columns than rows. Only tasks that do penalise accept one."""

    @property
    def binary(self) -> Factor | None:
        """The outcome that has two values, if there is one."""
        return self.formula.response if self.outcome == "binary" else self.formula.event


class ColumnNames(Summary):
    kind: Literal["column_names"] = "column_names"
    names: tuple[str, ...]


class ListColumns(Task[ColumnNames]):
    """Asked only of a formula with a `.`."""

    title: ClassVar[str] = "listing columns"
    answer: ClassVar[type[Summary]] = ColumnNames
    kind: Literal["list_columns"] = "list_columns"


class Cell(Message):
    """The rows with one combination of a term's levels, and the product of its numeric factors on them."""

    levels: tuple[str, ...] = ()
    """One level key for each of the term's categorical factors."""
    rows: PositiveInt
    mean: float
    squares: NonNegativeFloat
    """The sum of squares about the mean."""


class DesignFacts(Summary):
    kind: Literal["design_facts"] = "design_facts"
    rows: PositiveInt
    dropped: NonNegativeInt
    most_missing: str | None
    levels: dict[str, tuple[str, ...]]
    """For each factor read as a category here, by name: its levels as the site spells them."""
    merged: tuple[str, ...]
    """The factors in which the site spells one level in several ways."""
    yes_no: tuple[str, ...]
    """The factors that the site read as 0 and 1 from words."""
    response: Cell | None
    """Given for a continuous outcome or a count."""
    classes: dict[str, PositiveInt]
    """The rows with each value of a binary outcome, by key. For a count, "1" is the rows above zero."""
    offset_mean: float = 0.0
    withheld: tuple[str, ...] = ()
    """In a penalised model, the factors that are too rare to summarise, and that the site takes as zero."""
    terms: tuple[tuple[Cell, ...], ...]


class DescribeDesign(Task[DesignFacts]):
    title: ClassVar[str] = "agreeing the design"
    answer: ClassVar[type[Summary]] = DesignFacts
    kind: Literal["describe_design"] = "describe_design"
    model: Model

    @property
    def penalises(self) -> bool:
        return True

    def fits(self, summary: DesignFacts) -> bool:
        terms, binary = self.model.formula.terms, self.model.binary
        return (
            len(summary.terms) == len(terms)
            and (summary.response is not None) == (self.model.outcome in ("continuous", "count"))
            and (binary is None or binary.name in summary.levels)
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

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


class Standardised(Message):
    """Asks a site to work on (column − center) / spread, so that no sum loses digits to the units."""

    centers: tuple[float, ...]
    spreads: tuple[PositiveFloat, ...]
