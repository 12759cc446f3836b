"""What the value labels of SPSS, Stata or R say about a column's codes."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from protocol.spelling import column_key, level_key, number_label
from protocol.wording import listing
from site_agent.rows.reading.formats.frames import table_from_frame
from site_agent.rows.reading.values.cells import NO_ANSWER, Tell
from site_agent.rows.reading.values.recoding import changes_for, is_plain, renamed
from site_agent.rows.table import Note, Table, UnreadableColumn
from site_agent.settings.sources import ReadOptions

Labels = Mapping[Any, str]

_YES = re.compile(r"(?:\d\W*)?(?:yes|y|true|ja|oui|s[íiì]|sim|tak)(?:$|[,:( ])", re.IGNORECASE)
_NO = re.compile(r"(?:\d\W*)?(?:no|n|false|nein|nee|nej|nei|non|n[ãa]o|nie)(?:$|[,:(])", re.IGNORECASE)
_AFTERWORD = re.compile(r"| ?[^\w ].*| (?:values?|data|or .*|to .*|by .*)", re.IGNORECASE)
_STAND_IN = re.compile(r"-\d+|9*[6-9]|8{2,}|7{2,}")


def table_from_labelled(
    frame: pd.DataFrame,
    labels: Mapping[str, Labels],
    faults: Mapping[str, UnreadableColumn],
    options: ReadOptions,
    as_text: Collection[str],
) -> Table:
    """It changes the frame."""
    verbatim, faults = set(map(column_key, as_text)), dict(faults)
    notes: list[Note] = []
    names = list(map(str, frame.columns))
    for name, new_name in zip(names, renamed(names, options), strict=True):
        use = True if column_key(new_name) in verbatim else options.value_labels
        # A code that the operator has named stays a code, so that `missing` or `recode` finds it.
        named = set(map(level_key, changes_for(new_name, options)))
        own = {
            code: label for code, label in labels.get(name, {}).items() if level_key(_text(code)) not in named
        }
        if not own or use is False or names.count(name) > 1:
            continue

        def tell(text: str, name: str = new_name) -> None:
            notes.append(Note(f"In the column {name!r}, {text}", name))

        values = frame[name]
        present = set(values[~values.isin([*named, *map(float, filter(is_plain, named))])].dropna().unique())
        if use or _are_categories(present, own):
            frame[name] = values.map(lambda code, own=own: own.get(code) or _text(code), na_action="ignore")
        elif values.dtype.kind in "iuf":
            if fault := _stand_in(present, own, new_name):
                faults[name] = fault
            else:
                frame[name] = _by_labels(values, present, own, {"0", "1"}.isdisjoint(named), tell)
    return table_from_frame(frame, options, as_text, faults).noting(*notes)


def _are_categories(present: set[Any], labels: Labels) -> bool:
    """Codes that all have labels are no measurement. But 0 and 1 already say which is the event."""
    return present <= labels.keys() and not labels.keys() <= {0, 1} and len(labels) > 1


def _by_labels(
    values: "pd.Series[Any]", present: set[Any], labels: Labels, may_swap: bool, tell: Tell
) -> "pd.Series[Any]":
    """Numbers, without the codes for no answer, and with 1 for yes."""
    absent = {code: label for code, label in labels.items() if code in present and _is_no_answer(label)}
    # In a column of nothing but 0 and 1, "refused" is what is recorded.
    if absent and not present <= {0, 1}:
        tell(f"{_pairs(absent)} is read as missing. Set `value_labels = false` to keep the codes.")
        values, present = values.mask(values.isin(list(absent))), present - absent.keys()
    zero, one = labels.get(0, "").strip(), labels.get(1, "").strip()
    is_flag = present <= {0, 1} and {code for code in labels if not _is_no_answer(labels[code])} <= {0, 1}
    # Beside another name, N may be the north and NO Norway.
    says_no = _NO.match(one) and not (zero and one.isupper())
    if is_flag and may_swap and (_YES.match(zero) or says_no):
        shown = _pairs({code: labels[code] for code in (0, 1) if code in labels})
        tell(f"the file has {shown}, so the two codes are swapped: 1 means yes, as everywhere else.")
        return 1 - values
    kept = {code: label for code, label in labels.items() if code in present}
    if kept and not (is_flag and (_NO.match(zero) or _YES.match(one))):
        tell(f"the codes are read as numbers, where {_pairs(kept)}. Every site must code them so.")
    return values


def _is_no_answer(label: str) -> bool:
    """A label may begin with its own code."""
    found = NO_ANSWER.match(label := label.lstrip("-0123456789"))
    return found is not None and _AFTERWORD.fullmatch(label[found.end() :]) is not None


def _stand_in(present: set[Any], labels: Labels, name: str) -> UnreadableColumn | None:
    """A code such as 888 that lies far from the measured values, and whose label we do not understand."""
    if len(measured := present - labels.keys()) < 2:
        return None
    low, high = min(measured), max(measured)
    for code, label in labels.items():
        if code not in present or not _STAND_IN.fullmatch(_text(code)) or _is_no_answer(label):
            continue
        # Single digits may end a scale, and a label with a number in it is a cap, as in "99 or older".
        if (code > max(high + (high - low), 9) or code < 0 <= low) and not re.search(r"\d", label):
            return UnreadableColumn(
                f"column {name!r} has the code {_pairs({code: label})}, far from its other values. List it "
                "in `missing`, or give it a value with `recode`."
            )
    return None


def _pairs(labels: Labels) -> str:
    return listing(f"{_text(code)} = {label!r}" for code, label in labels.items())


def _text(code: Any) -> str:
    return code if isinstance(code, str) else number_label(float(code))
