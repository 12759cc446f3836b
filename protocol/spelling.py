"""When two sites' spellings of a column, a level or a term mean the same thing."""

import re
import unicodedata
from functools import lru_cache

from protocol.limits import MAX_TERMS

INTERCEPT = "Intercept"

_OWN_INTERCEPT = re.compile(rf"{INTERCEPT}\[(.*)\]", re.DOTALL)
_FLAGS = {"no": 0, "false": 0, "yes": 1, "true": 1}
_CODE = "code "
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]{1,2})?")


@lru_cache(2**14)
def column_key(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split())).casefold()


def number_label(value: float) -> str:
    """A number as a level's name: `2`, whether a site stored 2 or 2.0."""
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)


def level_key(label: str) -> str:
    """The same for `Male` and `male `, for `2` and `2.0`, and for `yes`, `TRUE` and `1`."""
    key = column_key(label)
    if key in _FLAGS:
        return str(_FLAGS[key])
    return number_label(float(key)) if _NUMBER.fullmatch(key) else key


def code_label(written: str) -> str:
    """A code as a level's name. `0389` becomes `code 0389`, which no release takes for the number 389."""
    key = column_key(written)
    return _CODE + written if _NUMBER.fullmatch(key) and level_key(key) != key else written


def written_code(label: str) -> str:
    """The inverse of `code_label`."""
    written = label.removeprefix(_CODE)
    return written if code_label(written) == label else label


def level_order(label: str) -> tuple[bool, float, str]:
    """Numbers by value, then text by the alphabet. The first level is the default reference."""
    key = written_code(level_key(label))
    return (False, float(key), key) if _NUMBER.fullmatch(key) else (True, 0.0, key)


@lru_cache(2 * MAX_TERMS)
def term_key(name: str) -> str:
    """The same however a term is spaced or quoted, and in R's spelling or in Python's."""
    plain = column_key(name).replace(" ", "").replace("`", "").replace("^", "**").replace('"', "'")
    return re.sub(r"(?<![\w.])(as\.)?factor\(", "c(", plain)


def own_intercept_name(owner: str) -> str:
    return f"{INTERCEPT}[{owner}]"


def intercept_owner(term: str) -> str | None:
    """The site or study in a name from `own_intercept_name`. None for any other term."""
    return found[1] if (found := _OWN_INTERCEPT.fullmatch(term)) else None


def is_baseline(term: str) -> bool:
    """Whether a result's term is the shared intercept, or some site's or study's own."""
    return term == INTERCEPT or intercept_owner(term) is not None
