"""The datasets' dictionaries as plain text, with the sites side by side so that differences show."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from fedinfer._text import printable, table
from protocol.service.api import DatasetOffer, SiteInfo
from protocol.spelling import column_key
from protocol.wording import listing

_MOST_COLUMNS = 200


def render_dictionaries(sites: Sequence[SiteInfo]) -> Iterator[str]:
    """A block for each dataset of which some site shares something."""
    for dataset in sorted({name for site in sites for name in site.offer}):
        offers = {site.name: site.offer[dataset] for site in sites if dataset in site.offer}
        if lines := [*map(printable, _about(offers)), *_columns(offers)]:
            yield "\n".join([printable(f"Dataset {dataset}"), *lines])


def _about(offers: Mapping[str, DatasetOffer]) -> Iterator[str]:
    if description := _agreed({name: offer.description for name, offer in offers.items()}):
        yield description
    if any(offer.where for offer in offers.values()):
        definitions = {
            name: "not shared" if offer.where is None else " and ".join(offer.where) or "all rows"
            for name, offer in offers.items()
        }
        yield f"Rows: {_agreed(definitions)}"


def _columns(offers: Mapping[str, DatasetOffer]) -> Iterator[str]:
    names = {
        site: {column_key(name): name for name in offer.columns or offer.dictionary}
        for site, offer in offers.items()
    }
    spelled = {key: name for own in names.values() for key, name in own.items()}

    def row(key: str) -> Iterable[str]:
        entries = {
            site: entry
            for site, offer in offers.items()
            if (entry := offer.dictionary.get(names[site].get(key, "")))
        }
        yield spelled[key]
        yield _agreed({site: entry.label for site, entry in entries.items()})
        yield _agreed({site: entry.unit for site, entry in entries.items()})
        yield listing(s for s, offer in offers.items() if offer.columns is not None and key not in names[s])

    if spelled:
        yield table(
            ["column", "label", "unit", "not at"], [[*row(key)] for key in [*spelled][:_MOST_COLUMNS]]
        )
    if len(spelled) > _MOST_COLUMNS:
        yield f"--json lists the other {len(spelled) - _MOST_COLUMNS:,} columns."


def _agreed(texts: Mapping[str, str | None]) -> str:
    """The one text that the sites give, or else each with its sites."""
    sides: dict[str, list[str]] = {}
    for site, text in texts.items():
        if text:
            sides.setdefault(text, []).append(site)
    return "; ".join(text if len(sides) == 1 else f"{text} ({listing(at)})" for text, at in sides.items())
