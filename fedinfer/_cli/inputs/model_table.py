"""A table of published models, with a row for each study and term, and perhaps a column for each term."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from compute.arrays import Floats
from fedinfer._cli.inputs.effects_table import numbers, read_effects
from protocol.errors import DataError
from protocol.spelling import column_key
from protocol.wording import quoted
from site_agent.rows.table import Table, TextColumn

_TERM_COLUMNS = ("term", "variable", "covariate", "predictor", "parameter")
_ROUNDING = 0.25
"""How far a printed standard error may lie from the covariance's, as a share of it."""


def terms_of(table: Table, names: Sequence[str]) -> list[str] | None:
    """Each row's term. None for a table with one row for each study."""
    columns = {column_key(name): column for name, column in table.columns.items()}
    column = next((columns[key] for key in _TERM_COLUMNS if key in columns), None)
    if not isinstance(column, TextColumn) or len(set(names)) == len(names):
        return None
    if column.codes.min() < 0:
        raise DataError(f"a row of {names[int(column.codes.argmin())]!r} names no term. Fill it in.")
    return [column.labels[code] for code in column.codes]


def read_models(
    table: Table, names: Sequence[str], terms: Sequence[str], with_sizes: bool
) -> tuple[list[dict[str, Any]], Sequence[str]]:
    """The job's `studies`, and notes on how they were read."""
    headers, blocks = {column_key(name): name for name in table.columns}, _covariance_columns(table, terms)
    rest = Table(
        table.rows, {name: own for name, own in table.columns.items() if name not in blocks.values()}
    )
    effects, studies = read_effects(rest, names), []
    for name in dict.fromkeys(names):
        rows = [row for row, own in enumerate(names) if own == name]
        given, estimates, errors = [terms[row] for row in rows], effects.estimates[rows], effects.errors[rows]
        if len(set(given)) < len(given):
            raise DataError(f"{name!r} has two rows for {max(given, key=given.count)!r}. Delete one.")
        if (empty := np.isnan(estimates) | ~(errors > 0)).any():
            raise DataError(
                f"{name!r} needs an estimate and a positive error for {given[int(empty.argmax())]!r}. "
                "Fill them in, or delete the row."
            )
        study = {"name": name, "coefficients": dict(zip(given, estimates.tolist(), strict=True))}
        covariance = np.array([numbers(table, blocks[term])[rows] for term in given if blocks])
        sizes = set(numbers(table, headers["n"])[rows].tolist()) if with_sizes and "n" in headers else set()
        if len(sizes := {size for size in sizes if not np.isnan(size)}) > 1:
            raise DataError(f"the rows of {name!r} differ in `n`. Give the study's patients in each.")
        studies.append(study | _uncertainty(name, errors, covariance) | {"n": next(iter(sizes), None)})
    return studies, effects.notes


def _covariance_columns(table: Table, terms: Sequence[str]) -> dict[str, str]:
    """Each term's column, or none. One alone is a chance likeness, as of the term hr and the ratio HR."""
    headers = {column_key(name): name for name in table.columns}
    found = {term: headers[column_key(term)] for term in terms if column_key(term) in headers}
    if len(found) > 1 and (lacking := [term for term in dict.fromkeys(terms) if term not in found]):
        raise DataError(
            f"the covariances need a column for every term, and there is none for {quoted(lacking)}."
        )
    return found if len(found) > 1 else {}


def _uncertainty(name: str, errors: Floats, covariance: Floats) -> dict[str, Any]:
    if np.isnan(covariance).all():
        return {"se": errors.tolist()}
    if np.isnan(covariance).any():
        raise DataError(f"the covariance of {name!r} has empty cells. Fill in both halves, or none of it.")
    if not np.allclose(np.sqrt(np.abs(np.diag(covariance))), errors, rtol=_ROUNDING, atol=0):
        raise DataError(
            f"the covariance of {name!r} must have its squared standard errors on the diagonal. Check that "
            "it is no matrix of correlations."
        )
    return {"covariance": covariance.tolist()}
