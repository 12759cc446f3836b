"""One column of `describe` at a site with secure sums: alone, or as a share of the group's total.

The total is reviewed as that of any model is. Once it passes, its mean and spread give the grid, and the
sites take one more step to add up their rows at each point. Only they can read that sum.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from compute.arrays import Ints
from compute.describe.grid import grid_for
from protocol.methods.describe import ColumnFacts, DescribeOneColumn, Grid
from protocol.methods.design import DesignFacts
from protocol.methods.registry import reply_text
from protocol.secure.words import Section
from site_agent.guards.blurring.column_release import released_blocks
from site_agent.guards.history.row_slots import hash_text
from site_agent.guards.joint.guard import JointGuard
from site_agent.guards.policy import Policy
from site_agent.guards.raw_rows import Usable
from site_agent.rows.access import Rows
from site_agent.worker_messages import Contribution, Seat

_SECTION, _SECRET = "points", "secret"


@dataclass(frozen=True)
class Shape:
    """Of a column's tallies, as the `facts` that may be released settle it."""

    task: DescribeOneColumn
    facts: DesignFacts

    @property
    def grid(self) -> Grid | None:
        """None for a category."""
        if self.task.column.name in self.facts.levels:
            return None
        (cells,) = self.facts.terms
        mean = sum(cell.rows * cell.mean for cell in cells) / self.facts.rows
        squares = sum(cell.squares + cell.rows * (cell.mean - mean) ** 2 for cell in cells)
        return grid_for(mean, math.sqrt(squares / self.facts.rows))

    def tallies(self, rows: Rows, usable: Usable | None) -> Ints:
        """(groups, points), of the site's own rows. It has none without `usable`."""
        grid = self.grid
        assert grid
        (cells,) = self.facts.terms
        if usable is None:
            return np.zeros((len(cells), grid.size), np.intp)
        groups = [key for cell in cells for key in cell.levels]
        return rows.single_columns().count_numbers(self.task.model, usable, groups, grid).counts

    def released(self, tallies: Ints, policy: Policy | None, secret: int) -> ColumnFacts:
        blocks = tuple(released_blocks(counts, policy, secret) for counts in tallies)
        return ColumnFacts(facts=self.facts, grid=self.grid, blocks=blocks)


def with_points(
    reviewed: Contribution, task: DescribeOneColumn, rows: Rows, guard: JointGuard, seat: Seat
) -> Contribution:
    """`reviewed` is this step of the review. If it has a statement, no site objected in the step before."""
    if reviewed.statement is None:
        return reviewed
    shape = Shape(task, DesignFacts.model_validate_json(reviewed.statement))
    if (grid := shape.grid) is None:
        return replace(reviewed, statement=reply_text(ColumnFacts(facts=shape.facts)))
    own = shape.tallies(rows, guard.usable_in_total(reviewed.state))
    # These come last, so a site that objects sends noise for them too. The sum of the secrets is the group's.
    added = {
        _SECTION: Section(6, own.ravel().tolist()),
        _SECRET: Section(10, [hash_text(str(guard.secret()))]),
    }
    shared = replace(reviewed, sections={**reviewed.sections, **added})
    totals: Mapping[str, list[int]] = seat.totals or {}
    if _SECTION not in totals:
        return replace(shared, statement=None, consents=False)
    assert rows.policy
    strictest = rows.policy.model_copy(update={"min_cell": seat.min_cell})
    total = np.reshape(totals[_SECTION], (-1, grid.size))
    return replace(shared, statement=reply_text(shape.released(total, strictest, *totals[_SECRET])))
