"""The files of SAS, Stata and SPSS."""

import io
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import numpy as np

from protocol.errors import DataError
from site_agent.rows.reading.formats.extras import optional
from site_agent.rows.reading.formats.value_labels import table_from_labelled
from site_agent.rows.table import Table, UnreadableColumn
from site_agent.settings.sources import ReadOptions

_NOT_A_DATE = re.compile(r"[FA]?[\d.]*|%-?[\d.]+[a-z]+|BEST.*|\$.*")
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

    def read(**how: Any) -> Any:
        return getattr(library, READERS[suffix])(io.BytesIO(data), **encoding, **how)

    try:
        frame, about, faults = _read_despite_dates(read)
    except (library.ReadstatError, library.PyreadstatError, ValueError, OverflowError) as error:
        raise DataError(
            f"this is not a {suffix} file that can be read ({error}). Export it again, or set `encoding`."
        ) from None
    for name in frame:
        if about.readstat_variable_types.get(name) == "float" and frame[name].dtype.kind == "f":
            # Stata's default type has seven digits. What was typed as 2.3 must not become 2.2999999523.
            frame[name] = frame[name].to_numpy(np.float32).astype(str).astype(np.float64)
    return table_from_labelled(frame, about.variable_value_labels, faults, options, as_text)


def _read_despite_dates(read: Callable[..., Any]) -> tuple[Any, Any, dict[str, UnreadableColumn]]:
    """One value beyond the calendar stops the library. The columns of dates are then read one by one."""
    with suppress(ValueError, OverflowError):
        frame, about = read()
        return frame, about, {}
    frame, about = read(disable_datetime_conversion=True)
    faults = {}
    for name, form in about.original_variable_types.items():
        if not _NOT_A_DATE.fullmatch(form or ""):
            try:
                frame[name] = read(usecols=[name])[0][name]
            except (ValueError, OverflowError):
                faults[name] = UnreadableColumn(
                    f"column {name!r} has the format {form}, but a value that is no such date. Correct the "
                    "value, or the format."
                )
    return frame, about, faults
