"""A result's estimates as CSV."""

import csv
import io
import re

from protocol.result import Result

_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])")


def to_csv(result: Result) -> str:
    """Coefficients to every digit. Each row has the warnings' codes, so that no filter can lose them."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["method", "term", "estimate", "se", "lower", "upper", "warnings", "p_value"])
    codes = " ".join(dict.fromkeys(warning.code for warning in result.warnings))
    for method, rows in {result.method: result.estimates, **result.comparisons}.items():
        writer.writerows(
            [method, _inert(row.term), row.estimate, row.se, row.lower, row.upper, codes, row.p_value]
            for row in rows
        )
    return text.getvalue()


def _inert(name: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name, also where it splits cells at semicolons."""
    return _FORMULA.sub(r"\1'", name)
