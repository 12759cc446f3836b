"""What the sites' offers show to be amiss with a job, before any of them is asked."""

from collections.abc import Iterable, Iterator, Mapping

from protocol.methods.reading import columns_of
from protocol.methods.spec import Spec
from protocol.service.api import DatasetOffer
from protocol.spelling import column_key
from protocol.wording import listing, quoted

_MOST_COLUMNS = 10


def without_dataset(dataset: str, sites: Mapping[str, Iterable[str]]) -> Iterator[str]:
    """`sites` has each enrolled site's datasets."""
    lacking = [
        f"{name!r} (which offers {quoted(offered) or 'nothing yet'})"
        for name, offered in sites.items()
        if dataset not in offered
    ]
    if lacking:
        yield (
            f"Some sites are left out, since they do not offer the dataset {dataset!r}: {listing(lacking)}. "
            "If a site has these data under another name, its operator should rename them. If this is as "
            "intended, list the `sites`."
        )


def differing_definitions(dataset: str, offers: Mapping[str, DatasetOffer]) -> Iterator[str]:
    """Only definitions that operators share can be compared."""
    stated = {name: " and ".join(offer.where) for name, offer in offers.items() if offer.where is not None}
    if usage := _usage({name: text or "all rows" for name, text in stated.items()}):
        yield (
            f"The sites define {dataset!r} differently: {usage}. The result then mixes different kinds of "
            "patient. Ask the operators to agree on the cohort's `where`."
        )


def differing_units(spec: Spec, offers: Mapping[str, DatasetOffer]) -> Iterator[str]:
    units: dict[str, dict[str, str]] = {}
    spelled: dict[str, str] = {}
    for name, offer in offers.items():
        for column, entry in offer.dictionary.items():
            if entry.unit:
                units.setdefault(column_key(column), {})[name] = entry.unit
                spelled.setdefault(column_key(column), column)
    used = None if (names := columns_of(spec)) is None else set(map(column_key, names))
    found = {key: _usage(own) for key, own in units.items() if used is None or key in used}
    for key in [key for key in sorted(found) if found[key]][:_MOST_COLUMNS]:
        yield (
            f"The sites' dictionaries give {spelled[key]!r} different units: {found[key]}. Ask the operators "
            "to `convert` the column, or to write the unit alike."
        )


def _usage(texts: Mapping[str, str]) -> str | None:
    """Which sites say what, unless they agree but for case and spaces."""
    sides: dict[str, list[str]] = {}
    for name, text in texts.items():
        sides.setdefault(column_key(text).replace(" ", ""), []).append(name)
    if len(sides) < 2:
        return None
    return "; ".join(f"{texts[names[0]]} at {quoted(names)}" for names in sides.values())
