"""The site's half of the design round."""

import numpy as np

from compute.arrays import Floats
from protocol.design import Cell, ColumnNames, DescribeDesign, DesignFacts, ListColumns
from site_agent.model_frame import ModelFrame
from site_agent.rows import Rows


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
        withheld=frame.withheld,
        response=_cell(frame.numbers[formula.response]) if task.model.has_numeric_outcome else None,
        classes=_classes(frame),
        offset_mean=sum(float(frame.numbers[offset].mean()) for offset in formula.offsets),
        terms=tuple(
            tuple(_cell(group.values, group.levels) for group in frame.groups(term)) for term in formula.terms
        ),
    )


def _classes(frame: ModelFrame) -> dict[str, int]:
    if frame.model.binary:
        outcome = frame.categories[frame.model.binary]
        return dict(zip(outcome.keys, np.bincount(outcome.codes).tolist(), strict=True))
    above_zero = (
        frame.model.outcome == "count"
        and frame.model.has_numeric_outcome
        and np.count_nonzero(frame.numbers[frame.model.formula.response])
    )
    return {"1": int(above_zero)} if above_zero else {}


def _cell(values: Floats, levels: tuple[str, ...] = ()) -> Cell:
    # Shifting by one of the values makes the squares of a constant exactly zero.
    shifted = values - values[0]
    offset = shifted.mean()
    shifted -= offset
    return Cell(levels=levels, rows=values.size, mean=values[0] + offset, squares=float(shifted @ shifted))
