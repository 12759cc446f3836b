"""One version of a dataset as tasks see it: vetted by the policy, and cached between rounds."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import TypeVar, cast

from compute.arrays import Floats
from compute.regression.sample import Sample
from protocol.design import Design, Model, Standardised
from protocol.spelling import column_key
from protocol.wording import nearest
from site_agent.design_matrix import build_sample
from site_agent.disclosure import (
    check_design,
    check_parameters,
    check_rows,
    check_values,
    check_weights,
    withhold_rare,
)
from site_agent.faults import SiteFault
from site_agent.model_frame import ModelFrame, build_frame
from site_agent.policy import Policy
from site_agent.sketch import Hashes, Sketch, row_hashes, sketch_of
from site_agent.table import Table

T = TypeVar("T")

_CACHED_MODELS = 4


class Rows:
    """Handlers reach rows only through here, and so through the policy."""

    def __init__(self, table: Table, policy: Policy | None, version: str | None = None) -> None:
        self._whole = table
        self.table = _allowed_part(table, policy)
        self.policy = policy
        self.version = version
        self.column_names = tuple(self.table.columns)
        self.frame = lru_cache(_CACHED_MODELS)(self._frame)
        self.sample = lru_cache(_CACHED_MODELS)(self._sample)
        self._prepared = lru_cache(_CACHED_MODELS)(self._prepare)

    def current(self) -> "Rows":
        return self

    def prepared(
        self, build: Callable[[str, Sample], T], family: str, design: Design, standardised: Standardised
    ) -> T:
        """`build` on the standardised sample, kept for the analysis's later rounds."""
        return cast(T, self._prepared(build, family, design, standardised))

    def standardised(self, design: Design, scales: Standardised) -> Sample:
        sample = self._sample(design)
        sample.x[:] -= scales.centers
        sample.x[:] /= scales.spreads
        return sample

    def vetted(self, values: Floats) -> Floats:
        """A score made with the coordinator's coefficients is a column that the policy has yet to see."""
        if self.policy:
            check_values(self.policy, values, "the fitted score")
        return values

    def vet_weights(self, largest_share: Callable[[], float]) -> None:
        """The coordinator's numbers decide how rows are weighted, so it could try to single one out."""
        if self.policy:
            check_weights(self.policy, largest_share())

    def sketch(self, model: Model) -> Sketch:
        """Of the rows that the model uses."""
        return sketch_of(self._hashes[self.frame(model).complete])

    @cached_property
    def _hashes(self) -> Hashes:
        return row_hashes(self._whole)

    def _prepare(
        self, build: Callable[[str, Sample], T], family: str, design: Design, scales: Standardised
    ) -> T:
        return build(family, self.standardised(design, scales))

    def _frame(self, model: Model) -> ModelFrame:
        if self.policy and self.policy.columns is not None:
            allowed = set(map(column_key, self.policy.columns))
            if barred := [f.column for f in model.factors if column_key(f.column) not in allowed]:
                raise SiteFault("columns", *barred, suggestion=nearest(barred[0], self.column_names))
        frame = build_frame(self.table, model)
        if self.policy:
            frame = withhold_rare(self.policy, frame) if model.penalised else frame
            check_rows(self.policy, frame)
        return frame

    def _sample(self, design: Design) -> Sample:
        frame = self.frame(design.model)
        if self.policy:
            check_parameters(self.policy, frame, len(design.columns))
        sample = build_sample(frame, design)
        if self.policy and not design.model.penalised:
            check_design(self.policy, sample)
        return sample


def _allowed_part(table: Table, policy: Policy | None) -> Table:
    if policy is None or policy.columns is None:
        return table
    allowed = set(map(column_key, policy.columns))
    return Table(table.rows, {name: c for name, c in table.columns.items() if column_key(name) in allowed})
