"""The job `describe`, and its messages."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from protocol.base import Message, Name, Text
from protocol.failures import Failure
from protocol.formula.nodes import Node
from protocol.formula.selection import Selection
from protocol.formula.terms import Factor, Formula, Term
from protocol.limits import MAX_CONDITIONS, MAX_DERIVED
from protocol.methods.design import DescribeDesign, DesignFacts, Model, Suppression
from protocol.methods.spec import Guide, Spec, require_distinct
from protocol.methods.tasks import Summary, Task
from protocol.spelling import column_key

MOST_COLUMNS = 500
MOST_GROUPS = 40
MOST_LEVELS = 100
PLAIN_POINTS, SKEWED_POINTS = 281, 461
UNREAD = Factor(column="", transform="log")
"""The outcome in the model of one column, since a formula must have one."""

# No site has more rows or reads a larger value. Within these, the coordinator's arithmetic stays finite.
_MOST_ROWS, _LARGEST, _MOST_SQUARES = 10**12, 1e101, 1e213
Value = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST)]


class DescribeSpec(Spec):
    """Each column's distribution: overall, by site and by group."""

    guide = Guide(
        title="Table 1: describe the patients",
        question="What do the data look like, and do the sites mean the same by each column?",
        assumption="each row is a different patient",
        citation="Intervals by Student's t and Wilson's score. Standardised differences by Yang and Dalton.",
        example={"columns": ["age", "diabetes", "stay"], "by": "treated"},
    )

    method: Literal["describe"] = "describe"
    columns: Annotated[list[Name], Field(min_length=1, max_length=MOST_COLUMNS)] | None = None
    """By default, all that the sites allow."""
    by: Name | None = None
    """A column whose levels are the groups to compare, such as a trial's arms."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_distinct(map(column_key, self.columns or ()))
        require_distinct(map(column_key, self.levels))
        return self


class Grid(Message):
    """The round numbers to which a column's values are rounded. It follows from their mean and spread."""

    centre: Value
    step: float = Field(ge=1e-103, le=_LARGEST)
    skewed: bool = False
    """Whether there are further points just above zero."""

    @property
    def size(self) -> int:
        return SKEWED_POINTS if self.skewed else PLAIN_POINTS


class Numbers(Message):
    """A numeric column in some rows."""

    group: Text | None = None
    """The key of a level of `by`. None for rows that are not told apart by it."""
    rows: PositiveInt
    mean: Value
    squares: float = Field(ge=0, le=_MOST_SQUARES)
    """About the mean."""
    blocks: tuple[NonNegativeInt, ...] = Field((), max_length=SKEWED_POINTS)
    """The sorted rows are cut into equal blocks. For each point of the grid: how many blocks lie there."""


class Counts(Message):
    """A category in some rows."""

    group: Text | None = None
    rows: dict[Text, PositiveInt] = Field(min_length=1, max_length=MOST_LEVELS)
    """By level, as the site spells it."""


class ColumnSummary(Message):
    name: Text
    failure: Failure | None = None
    """Why there are neither `numbers` nor `counts`."""
    missing: NonNegativeInt = 0
    """With a `failure`, at least so many."""
    suppressed: NonNegativeInt = 0
    grid: Grid | None = None
    numbers: tuple[Numbers, ...] = Field((), max_length=MOST_GROUPS)
    counts: tuple[Counts, ...] = Field((), max_length=MOST_GROUPS)
    is_flag: bool = False
    """Whether the `counts` are of the numbers 0 and 1."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.failure is not None, bool(self.numbers), bool(self.counts)].count(True) != 1:
            raise ValueError("a column has a failure, numbers or counts")
        if any(self.grid is None or len(part.blocks) not in (0, self.grid.size) for part in self.numbers):
            raise ValueError("the blocks do not match the grid")
        if self.is_flag and any(part.rows.keys() - {"0", "1"} for part in self.counts):
            raise ValueError("a flag has other values")
        if any(sum(part.blocks) > part.rows for part in self.numbers):
            raise ValueError("there are more blocks than rows")
        groups = [part.group for part in self.numbers or self.counts]
        if len(groups) > 1 and len(set(groups) - {None}) < len(groups):
            raise ValueError("the groups overlap")
        return self

    @property
    def rows(self) -> int:
        """With a value or without."""
        counted = sum(sum(part.rows.values()) for part in self.counts)
        return counted + sum(part.rows for part in self.numbers) + self.missing + self.suppressed


class ColumnSummaries(Summary):
    kind: Literal["column_summaries"] = "column_summaries"
    rows: NonNegativeInt = 0
    dropped: NonNegativeInt = 0
    """For lack of a value of `by`."""
    suppression: Suppression | None = None
    groups: dict[Text, PositiveInt] = Field(default_factory=dict, max_length=MOST_GROUPS)
    """The rows in each level of `by`, as the site spells it."""
    ungrouped: Failure | None = None
    """Why there are no `groups`."""
    columns: tuple[ColumnSummary, ...] = Field((), max_length=MOST_COLUMNS)
    truncated: bool = False
    """Whether the site has more columns than a reply may hold."""
    deferred: tuple[Text, ...] | None = Field(None, max_length=MOST_COLUMNS)
    """All that a site with secure sums says at first: the columns that it can be asked for one by one."""
    flow: tuple[NonNegativeInt, ...] = Field((), max_length=MAX_CONDITIONS)
    """As in `DesignFacts`."""


class DescribeColumns(Task[ColumnSummaries]):
    """It holds no number, so the asker has no say in where a histogram's edges or a quantile lie."""

    title: ClassVar[str] = "describing the columns"
    answer: ClassVar[type[Summary]] = ColumnSummaries
    kind: Literal["describe_columns"] = "describe_columns"
    columns: tuple[Name, ...] | None = Field(None, min_length=1, max_length=MOST_COLUMNS)
    by: Name | None = None
    categorical: tuple[Text, ...] = Field((), max_length=MOST_COLUMNS)
    where: tuple[Node, ...] = Field((), max_length=MAX_CONDITIONS)
    derived: tuple[Factor, ...] = Field((), max_length=MAX_DERIVED)

    @classmethod
    def of(cls, spec: DescribeSpec) -> "DescribeColumns":
        selection = spec.parsed_selection
        return cls(
            columns=None if spec.columns is None else tuple(spec.columns),
            by=spec.by,
            categorical=tuple(sorted(spec.levels)),
            where=selection.where,
            derived=tuple(selection.derived[key] for key in sorted(selection.derived)),
        )

    @property
    def selection(self) -> Selection:
        return Selection(self.where, {column_key(factor.column): factor for factor in self.derived})

    @property
    def expressions(self) -> list[Node]:
        return [*self.where, *(factor.node for factor in self.derived)]

    def fits(self, summary: ColumnSummaries) -> bool:
        if summary.deferred is not None:
            # The other protected sites are asked for these columns too.
            return not summary.columns and all(summary.deferred) and self.columns in (None, summary.deferred)
        names, whole = tuple(column.name for column in summary.columns), _all_rows(summary)
        is_split = not summary.groups or (
            self.by is not None and sum(summary.groups.values()) == summary.rows
        )
        # With conditions, a policy rounds the rows that it leaves out upwards.
        adds_up = whole <= _MOST_ROWS and all(
            max(column.rows - column.suppressed * bool(self.where), column.suppressed) <= whole
            for column in summary.columns
        )
        is_asked = self.columns in (None, names) and len(summary.flow) == len(self.where)
        return summary.rows > 0 and is_asked and is_split and adds_up


class ColumnFacts(Summary):
    kind: Literal["column_facts"] = "column_facts"
    facts: DesignFacts
    grid: Grid | None = None
    blocks: tuple[tuple[NonNegativeInt, ...], ...] = ()
    """For a number: as in `Numbers`, for each cell of the `facts`."""


class DescribeOneColumn(Task[ColumnFacts]):
    """For a spline's knots, and for sites with secure sums, which review a total as that of a model."""

    title: ClassVar[str] = "describing a column"
    answer: ClassVar[type[Summary]] = ColumnFacts
    reads_outcome: ClassVar[bool | None] = False
    opens_sum: ClassVar[bool] = True
    kind: Literal["describe_one_column"] = "describe_one_column"
    model: Model

    @classmethod
    def of(
        cls, column: str, is_category: bool, by: str | None, selection: Selection | None = None
    ) -> "DescribeOneColumn":
        selection = selection or Selection()
        variable, group = selection.factor(column), None if by is None else selection.factor(by)
        return cls.of_variable(variable.as_category() if is_category else variable, group, selection.where)

    @classmethod
    def of_variable(cls, variable: Factor, by: Factor | None, where: tuple[Node, ...]) -> "DescribeOneColumn":
        return cls(model=_model_of(variable, by, where))

    @property
    def column(self) -> Factor:
        return self.model.formula.covariates[0]

    @property
    def by(self) -> Factor | None:
        return next(iter(self.model.formula.covariates[1:]), None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not is_of_one_column(self.model):
            raise ValueError("the model is not that of one column")
        return self

    def fits(self, summary: ColumnFacts) -> bool:
        facts, grid = summary.facts, summary.grid
        if not DescribeDesign(model=self.model).fits(facts) or not facts.terms[0]:
            return False
        if (self.by and self.by.name not in facts.levels) or not _adds_up(facts):
            return False
        if self.column.name in facts.levels:
            return grid is None and not summary.blocks
        is_whole = grid is not None and all(len(own) in (0, grid.size) for own in summary.blocks)
        return (
            is_whole
            and self.column.transform == "none"
            and len(summary.blocks) == len(facts.terms[0])
            and all(sum(own) <= cell.rows for own, cell in zip(summary.blocks, facts.terms[0], strict=True))
        )


def _all_rows(summary: ColumnSummaries | DesignFacts) -> int:
    return summary.rows + summary.dropped + (summary.suppression.rows if summary.suppression else 0)


def _adds_up(facts: DesignFacts) -> bool:
    (cells,) = facts.terms
    return (
        sum(cell.rows for cell in cells) == facts.rows <= _all_rows(facts) <= _MOST_ROWS
        and len({cell.levels for cell in cells}) == len(cells)
        and all(abs(cell.mean) <= _LARGEST and cell.squares <= _MOST_SQUARES for cell in cells)
    )


def _model_of(variable: Factor, by: Factor | None, where: tuple[Node, ...]) -> Model:
    factors = (variable,) if by is None else (variable, by.as_category())
    formula = Formula(response=UNREAD, terms=(Term(factors=factors),), intercept=False)
    return Model(formula=formula, outcome="continuous", covariates_only=True, where=where)


def is_of_one_column(model: Model) -> bool:
    """As it is, and perhaps within the levels of another."""
    if not (factors := model.formula.covariates) or factors[0].transform not in ("none", "category"):
        return False
    return model == _model_of(factors[0], next(iter(factors[1:]), None), model.where)
