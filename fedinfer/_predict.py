"""Score new rows with a fitted model, reading them as a site would."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from compute.regression import links
from protocol.errors import DataError, SpecError
from protocol.methods.design import Design
from protocol.result import Result
from protocol.spelling import INTERCEPT, column_key, intercept_owner, level_key, written_code
from protocol.wording import quoted
from site_agent.guards.faults import SiteFault
from site_agent.rows.models.design_matrix import build_sample
from site_agent.rows.models.model_frame import build_frame
from site_agent.rows.reading.formats.frames import table_from_frame
from site_agent.settings.sources import ReadOptions

_FAMILIES = {"binary": "binomial", "count": "poisson"}


def coefficients_at(result: Result, design: Design, site: str | None) -> list[float]:
    """For the design's columns. One with no estimate is NaN, but for a term that a penalty left out."""
    found = {row.term: row.estimate for row in result.estimates}
    own = {owner: value for term, value in found.items() if (owner := intercept_owner(term))}
    if INTERCEPT in design.names and INTERCEPT not in found:
        if site not in own:
            raise SpecError(
                "Each site has its own intercept, so name one with `site`. The result has "
                f"{quoted(own) or 'none'}."
            )
        found[INTERCEPT] = own[site]
    lacking = math.nan if result.method == "pooled" else 0.0
    return [lacking if (value := found[name]) is None else value for name in design.names]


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
    unneeded = {"where": (), "weights": None, "cluster": None}
    model = design.model.without_outcome().model_copy(update={"categorical": categorical, **unneeded})
    try:
        frame = build_frame(table, model)
        for factor, found in frame.categories.items():
            known = set(map(level_key, levels.get(factor.column, ())))
            if unseen := [label for label in found.labels if level_key(label) not in known]:
                raise DataError(
                    f"The model was fitted without {quoted(unseen)} in the column {factor.column!r}."
                )
        sample = build_sample(frame, design.model_copy(update={"model": model}))
    except SiteFault as fault:
        raise DataError(f"In the rows to score, {fault}") from None
    eta = sample.predictor(np.nan_to_num(beta))
    eta[sample.x[:, np.isnan(beta)].any(axis=1)] = np.nan
    scores = np.full(table.rows, np.nan)
    scores[frame.complete] = links.mean(_FAMILIES.get(design.model.outcome, "gaussian"), eta)
    return pd.Series(scores, index=rows.index, name=formula.response.name)
