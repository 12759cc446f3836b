"""The rows that a model is fitted to."""

from dataclasses import dataclass, fields, replace

import numpy as np

from compute.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Sample:
    """Finite, validated rows: binary outcomes are 0 or 1, and counts are not negative.

    x is (n, p) and holds a column of ones if the model has an intercept (never for Cox).
    y, offset, event and treated are (n,). For Cox, y is the time and event says which rows are not censored.
    """

    x: Floats
    y: Floats
    offset: Floats | None = None
    event: Bools | None = None
    treated: Bools | None = None
    weights: Floats | None = None
    """Sampling weights (n,), all positive."""
    clusters: Ints | None = None
    """Codes (n,) from 0, with gaps, that are equal within a cluster. They mean nothing outside the sample."""
    entry: Floats | None = None
    """For Cox, the time (n,) after which a row is at risk."""
    strata: Ints | None = None
    """For Cox, codes (n,) that are equal where rows share a baseline hazard."""

    @property
    def offsets(self) -> Floats:
        """(n,), and zero if there is no `offset`."""
        return np.zeros(len(self.y)) if self.offset is None else self.offset

    def predictor(self, beta: Floats) -> Floats:
        """η (n,), with the offset."""
        return self.x @ beta if self.offset is None else self.x @ beta + self.offset

    def rows(self, keep: Bools | Ints) -> "Sample":
        """The rows where `keep` is true, or at those positions."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: values[keep] for name, values in arrays.items() if values is not None})
