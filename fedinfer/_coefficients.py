"""The covariance of a result's estimates, and joint tests from it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from compute import wald
from coordinator.design.agreement import find_name, match_name
from protocol.errors import SpecError
from protocol.result import Result


class WaldTest(NamedTuple):
    statistic: float
    df: int
    p_value: float


def covariance(result: Result) -> pd.DataFrame:
    correlation, rows = _correlation(result), {row.term: row for row in result.estimates}
    errors = np.array([rows[term].se for term in correlation.index])
    return correlation * np.outer(errors, errors)


def wald_test(result: Result, terms: Iterable[str]) -> WaldTest:
    correlation, rows = _correlation(result), {row.term: row for row in result.estimates}
    details: dict[str, Any] = result.details
    known, by_term, names = list(correlation.index), details.get("term_columns", {}), []
    for term in terms:
        if (place := match_name(term, list(by_term))) is not None:
            names += [name for name in list(by_term.values())[place] if name in known]
        else:
            # A category with two levels has one coefficient, named for the second.
            single = [
                name
                for name in known
                if name.startswith(f"{term}[") and name.endswith("]") and ":" not in name
            ]
            names += single or [known[find_name(term, known, "The test names")]]
    if not (names := list(dict.fromkeys(names))):
        raise SpecError("The test names no term that has an estimate.")
    scores = np.array([(rows[name].estimate or 0) / (rows[name].se or 1) for name in names])
    freedom = (details.get("sampling") or {}).get("df")
    return WaldTest(*wald.wald_test(scores, correlation.loc[names, names].to_numpy(), freedom))


def _correlation(result: Result) -> pd.DataFrame:
    stored: Any = result.details.get("correlation")
    if not stored:
        raise SpecError(
            "This result has no covariance. Only results of `pooled` have one, from release 0.4 on, and "
            "with at most 500 coefficients."
        )
    return pd.DataFrame(stored["matrix"], index=stored["terms"], columns=stored["terms"])
