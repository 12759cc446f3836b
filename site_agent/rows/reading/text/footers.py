"""What a database's client prints below the rows of a table, such as "(120 rows)"."""

import re
from collections.abc import Iterator

from protocol.errors import DataError
from site_agent.rows.reading.text.layout import RULE
from site_agent.rows.reading.values.cells import BLANKS

_ROW_COUNT = re.compile(
    r"\((\d+) (?:rows?|row\(s\)|zeilen?|lignes?|filas?)(?: \w+)?\)|"
    r"(\d+) (?:rows?|row\(s\)|records?|record\(s\)) (?:selected|in set|returned|fetched|affected)\b.*",
    re.IGNORECASE,
)
_TIMING = re.compile(r"(?:completion time|total execution time|elapsed|time): .*\d.*", re.IGNORECASE)
_FOOTER_CHARACTERS = 2000


def with_footers(texts: Iterator[str]) -> Iterator[tuple[str, list[str] | None]]:
    """Each piece with None, but the last with its footer. That one is long enough to hold any."""
    text = next(texts)
    for following in texts:
        if len(following) < _FOOTER_CHARACTERS:
            text += following
        else:
            yield text, None
            text = following
    yield _split_footer(text)


def _split_footer(text: str) -> tuple[str, list[str]]:
    """The text without what a database's client prints below the rows, and those lines."""
    cut = end = len(text)
    footer: list[str] = []
    timings: list[str] = []
    for line in reversed(text[-_FOOTER_CHARACTERS:].split("\n")[1:]):
        end -= len(line) + 1
        words = line.strip(BLANKS + ',;|"')
        if _ROW_COUNT.fullmatch(words):
            cut, footer = end + 1, [words, *timings]
        elif RULE.fullmatch(words) and (footer or words.startswith("+-")):
            cut, footer = end + 1, footer or [words]
        elif _TIMING.fullmatch(words) and not footer:
            timings.insert(0, words)
        elif words:
            break
    return text[:cut], footer


def check_count(footer: list[str], rows: int) -> None:
    if footer and (stated := _ROW_COUNT.fullmatch(footer[0])) and int(stated[1] or stated[2]) != rows:
        raise DataError(
            f"the footer says {footer[0]!r}, but there are {rows} rows. Export the data again, or delete "
            "the footer if rows were taken out on purpose."
        )
