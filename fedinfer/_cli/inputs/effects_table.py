"""A table of published studies, in the forms that papers and meta-analysis programs give it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.normal import critical_value
from protocol.errors import DataError
from protocol.wording import quoted
from site_agent.rows.table import NumberColumn, Table, TextColumn

_RATIO = r"ratio|a?(?:or|rr|hr)|irr|(?:odds|risk|rate|hazard)ratio|relativerisk"
_LEVEL = r"(?:\d\d)?(?:ci)?(?:\d\d)?"
_HEADERS = {
    "estimate": r"estimate|yi|te|effect(?:size)?|es|beta|s?md|(?:log|ln)(?:or|rr|hr|irr)",
    "se": r"se|sei|sete|stderr(?:or)?|standarderror|se(?:log|ln)(?:or|rr|hr|irr)",
    "variance": r"vi|var|variance",
    "ratio": rf"(?:{_RATIO})(?:\d\dci|ci(?:\d\d)?)?",
    "lower": rf"(?:{_RATIO})?{_LEVEL}(?:lower|low|lo|lb|lcl|lci|ll|conflow)(?:limit|bound)?{_LEVEL}",
    "upper": rf"(?:{_RATIO})?{_LEVEL}(?:upper|high|hi|ub|ucl|uci|ul|confhigh)(?:limit|bound)?{_LEVEL}",
    "interval": r"(?:\d\d)?(?:ci|confidenceinterval)(?:\d\d)?",
}
_FIGURE = r"([-−]?\d*[.,·]?\d+)"
_LIMITS = rf"[(\[]?(?:\d\d ?% ?CI:? ?)?{_FIGURE} ?(?:[-–—;]|, |,(?=[-−]?\d*\.)| to ) ?{_FIGURE}[)\]]?"
_SUMMARY = re.compile(
    r"(?:(?:overall|(?:sub-?|grand )?totals?|pooled|summary|combined|all studies|(?:d\+l|i-v|m-h|re|fe|ee)"
    r"(?= )|(?:random|fixed|common|equal)[- ]effects?)(?: (?:model|estimate|effect|result|or|rr|hr))?[ :]*)+"
    r"(?:[,(](?!\s*\d{4}).*)?",
    re.IGNORECASE,
)
_LOPSIDED = 0.3
"""How far the limits' middle may lie from the estimate, in half-widths. Rounding to two digits does less."""


@dataclass(frozen=True)
class Effects:
    estimates: Floats
    errors: Floats
    notes: Sequence[str] = ()


def refuse_pooled_rows(names: Sequence[str]) -> None:
    """Overall (1968) is an author, so a name with a year is none of these."""
    if pooled := [name for name in names if _SUMMARY.fullmatch(name)]:
        raise DataError(
            f"the row {quoted(pooled)} sums up other studies, which would then count twice. Delete it, or "
            "rename it if it is a study."
        )


def read_effects(table: Table, names: Sequence[str]) -> Effects:
    found = {role: _header(table, role) for role in ("estimate", "se", "variance")}
    if (estimate := found["estimate"]) and (se := found["se"]):
        return Effects(numbers(table, estimate), numbers(table, se))
    if estimate and (variance := found["variance"]):
        if (negative := numbers(table, variance) < 0).any():
            raise DataError(f"the variance of {names[int(negative.argmax())]!r} is negative. Correct it.")
        note = f"The standard errors are the square roots of {variance!r}."
        return Effects(numbers(table, estimate), np.sqrt(numbers(table, variance)), [note])
    ratio = _header(table, "ratio")
    if not (column := ratio or estimate) or not (limits := _with_limits(table, column, names)):
        raise DataError(
            f"there is no column {'se' if estimate else 'lower' if ratio else 'estimate'!r}. "
            f"Its columns are {quoted(table.columns)}. "
            "A table of studies needs `estimate` and `se`, or `yi` and `vi`, or a `ratio` "
            "(or `OR`, `RR`, `HR`) or `estimate` with `lower` and `upper`."
        )
    return _from_limits(*limits, column, bool(ratio), names)


def numbers(table: Table, name: str) -> Floats:
    column = table.columns[name]
    if not isinstance(column, NumberColumn):
        cause = getattr(column, "stray", None) or getattr(column, "reason", "")
        raise DataError(f"the column {name.lower()!r} must hold numbers. {cause}".strip())
    return column.values


def _header(table: Table, role: str) -> str | None:
    keys = {name: re.sub(r"[\W_]", "", name).lower() for name in table.columns}
    found = [name for name, key in keys.items() if re.fullmatch(_HEADERS[role], key)]
    found = [name for name in found if keys[name] == role] or found
    if len(found) > 1:
        raise DataError(f"each of the columns {quoted(found)} could be the {role}. Rename one to `{role}`.")
    return found[0] if found else None


def _with_limits(table: Table, name: str, names: Sequence[str]) -> tuple[Floats, str] | None:
    """Rows of estimates, lower and upper limits; and the text in which their level may be stated."""
    if (lower := _header(table, "lower")) and (upper := _header(table, "upper")):
        return np.array([numbers(table, own) for own in (name, lower, upper)]), f"{name} {lower} {upper}"
    interval = _header(table, "interval")
    if interval and isinstance(column := table.columns[interval], TextColumn):
        figures = np.vstack([numbers(table, name), _figures(column, _LIMITS, names)])
        return figures, " ".join([interval, *_stated_levels(column)])
    if isinstance(column := table.columns[name], TextColumn):
        figures = _figures(column, rf"{_FIGURE},? ?(?=[(\[]){_LIMITS}", names)
        return figures, " ".join([name, *_stated_levels(column)])
    return None


def _stated_levels(column: TextColumn) -> list[str]:
    return re.findall(r"\d\d(?= ?%)", " ".join(column.labels))


def _figures(column: TextColumn, pattern: str, names: Sequence[str]) -> Floats:
    rows = []
    for name, code in zip(names, column.codes, strict=True):
        cell = column.labels[code] if code >= 0 else ""
        if not (match := re.fullmatch(pattern, cell, re.IGNORECASE)):
            raise DataError(f"for {name!r}, {cell!r} is not written as in 0.80 (0.65 to 0.98). Correct it.")
        rows.append([float(figure.translate(str.maketrans(",·−", "..-"))) for figure in match.groups()])
    return np.array(rows).T


def _from_limits(figures: Floats, headers: str, column: str, is_ratio: bool, names: Sequence[str]) -> Effects:
    levels = set(re.findall(r"(?<!\d)[89]\d(?!\d)", headers)) or {"95"}
    if len(levels) > 1:
        raise DataError("the confidence intervals have different levels. Give `estimate` and `se`.")
    if (empty := np.isnan(figures).any(axis=0)).any():
        raise DataError(
            f"{names[int(empty.argmax())]!r} lacks {column!r} or a limit. Fill it in, or delete the row."
        )
    middle, low, high = figures
    if (wrong := ~((low <= middle) & (middle <= high) & (low < high)) | (is_ratio & (low <= 0))).any():
        raise DataError(
            f"for {names[int(wrong.argmax())]!r}, {column!r} must lie between a lower and an upper limit"
            f"{', all above 0' * is_ratio}. Correct them."
        )
    if not is_ratio and (low > 0).all() and _skew(np.log(figures)).sum() < _skew(figures).sum():
        raise DataError(
            f"the limits of {column!r} are symmetric on the log scale, like a ratio's. If it is one, rename "
            "the column to `ratio`. If not, give `se`."
        )
    middle, low, high = figures = np.log(figures) if is_ratio else figures
    level = levels.pop()
    notes = [f"The standard errors come from the limits, taken as {level}% confidence intervals."]
    notes += [f"{column!r} is a ratio, so the result is its logarithm: take exp() of it."] * is_ratio
    if lopsided := [name for name, skew in zip(names, _skew(figures), strict=True) if skew > _LOPSIDED]:
        notes.append(f"The limits of {quoted(lopsided)} are far from symmetric. Check them for a slip.")
    return Effects(middle, (high - low) / (2 * critical_value(1 - int(level) / 100)), notes)


def _skew(figures: Floats) -> Floats:
    middle, low, high = figures
    found: Floats = np.abs(low + high - 2 * middle) / (high - low)
    return found
