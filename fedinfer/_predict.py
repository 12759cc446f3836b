"""Score new rows with a fitted model, reading them as a site would."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit

from protocol.design import Design
from protocol.errors import DataError
from protocol.spelling import column_key, level_key
from protocol.wording import quoted
from site_agent.design_matrix import build_sample
from site_agent.faults import SiteFault
from site_agent.model_frame import build_frame
from site_agent.reading.frames import table_from_frame
from site_agent.table import NumberColumn, Table


def predict(
    design: Design, levels: Mapping[str, list[str]], beta: list[float], rows: pd.DataFrame
) -> "pd.Series[float]":
    formula, table = design.model.formula, table_from_frame(rows)
    # The outcome is unknown, so a column of ones stands in for it.
    outcome = formula.response.model_copy(update={"transform": "none"})
    columns = {
        name: column
        for name, column in table.columns.items()
        if column_key(name) != column_key(outcome.column)
    }
    table = Table(table.rows, columns | {outcome.column: NumberColumn(np.ones(table.rows))})
    categorical = tuple(
        f.column
        for f in formula.covariates
        if f.transform == "none" and any(p.factor == f and p.level for c in design.columns for p in c.parts)
    )
    model = design.model.model_copy(
        update={
            "formula": formula.model_copy(update={"response": outcome}),
            "outcome": "continuous",
            "categorical": categorical,
        }
    )
    try:
        frame = build_frame(table, model)
        for factor, found in frame.categories.items():
            known = set(map(level_key, levels.get(factor.column, ())))
            if unseen := [
                label for key, label in zip(found.keys, found.spellings, strict=True) if key not in known
            ]:
                raise DataError(
                    f"The model was fitted without {quoted(unseen)} in the column {factor.column!r}."
                )
        eta = build_sample(frame, design.model_copy(update={"model": model})).x @ beta
    except SiteFault as fault:
        raise DataError(f"In the rows to score, {fault}") from None
    scores = np.full(table.rows, np.nan)
    scores[frame.complete] = expit(eta) if design.model.outcome == "binary" else eta
    return pd.Series(scores, index=rows.index, name=formula.response.name)
