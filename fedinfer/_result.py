"""The result as an analyst holds it."""

import warnings
from typing import TYPE_CHECKING, Any, Self

from fedinfer._text import render
from protocol import result as wire
from protocol.design import Design
from protocol.errors import FedinferWarning, SpecError
from protocol.wording import quoted

if TYPE_CHECKING:
    import pandas as pd


class Result(wire.Result):
    """Has `estimates`, `comparisons`, `sites`, `warnings`, `details` and `provenance`. It prints well."""

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `json.dumps` accepts."""
        return self.model_dump(mode="json")

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        return cls.model_validate(data)

    def to_frame(self, comparison: str | None = None) -> "pd.DataFrame":
        """The estimates, or those of the named comparison, with a row per term."""
        import pandas as pd

        if comparison is not None and comparison not in self.comparisons:
            raise SpecError(
                f"There is no comparison {comparison!r}. The result has {quoted(self.comparisons)}."
            )
        rows = self.estimates if comparison is None else self.comparisons[comparison]
        frame = pd.DataFrame([row.model_dump() for row in rows], columns=list(wire.Estimate.model_fields))
        return frame.astype(dict.fromkeys(frame.columns[1:], "float64"))

    def predict(self, rows: "pd.DataFrame") -> "pd.Series[float]":
        """For an `htlgmm` result: each row's probability or mean. A row with a missing covariate gets NaN."""
        from fedinfer._predict import predict

        details: dict[str, Any] = self.details
        if "predictor" not in details:
            raise SpecError(f"A result of {self.method!r} cannot score rows.")
        beta = [row.estimate or 0.0 for row in self.estimates]
        return predict(Design.model_validate(details["predictor"]), details["design"]["levels"], beta, rows)

    def __str__(self) -> str:
        return render(self)

    __repr__ = __str__


def deliver(text: str | bytes) -> Result:
    """Read a result, and raise its warnings at the analyst's call so that `to_frame()` cannot hide them."""
    result = Result.model_validate_json(text)
    for warning in result.warnings:
        warnings.warn(f"{warning.code}: {warning.message}", FedinferWarning, stacklevel=3)
    return result
