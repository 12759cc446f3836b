"""A published baseline table, checked and put in the order of the design's columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats
from compute.transport.estimate import Moments, largest_variance
from coordinator.design.agreement import Agreement, match_name
from protocol.errors import SpecError
from protocol.methods.transport import PublishedPopulation
from protocol.wording import did_you_mean, quoted

_ROUNDING = 0.02
"""Printed figures are rounded, so they may break a bound by this much."""


@dataclass(frozen=True)
class Baseline:
    """In standardised coordinates."""

    rows: int
    means: Floats
    deviations: Floats
    covariance: Floats | None

    def moments(self, score: Floats) -> Moments:
        """Of the score's intercept plus its slopes times a row."""
        slopes = score[1:]
        variance = (
            largest_variance(slopes, self.deviations)
            if self.covariance is None
            else float(slopes @ self.covariance @ slopes)
        )
        return Moments(self.rows, float(score[0] + slopes @ self.means), max(variance, 0.0))


def read_baseline(
    table: PublishedPopulation, agreement: Agreement, columns: Sequence[int], primary: str
) -> Baseline:
    """Entries for terms that the model lacks are ignored, as a paper's table has many."""
    table = _with_squares(table, agreement, columns)
    terms, names = list(table.means), [agreement.design.names[j] for j in columns]
    places = [_place(name, terms, table.name) for name in names]
    means = np.array([table.means[terms[k]] for k in places])
    centres, spreads = (values[list(columns)] for values in agreement.column_scales([primary]))
    binary = is_binary(centres, spreads**2)
    if impossible := [
        name for name, flag, mean in zip(names, binary, means, strict=True) if flag and not 0 <= mean <= 1
    ]:
        raise SpecError(
            f"In {table.name!r}, the mean of {quoted(impossible)} must be a proportion between 0 and 1."
        )
    _check_shares(table.name, agreement, dict(zip(columns, means.tolist(), strict=True)))
    given = table.deviations
    if lacking := [
        name
        for name, flag, k in zip(names, binary, places, strict=True)
        if not flag and terms[k] not in given
    ]:
        raise SpecError(f"{table.name!r} gives no standard deviation for {quoted(lacking)}.")
    deviations = np.array(
        [given.get(terms[k], abs(m * (1 - m)) ** 0.5) for k, m in zip(places, means, strict=True)]
    )
    covariance = None
    if table.covariance is not None:
        covariance = _checked_covariance(
            table.name, np.array(table.covariance)[np.ix_(places, places)]
        ) / np.outer(spreads, spreads)
    return Baseline(table.n, (means - centres) / spreads, deviations / spreads, covariance)


def is_binary(means: Floats, variances: Floats) -> Bools:
    """A column of zeros and ones is the one whose variance is p(1 − p)."""
    return np.isclose(variances, means * (1 - means), rtol=1e-9, atol=0)


def _with_squares(
    table: PublishedPopulation, agreement: Agreement, columns: Sequence[int]
) -> PublishedPopulation:
    """A square's mean follows from its column's figures. Its deviation is taken as for a normal column."""
    if table.covariance is not None:
        return table
    terms, means, deviations = list(table.means), dict(table.means), dict(table.deviations)
    for column in (agreement.design.columns[j] for j in columns):
        factor = column.parts[0].factor
        if len(column.parts) > 1 or factor.power != 2 or match_name(column.name, terms) is not None:
            continue
        if (place := match_name(factor.column, terms)) is not None and terms[place] in deviations:
            mean, variance = means[terms[place]], deviations[terms[place]] ** 2
            means[column.name] = mean**2 + variance * (1 - 1 / table.n)
            deviations[column.name] = (4 * mean**2 * variance + 2 * variance**2) ** 0.5
    return table.model_copy(update={"means": means, "sd": deviations})


def _place(name: str, terms: Sequence[str], study: str) -> int:
    for spelling in (name, name.replace("[T.", "[")):
        if (place := match_name(spelling, terms)) is not None:
            return place
    hint = did_you_mean(name, terms).replace("Did you mean", "Is it")
    raise SpecError(f"{study!r} gives no mean for {name!r}.{hint}")


def _check_shares(study: str, agreement: Agreement, means: dict[int, float]) -> None:
    totals: dict[str, float] = {}
    for position, mean in means.items():
        first, *others = agreement.design.columns[position].parts
        if first.level is not None and not others:
            totals[first.factor.column] = totals.get(first.factor.column, 0) + mean
    if over := [column for column, total in totals.items() if total > 1 + _ROUNDING]:
        raise SpecError(f"In {study!r}, the shares of the levels of {quoted(over)} add up to more than 1.")


def _checked_covariance(study: str, covariance: Floats) -> Floats:
    scales = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    correlation = covariance / np.outer(scales, scales)
    if (
        np.abs(correlation - correlation.T).max() > _ROUNDING
        or np.linalg.eigvalsh(correlation)[0] < -_ROUNDING
    ):
        raise SpecError(
            f"The covariance of {study!r} cannot be true: it is not symmetric and positive semi-definite."
        )
    return covariance
