"""Units: written in the cells, or converted as the operator says."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from compute.arrays import Floats, Ints
from site_agent.rows.reading.values.cells import Place, Tell, quote, trim
from site_agent.rows.reading.values.numerals import NUMBER, Cells
from site_agent.rows.table import TextColumn, UnreadableColumn
from site_agent.settings.sources import Conversion

_PROBE_LABELS = 200
_MEASURED_VALUES = 5
"""Fewer distinct amounts, as in 5, 10 and 20 mg, may well be meant as categories."""
_MOST_UNITS = 3
_MONEY = "[$€£¥]"
# Other letters that touch a number are part of a name, as in 2nd or stage 3a.
_TOUCHING = r"[%‰°$€£].*|[^\W\d]+/.+|(?i:[kmµμunc]?[gml]|mmhg|kpa|bpm|lbs?|[dhsy]|yrs?|years?|days?|min|i?u)"
_AMOUNT = re.compile(
    rf"({_MONEY}) ?{NUMBER}|{NUMBER}(?: ((?:[^\W\d]|[%‰°$€£×/]|10[\^*])\S*(?: ?m[2²])?)|({_TOUCHING}))"
)
_PARTS = rf"^(?P<before>{_MONEY}?) ?(?P<number>{NUMBER})(?P<after>[^0-9.,].*)?$"


def marked_if_measured(column: TextColumn, name: str, place: Place, tell: Tell) -> TextColumn:
    """A unit is not simply dropped, because another site's cells may carry another."""
    probed = column.labels[:: len(column.labels) // _PROBE_LABELS + 1]
    found = {label: match[match.lastindex or 0] for label in probed if (match := _AMOUNT.fullmatch(label))}
    words = sum(not re.fullmatch(NUMBER, label) for label in probed) - len(found)
    # With many endings, or other answers beside few amounts, these are names: "2006 Q1", "4 hours or less".
    if not 0 < len({_unit_key(unit) for unit in found.values()}) <= _MOST_UNITS or 10 * words > len(found):
        return column
    unit, amounts = Counter(found.values()).most_common(1)[0]
    remedy = f'To read them as numbers, set `convert = {{ "{name}" = {{ unit = "{unit}" }} }}`.'
    if amounts < _MEASURED_VALUES and not column.stray:
        if amounts > 2:
            tell(f"the {amounts} amounts in {unit!r} are read as categories. {remedy}")
        return column
    label = next(label for label in found if found[label] == unit)
    row = int((column.codes == column.labels.index(label)).argmax())
    return replace(
        column, stray=f"{place(row)}: {label!r} is not a number: it has the unit {unit!r}. {remedy}"
    )


def for_bare_numbers(conversions: Sequence[Conversion], rows: int) -> Ints | None:
    """The conversion that names no unit, or else the only one."""
    units = [conversion.unit for conversion in conversions]
    return np.full(rows, units.index("") if "" in units else 0) if "" in units or len(units) == 1 else None


def without_units(
    cells: Cells, conversions: Sequence[Conversion], place: Place
) -> tuple[Cells, Ints] | UnreadableColumn:
    """The cells' numbers, still as text, and the position of each row's conversion."""
    parts = pc.extract_regex(cells, _PARTS)
    before, number, after = (pc.struct_field(parts, name) for name in ("before", "number", "after"))
    written = trim(pc.binary_join_element_wise(before, after, pa.scalar("", cells.type)))
    positions = {_unit_key(conversion.unit): k for k, conversion in enumerate(conversions)}
    if (bare := for_bare_numbers(conversions, 1)) is not None:
        positions[""] = int(bare[0])
    spellings = pc.unique(written).drop_null()
    known = np.array([*(positions.get(_unit_key(unit), -1) for unit in spellings.to_pylist()), -1])
    which = known[np.asarray(pc.index_in(written, spellings).fill_null(-1))]
    if (unknown := (which < 0) & np.asarray(cells.is_valid())).any():
        return UnreadableColumn(
            f"{quote(cells, unknown, place)} is not a number in a unit that `convert` lists. Add its unit "
            "there, or name the entry in `recode` or `missing`."
        )
    return number, which


def converted(values: Floats, conversions: Sequence[Conversion], which: Ints) -> Floats:
    subtract, multiply, divide = np.array([(c.subtract, c.multiply, c.divide) for c in conversions]).T
    with np.errstate(over="ignore"):
        found: Floats = (values - subtract[which]) * multiply[which] / divide[which]
    return found


def describe(conversions: Sequence[Conversion]) -> str:
    return "; ".join(map(_in_words, conversions))


def _in_words(conversion: Conversion) -> str:
    steps = [
        f"minus {conversion.subtract:g}" * (conversion.subtract != 0),
        f"times {conversion.multiply:.10g}" * (conversion.multiply != 1),
        f"divided by {conversion.divide:.10g}" * (conversion.divide != 1),
    ]
    return f"{conversion.unit} {', '.join(filter(None, steps)) or 'as they are'}".strip()


def _unit_key(unit: str) -> str:
    """`mmol/l` is `mmol/L`, and the two signs for micro are one."""
    return unicodedata.normalize("NFKC", unit).replace(" ", "").casefold()
