"""The operator's `rename`, `missing` and `recode`, applied before a column's type is judged."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from compute.arrays import Floats
from protocol.errors import DataError
from protocol.spelling import column_key
from protocol.wording import did_you_mean, quoted
from site_agent.rows.reading.numerals import Cells, matches
from site_agent.settings.sources import EVERY_COLUMN, ReadOptions

Changes = Mapping[str, str | None]
"""Each cell's new text, or None for missing."""

_PLAIN = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


def renamed(names: Sequence[str], options: ReadOptions) -> list[str]:
    _require_known("rename", list(options.rename), names)
    new = {column_key(old): name for old, name in options.rename.items()}
    names = [new.get(column_key(name), name) for name in names]
    _require_known("missing", [name for name in options.missing if name != EVERY_COLUMN], names)
    _require_known("recode", list(options.recode), names)
    return names


def changes_for(name: str, options: ReadOptions) -> Changes:
    """Where both name a value, `recode` wins over `missing`."""
    keys = (EVERY_COLUMN, column_key(name))
    absent = (
        code for column, codes in options.missing.items() if column_key(column) in keys for code in codes
    )
    recoded = next((found for column, found in options.recode.items() if column_key(column) == keys[1]), {})
    return {**recoded, **{code: None for code in absent if code not in recoded}}


def recode_numbers(values: Floats, changes: Changes) -> Floats | Cells:
    """Text, if some of the new values are."""
    if not all(new is None or is_plain(new) for new in changes.values()):
        return recode_cells(pa.array(values, from_pandas=True).cast(pa.string()), changes, ".")
    changed = values.copy()
    for old, new in reversed(list(changes.items())):
        if is_plain(old):
            # A file may have stored the code with single precision.
            changed[np.isin(values, [float(old), float(pa.scalar(float(old), pa.float32()).as_py())])] = (
                np.nan if new is None else float(new)
            )
    return changed


def recode_cells(cells: Cells, changes: Changes, decimal: str | None) -> Cells:
    """Words match in any case, and numbers by value: 0 is also `0.0` and `0,0`."""
    commas = (
        matches(cells, "[-+]?[0-9.]*,[0-9]+").any() and not matches(cells, "[-+]?[0-9]+,[0-9]+[,.].*").any()
    )
    plain = cells
    if (decimal or ("," if commas else ".")) == ",":
        plain = pc.replace_substring(pc.replace_substring(cells, ".", ""), ",", ".")
        changes = {
            old: new.replace(".", ",") if new and is_plain(new) else new for old, new in changes.items()
        }
    values = pc.add(pc.if_else(matches(plain, _PLAIN), plain, None).cast(pa.float64()), 0.0)
    by_value = pc.index_in(values, pa.array([float(old) if is_plain(old) else np.inf for old in changes]))
    by_word = pc.index_in(_folded(cells), _folded(pa.array([old.strip() for old in changes], cells.type)))
    found = pc.coalesce(by_value, by_word)
    return pc.if_else(found.is_valid(), pa.array(list(changes.values()), cells.type).take(found), cells)


def _folded(cells: Cells) -> Cells:
    return pc.utf8_lower(pc.utf8_normalize(cells, "NFKC"))


def is_plain(text: str) -> bool:
    return re.fullmatch(_PLAIN, text) is not None


def _require_known(option: str, wanted: Sequence[str], names: Sequence[str]) -> None:
    known = set(map(column_key, names))
    for name in wanted:
        if column_key(name) not in known:
            hint = did_you_mean(name, names) or f" The columns are {quoted(names)}."
            raise DataError(f"`{option}` names the column {name!r}, which is not there.{hint}")
