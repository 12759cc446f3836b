"""The rows that a model is fitted to."""

from dataclasses import dataclass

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

    def rows(self, keep: Bools | Ints) -> "Sample":
        """The rows where `keep` is true, or at those positions."""
        return Sample(
            self.x[keep],
            self.y[keep],
            None if self.offset is None else self.offset[keep],
            None if self.event is None else self.event[keep],
            None if self.treated is None else self.treated[keep],
        )
