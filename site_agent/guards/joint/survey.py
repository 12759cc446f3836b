"""The review's first step: what kind of column each factor is over the group, and which levels it has.

A level goes by a fingerprint, so its name stays at the site until the group is known to have enough of it.
"""

import math
import struct
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from compute.tally import Tally
from protocol.base import Notice
from protocol.formula.terms import Factor
from protocol.methods.design import Model
from protocol.secure.words import Section
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.row_slots import hash_text
from site_agent.guards.joint import label_table
from site_agent.guards.selection.sums import MOST_GRADES, Layout
from site_agent.rows.models.model_frame import ModelFrame
from site_agent.rows.models.profile import Profile

_CODES = (0.0, 1.0, 2.0, 3.0, 4.0)
"""Nearly every flag and grade is coded with these. Any other value is counted where many rows share it."""
_SHARED = 0.4
_AMPLE_ROWS = 10
_PAYLOAD_BITS, _LENGTH_BITS = 64, 16
_ROOM, _SPELLING = 32, 5
"""Bytes. A level's spelling may be longer than its key, as `TRUE` is than `1`."""
_EARLIER = 0
"""The tag of an earlier total. A factor's levels and values have tags from its position."""


class Survey(Notice):
    """Factors go by their position in the model's."""

    rows: int
    sites: int
    small_sites: int
    levels: dict[int, tuple[str, ...]]
    """Fingerprints, for each factor that is a category."""
    values: dict[int, tuple[tuple[float, int], ...]]
    """For each number, some values with their rows."""
    yes_no: tuple[int, ...]
    above_zero: int
    count_total: int
    earlier: tuple[tuple[int, int], ...]
    """The totals that some site remembers: each one's id, and how many sums it had."""

    def layout(self, model: Model) -> Layout:
        factors = model.factors
        numbers = {factors[k]: self._tally(dict(values)) for k, values in self.values.items()}
        if model.outcome == "count":
            response = model.formula.response
            numbers[response] = replace(numbers[response], mean=self.count_total / self.rows)
        levels = {factors[k]: Counter(keys) for k, keys in self.levels.items()}
        profile = Profile(model, self.rows, 0, {}, levels, {}, numbers, {}, frozenset(), self.above_zero, ())
        return Layout(profile, math.inf)

    def _tally(self, counts: dict[float, int]) -> Tally:
        """Enough for `Layout`. Unless all values are known, the two commonest stand in for the extremes."""
        known = Counter(counts)
        is_whole = known.total() == self.rows and len(known) <= MOST_GRADES
        ends = known if is_whole else [*(value for value, _ in known.most_common(2)), math.inf, -math.inf][:2]
        return Tally(self.rows, 0.0, 0.0, min(ends), max(ends), known if is_whole else None, known)


def fingerprint(key: str) -> str:
    """With the room that its name needs, coarsely, since a message's length is no secret."""
    room = (len(key.encode()) + _SPELLING) // _ROOM + 1
    return f"{hash_text(key) >> _LENGTH_BITS << _LENGTH_BITS | room:016x}"


def name_room(fingerprint: str) -> int:
    """In bytes."""
    return _ROOM * (int(fingerprint, 16) % (1 << _LENGTH_BITS))


def fingerprinted(frame: ModelFrame) -> ModelFrame:
    categories = {
        factor: replace(found, keys=tuple(map(fingerprint, found.keys)))
        for factor, found in frame.categories.items()
    }
    return replace(frame, categories=categories)


def common_values(frame: ModelFrame) -> dict[Factor, Counter[float]]:
    """Of one part's rows."""
    found = {}
    for factor, values in frame.numbers.items():
        tally = Tally.of(values, MOST_GRADES)
        graded = tally.counts if tally.rows >= _AMPLE_ROWS else None
        shared = [v for v, rows in tally.heaps.items() if rows >= _SHARED * tally.rows]
        found[factor] = Counter(
            {
                value: rows
                for value in {*_CODES, *shared, *(graded or ())}
                if (rows := int(np.count_nonzero(values == value))) > (value not in _CODES)
            }
        )
    return found


def survey_sections(
    model: Model,
    profile: Profile | None,
    values: Mapping[Factor, Counter[float]],
    is_small: bool,
    earlier: Mapping[int, int],
    buckets: int,
) -> dict[str, Section]:
    """Without a `profile` the site has no rows."""
    labels = {_label(_EARLIER, id << _LENGTH_BITS | sums): 1 for id, sums in earlier.items()}
    kinds, codes = np.zeros((len(model.factors), 3), int), np.zeros((len(model.factors), len(_CODES)), int)
    totals = [0] * 5
    if profile:
        for k, factor in enumerate(model.factors):
            kinds[k] = factor in profile.levels, factor in profile.numbers, factor.name in profile.yes_no
            labels |= {
                _label(2 * k + 1, int(fingerprint(key), 16)): 1 for key in profile.levels.get(factor, ())
            }
            counts = values.get(factor, Counter())
            codes[k] = [counts[code] for code in _CODES]
            labels |= {_label(2 * k + 2, _bits(v)): rows for v, rows in counts.items() if v not in _CODES}
        amount = (
            profile.numbers[model.formula.response].mean * profile.rows if model.outcome == "count" else 0
        )
        totals = [profile.rows, 1, is_small, profile.above_zero, min(round(amount), 2**50)]
    return {
        "totals": Section(8, totals),
        "kinds": Section(2, kinds.ravel().tolist()),
        "codes": Section(6, codes.ravel().tolist()),
        "labels": Section(label_table.WIDTH, label_table.table_of(labels, buckets)),
    }


def partly_yes_no(model: Model, totals: Mapping[str, list[int]]) -> list[str]:
    """Columns such as no/mild/severe, which a site that has only `no` took for a yes/no column."""
    worded = []
    for factor, (text, number, yes_no) in zip(
        model.factors, np.reshape(totals["kinds"], (-1, 3)), strict=True
    ):
        if text and number > yes_no:
            raise SiteFault("mixed_types", factor.column)
        worded += [factor.column] if text and number else []
    return worded


def read_survey(totals: Mapping[str, list[int]]) -> Survey | None:
    """None if the table of labels was too small."""
    if (labels := label_table.labels_in(totals["labels"])) is None:
        return None
    by_tag: dict[int, dict[int, int]] = {}
    for label, count in sorted(labels.items()):
        by_tag.setdefault(label >> _PAYLOAD_BITS, {})[label % 2**_PAYLOAD_BITS] = count
    kinds, codes = (
        np.reshape(totals["kinds"], (-1, 3)),
        np.reshape(totals["codes"], (-1, len(_CODES))).tolist(),
    )
    rows, sites, small_sites, above_zero, count_total = totals["totals"]
    return Survey(
        rows=rows,
        sites=sites,
        small_sites=small_sites,
        levels={
            k: tuple(f"{payload:016x}" for payload in by_tag.get(2 * k + 1, ()))
            for k in np.flatnonzero(kinds[:, 0]).tolist()
        },
        values={
            k: (
                *((code, count) for code, count in zip(_CODES, codes[k], strict=True) if count),
                *((_value(bits), count) for bits, count in by_tag.get(2 * k + 2, {}).items()),
            )
            for k in np.flatnonzero(kinds[:, 1]).tolist()
        },
        yes_no=tuple(np.flatnonzero(kinds[:, 2]).tolist()),
        above_zero=above_zero,
        count_total=count_total,
        earlier=tuple(divmod(payload, 2**_LENGTH_BITS) for payload in by_tag.get(_EARLIER, ())),
    )


def _label(tag: int, payload: int) -> int:
    return tag << _PAYLOAD_BITS | payload


def _bits(value: float) -> int:
    return int.from_bytes(struct.pack(">d", value))


def _value(bits: int) -> float:
    return float(struct.unpack(">d", bits.to_bytes(8))[0])
