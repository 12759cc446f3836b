"""The operator's `rename`, `missing` and `recode`, applied before a column's type is judged."""

import re
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from compute.arrays import Floats
from protocol.errors import DataError
from protocol.spelling import column_key
from protocol.wording import did_you_mean, quoted
from site_agent.rows.reading.values.numerals import GRAMMAR, NUMBER, Cells, matches, read_numerals
from site_agent.settings.sources import BY_COLUMN, EVERY_COLUMN, Entry, ReadOptions

T = TypeVar("T")

Changes = Mapping[str, str | None]
"""Each cell's new text, or None for missing."""

_PLAIN = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


class AbsentColumnsError(DataError):
    """Options name columns that the data lack."""

    def __init__(self, message: str, absent: Sequence[Entry] = ()) -> None:
        super().__init__(message)
        self.absent = absent


def renamed(names: Sequence[str], options: ReadOptions) -> list[str]:
    new = {column_key(old): name for old, name in options.rename.items()}
    after = [new.get(column_key(name), name) for name in names]
    known = {"rename": names} | dict.fromkeys(BY_COLUMN, after)
    absent = [
        (option, name)
        for option, name in options.entries
        if column_key(name) not in map(column_key, known[option])
    ]
    if absent:
        option, name = absent[0]
        hint = did_you_mean(name, known[option]) or f" The columns are {quoted(known[option])}."
        raise AbsentColumnsError(f"`{option}` names the column {name!r}, which is not there.{hint}", absent)
    return after


def entry_for(name: str, entries: Mapping[str, T]) -> T | None:
    return next((entry for column, entry in entries.items() if column_key(column) == column_key(name)), None)


def changes_for(name: str, options: ReadOptions) -> Changes:
    """Where both name a value, `recode` wins over `missing`."""
    keys = (EVERY_COLUMN, column_key(name))
    absent = (
        code for column, codes in options.missing.items() if column_key(column) in keys for code in codes
    )
    recoded = entry_for(name, options.recode) or {}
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


def shown_mark(cells: Cells, changes: Changes) -> tuple[str, bool]:
    """The likelier decimal mark of the numbers that no change spells out, and whether they prove it."""
    others = pc.if_else(_by_word(cells, changes).is_valid(), None, cells)
    found = read_numerals(_only(others, NUMBER), None)
    return (found.mark, found.certain) if found and found.mark else (".", False)


def recode_cells(cells: Cells, changes: Changes, mark: str) -> Cells:
    """Words match in any case, and numbers by value: 0 is also `0.0` or `0,0`, as the `mark` has it."""
    numerals = read_numerals(_only(cells, GRAMMAR[mark]), mark)
    assert numerals is not None
    olds = pa.array([float(old) + 0.0 if is_plain(old) else None for old in changes], pa.float64())
    by_value = pc.index_in(pa.array(numerals.values + 0.0, from_pandas=True), olds, skip_nulls=True)
    changes = _respelt(changes, lambda new: new.replace(".", mark))
    return _changed(cells, pc.coalesce(by_value, _by_word(cells, changes)), changes)


def without_marks(changes: Changes) -> Changes:
    """2.5 as 25e-1. As it stands, it would pass for proof of which decimal mark the file's own cells have."""

    def with_exponent(number: str) -> str:
        sign, digits, exponent = Decimal(number).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}" if "." in number else number

    return _respelt(changes, with_exponent)


def _respelt(changes: Changes, spell: Callable[[str], str]) -> Changes:
    return {old: spell(new) if new and is_plain(new) else new for old, new in changes.items()}


def _only(cells: Cells, pattern: str) -> Cells:
    return pc.if_else(matches(cells, pattern), cells, None)


def recode_codes(cells: Cells, changes: Changes) -> Cells:
    """Codes match only as written, but in any case."""
    return _changed(cells, _by_word(cells, changes), changes) if changes else cells


def _by_word(cells: Cells, changes: Changes) -> Cells:
    return pc.index_in(_folded(cells), _folded(pa.array([old.strip() for old in changes], cells.type)))


def _changed(cells: Cells, found: Cells, changes: Changes) -> Cells:
    return pc.if_else(found.is_valid(), pa.array(list(changes.values()), cells.type).take(found), cells)


def _folded(cells: Cells) -> Cells:
    return pc.utf8_lower(pc.utf8_normalize(cells, "NFKC"))


def is_plain(text: str) -> bool:
    return re.fullmatch(_PLAIN, text) is not None
