"""The result as an analyst holds it."""

import json
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from coordinator.report import spreadsheet
from fedinfer._text import render
from protocol import result as wire
from protocol.errors import ConfigError, FedinferWarning, SpecError
from protocol.methods.design import Design
from protocol.wording import did_you_mean, quoted

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from fedinfer._coefficients import WaldTest

Destination = str | os.PathLike[str] | None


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

    def to_json(self, path: Destination = None) -> str:
        """`to_dict` as text. Like the next two, it also writes the text to `path` if that is given."""
        return save(json.dumps(self.to_dict(), indent=2, allow_nan=False), path)

    def to_csv(self, path: Destination = None) -> str:
        """The estimates and the comparisons, safe to open in a spreadsheet."""
        # Excel takes a file for UTF-8 only if it has a byte-order mark.
        return save(spreadsheet.to_csv(self), path, "utf-8-sig")

    def to_html(self, path: Destination = None) -> str:
        """The dashboard's view of this result, as a document that needs no other file."""
        from coordinator.report.pages import page

        return save(page([self]), path)

    def plot(self, which: str | None = None) -> "Figure":
        """The report's first figure, or that of this name or title, such as "sites" or "flow"."""
        from coordinator.report.drawing.figure import to_figure
        from coordinator.report.drawing.layout import WIDE, lay_out
        from coordinator.report.pages import result_document

        charts = result_document(self).charts
        for chart in charts:
            if which is None or which in (chart.name or None, chart.title):
                return to_figure(lay_out(chart, WIDE))
        if which is None:
            raise SpecError("This result has no estimate to plot.")
        names = [chart.name or chart.title for chart in charts]
        hint = did_you_mean(str(which), names) or f" It has {quoted(names) or 'none'}."
        raise SpecError(f"This result has no figure {which!r}.{hint}")

    def export(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the report, its figures as SVG, PDF and PNG, and its tables for Word and LaTeX."""
        from coordinator.report.export import result_files

        return save_all(result_files(self), folder)

    def covariance(self) -> "pd.DataFrame":
        """For a `pooled` result: that of the model's coefficients, by their names."""
        from fedinfer._coefficients import covariance

        return covariance(self)

    def wald_test(self, terms: str | Iterable[str]) -> "WaldTest":
        """For a `pooled` result: `statistic`, `df` and `p_value` of a test that these terms are zero."""
        from fedinfer._coefficients import wald_test

        return wald_test(self, [terms] if isinstance(terms, str) else terms)

    def predict(self, rows: "pd.DataFrame", site: str | None = None) -> "pd.Series[float]":
        """For `pooled` and `htlgmm`: each row's probability or mean, or a Cox model's log hazard ratio.

        A row with a missing covariate gets NaN. With `site_intercepts`, name the `site` for the baseline.
        """
        from fedinfer._predict import coefficients_at, predict

        details: dict[str, Any] = self.details
        if not details.get("predictor"):
            raise SpecError(f"This result of {self.method!r} cannot score rows.")
        design = Design.model_validate(details["predictor"])
        return predict(design, details["design"]["levels"], coefficients_at(self, design, site), rows)

    def __str__(self) -> str:
        return render(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from coordinator.report.pages import fragment

        return fragment(self)


def save(text: str, path: Destination, encoding: str = "utf-8") -> str:
    if path is not None:
        try:
            Path(path).expanduser().write_text(text, encoding=encoding)
        except OSError as error:
            raise ConfigError(f"Cannot write {path}: {error.strerror}.") from None
    return text


def save_all(files: Iterable[tuple[str, bytes]], folder: str | os.PathLike[str]) -> list[Path]:
    paths = []
    for name, content in files:
        paths.append(path := Path(folder).expanduser() / name)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        except OSError as error:
            raise ConfigError(f"Cannot write {path}: {error.strerror}.") from None
    return paths


def deliver(text: str | bytes) -> Result:
    """Read a result, and raise its warnings at the analyst's call so that `to_frame()` cannot hide them."""
    result = Result.model_validate_json(text)
    for warning in result.warnings:
        warnings.warn(f"{warning.code}: {warning.message}", FedinferWarning, stacklevel=3)
    return result
