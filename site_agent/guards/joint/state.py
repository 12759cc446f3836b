"""Where a site stands in the review of one total. The agent keeps this between the steps."""

import numpy as np

from protocol.base import Matrix, Notice, Vector
from protocol.formula.terms import Factor
from protocol.methods.design import Model
from site_agent.guards.history.memory import Clearance
from site_agent.guards.joint.survey import Survey
from site_agent.guards.selection.suppression import Choice


class LeftOut(Notice):
    """A `Choice` that can be stored."""

    slots: tuple[int, ...] = ()
    rules: tuple[str, ...] = ()
    cells: tuple[tuple[Factor, ...], ...] = ()
    outlier: bool = False

    @classmethod
    def of(cls, choice: Choice, slots: tuple[int, ...]) -> "LeftOut":
        cells = tuple(tuple(cell) for cell in choice.cells)
        return cls(slots=slots, rules=tuple(sorted(choice.rules)), cells=cells, outlier=choice.outlier)

    def choice(self, slots: int) -> Choice:
        kept = ~np.isin(np.arange(slots), self.slots)
        return Choice(kept, frozenset(self.rules), frozenset(map(frozenset, self.cells)), self.outlier)


class Cleared(Notice):
    """What the later tasks of a total that passed need to know."""

    clearance: Clearance
    own_rows: int
    rows: int
    mean: Vector
    products: Matrix
    """Of the group's columns."""
    compares_sites: bool
    """Whether the group has so many sites that sums of their squared sums single none out."""


class State(Notice):
    model: Model
    worded: tuple[str, ...] = ()
    """Columns that are categories at some site. All read them so, even one that has only `no` and `yes`."""
    has_rows: bool
    unusable: int
    """Rows of a small site that the model cannot read."""
    incomplete: int
    flow: tuple[int, ...] = ()
    """The site's rows before each condition."""
    is_small: bool
    """Whether the site has never answered alone, and never will. All its rows then hide the others'."""
    can_cover: bool
    """Whether it would become such a site, to save rows that the total must otherwise leave out."""
    is_settled: bool = False
    """Whether that has been decided."""
    is_mixed: bool = False
    """Whether some sites are small and some are not."""
    buckets: int
    steps: int = 0
    held: tuple[int, ...] = ()
    """The earlier totals that this site had at the survey, and so compares with."""
    survey: Survey | None = None
    functions: float = 0
    in_smaller_models: tuple[int, ...] = ()
    left_out: LeftOut = LeftOut()
    widenings: int = 0
    is_reviewed: bool = False
    """Whether the last step asked for consent."""
    cleared: Cleared | None = None
    """If this site gave it."""

    @property
    def model_as_read(self) -> Model:
        if not self.worded:
            return self.model
        return self.model.model_copy(update={"categorical": (*self.model.categorical, *self.worded)})
