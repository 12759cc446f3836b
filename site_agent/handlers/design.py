"""The site's half of the design round."""

from compute.arrays import Floats
from protocol.design import Cell, ColumnNames, DescribeDesign, DesignFacts, ListColumns
from site_agent.dataset import Rows


def list_columns(task: ListColumns, rows: Rows) -> ColumnNames:
    return ColumnNames(names=rows.column_names)


def describe_design(task: DescribeDesign, rows: Rows) -> DesignFacts:
    frame, formula = rows.frame(task.model), task.model.formula
    return DesignFacts(
        rows=frame.rows,
        dropped=frame.dropped,
        most_missing=frame.most_missing,
        levels={factor.name: categories.spellings for factor, categories in frame.categories.items()},
        merged=tuple(factor.name for factor, categories in frame.categories.items() if categories.merged),
        yes_no=frame.yes_no,
        response=_cell(frame.numbers[formula.response]) if task.model.outcome == "continuous" else None,
        terms=tuple(
            tuple(_cell(group.values, group.levels) for group in frame.groups(term)) for term in formula.terms
        ),
    )


def _cell(values: Floats, levels: tuple[str, ...] = ()) -> Cell:
    # Shifting by one of the values makes the squares of a constant exactly zero.
    shifted = values - values[0]
    offset = shifted.mean()
    shifted -= offset
    return Cell(levels=levels, rows=values.size, mean=values[0] + offset, squares=float(shifted @ shifted))
