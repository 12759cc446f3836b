"""The files of SAS, Stata and SPSS."""

import io
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from protocol.errors import DataError
from protocol.spelling import column_key, level_key, number_label
from site_agent.rows.reading.extras import optional
from site_agent.rows.reading.frames import table_from_frame
from site_agent.rows.reading.recoding import changes_for, is_plain, renamed
from site_agent.rows.table import Table
from site_agent.settings.sources import ReadOptions

_XPT_RECORD_BYTES = 80
READERS = {
    ".dta": "read_dta",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".sav": "read_sav",
    ".xpt": "read_xport",
    ".zsav": "read_sav",
}


def table_from_package(data: bytes, suffix: str, options: ReadOptions, as_text: Collection[str]) -> Table:
    """Values that the file declares missing, such as Stata's `.a` or SPSS's 99, are missing."""
    library = optional("pyreadstat", "formats", f"A {suffix} file")
    # A transport file does not say how many rows it has, so only its length shows that some are lost.
    if suffix == ".xpt" and len(data) % _XPT_RECORD_BYTES:
        raise DataError("the .xpt file was cut short or altered. Copy it again.")
    encoding = {"encoding": options.encoding} if options.encoding and suffix != ".por" else {}
    try:
        frame, about = getattr(library, READERS[suffix])(io.BytesIO(data), **encoding)
    except (library.ReadstatError, library.PyreadstatError, ValueError, OverflowError) as error:
        raise DataError(
            f"this is not a {suffix} file that can be read ({error}). Export it again, or set `encoding`."
        ) from None
    verbatim = set(map(column_key, as_text))
    for name, new_name in zip(frame, renamed(list(frame), options), strict=True):
        if about.readstat_variable_types.get(name) == "float" and frame[name].dtype.kind == "f":
            # Stata's default type has seven digits. What was typed as 2.3 must not become 2.2999999523.
            frame[name] = frame[name].to_numpy(np.float32).astype(str).astype(np.float64)
        # A code that the operator has named stays a code, so that `missing` or `recode` finds it.
        named = set(map(level_key, changes_for(new_name, options)))
        stored = about.variable_value_labels.get(name, {})
        labels = {code: label for code, label in stored.items() if level_key(_text(code)) not in named}
        values = frame[name][~frame[name].isin([*named, *map(float, filter(is_plain, named))])]
        use = True if column_key(new_name) in verbatim else options.value_labels
        if labels and (_are_categories(values, labels) if use is None else use):
            frame[name] = _labelled(frame[name], labels)
    return table_from_frame(frame, options, as_text)


def _are_categories(values: "pd.Series[Any]", labels: Mapping[Any, str]) -> bool:
    """Codes that all have labels are no measurement. But 0 and 1 already say which is the event."""
    return set(values.dropna().unique()) <= labels.keys() and not labels.keys() <= {0, 1} and len(labels) > 1


def _labelled(values: "pd.Series[Any]", labels: Mapping[Any, str]) -> "pd.Series[Any]":
    return values.map(lambda code: labels.get(code) or _text(code), na_action="ignore")


def _text(code: Any) -> str:
    return code if isinstance(code, str) else number_label(float(code))
