"""One dataset as tasks see it: parsed once, vetted by the policy, and read again if its file changes."""

import threading
from collections.abc import Callable, Hashable
from functools import lru_cache
from pathlib import Path
from typing import TypeVar, cast

from compute.arrays import Floats
from compute.regression.sample import Sample
from protocol.design import Design, Model, Standardised
from protocol.errors import DataError
from site_agent.design_matrix import build_sample
from site_agent.faults import SiteFault
from site_agent.model_frame import ModelFrame, build_frame
from site_agent.policy import Policy, check_design, check_parameters, check_rows, check_values, withhold_rare
from site_agent.reading.files import read_table
from site_agent.reading.options import ReadOptions
from site_agent.table import Table

T = TypeVar("T")

_CACHED_MODELS = 4


class Rows:
    """One version of a dataset. Handlers reach its rows only through here, and so through the policy."""

    def __init__(self, table: Table, policy: Policy | None, version: Hashable = None) -> None:
        self._table = table
        self._policy = policy
        self.version = version
        self.column_names = tuple(table.columns)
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
        if self._policy:
            check_values(self._policy, values, "the fitted score")
        return values

    def _prepare(
        self, build: Callable[[str, Sample], T], family: str, design: Design, scales: Standardised
    ) -> T:
        return build(family, self.standardised(design, scales))

    def _frame(self, model: Model) -> ModelFrame:
        frame = build_frame(self._table, model)
        if self._policy:
            frame = withhold_rare(self._policy, frame) if model.penalised else frame
            check_rows(self._policy, frame)
        return frame

    def _sample(self, design: Design) -> Sample:
        frame = self.frame(design.model)
        if self._policy:
            check_parameters(self._policy, frame, len(design.columns))
        sample = build_sample(frame, design)
        if self._policy and not design.model.penalised:
            check_design(self._policy, sample)
        return sample


class DataFile:
    def __init__(self, path: Path, options: ReadOptions, policy: Policy) -> None:
        self._path = path
        self._options = options
        self._policy = policy
        self._rows: Rows | None = None
        self._lock = threading.Lock()

    def current(self) -> Rows:
        with self._lock:
            version = self._version()
            if self._rows is None or self._rows.version != version:
                self._rows = None
                try:
                    table = read_table(self._path, self._options)
                except DataError as error:
                    raise SiteFault("unreadable_data", detail=str(error)) from error
                if self._version() != version:
                    raise SiteFault(
                        "data_changed", detail=f"{self._path} was being written while it was read."
                    )
                self._rows = Rows(table, self._policy, version)
            return self._rows

    def _version(self) -> Hashable:
        try:
            status = self._path.stat()
        except OSError as error:
            raise SiteFault(
                "unreadable_data", detail=f"Cannot read {self._path}: {error.strerror}."
            ) from error
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


Dataset = Rows | DataFile
