"""Score new rows with a fitted model, reading them as a site would."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit

from protocol.errors import DataError
from protocol.methods.design import Design
from protocol.spelling import column_key, level_key, written_code
from protocol.wording import quoted
from site_agent.guards.faults import SiteFault
from site_agent.rows.design_matrix import build_sample
from site_agent.rows.model_frame import build_frame
from site_agent.rows.reading.frames import table_from_frame
from site_agent.settings.sources import ReadOptions


def predict(
    design: Design, levels: Mapping[str, list[str]], beta: list[float], rows: pd.DataFrame
) -> "pd.Series[float]":
    # A few new rows do not show that 0389 is a code.
    coded = {column_key(name) for name, own in levels.items() if any(written_code(x) != x for x in own)}
    text = list({column_key(str(name)) for name in rows.columns} & coded)
    table, formula = table_from_frame(rows, ReadOptions(text=text)), design.model.formula
    # New rows that happen to have one level, or only yes and no, must still be read as categories.
    parts = (part for column in design.columns for part in column.parts)
    categorical = tuple(
        {p.factor.column for p in parts if p.level is not None and p.factor.transform == "none"}
    )
    model = design.model.without_outcome().model_copy(update={"categorical": categorical, "where": ()})
    try:
        frame = build_frame(table, model)
        for factor, found in frame.categories.items():
            known = set(map(level_key, levels.get(factor.column, ())))
            if unseen := [label for label in found.labels if level_key(label) not in known]:
                raise DataError(
                    f"The model was fitted without {quoted(unseen)} in the column {factor.column!r}."
                )
        eta = build_sample(frame, design.model_copy(update={"model": model})).x @ beta
    except SiteFault as fault:
        raise DataError(f"In the rows to score, {fault}") from None
    scores = np.full(table.rows, np.nan)
    scores[frame.complete] = expit(eta) if design.model.outcome == "binary" else eta
    return pd.Series(scores, index=rows.index, name=formula.response.name)
