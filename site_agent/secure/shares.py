"""Mask a site's numbers for one step, and add up its peers' of the step before."""

import hashlib
import json
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from protocol.secure.replies import MaskedSum, ReviewShare
from protocol.secure.statements import KEY_BYTES, seal_statement
from protocol.secure.steps import SignedWords
from protocol.secure.words import (
    Shape,
    added,
    as_bytes,
    as_text,
    length_of,
    pack,
    shape_of,
    text_length,
    unpack,
)
from protocol.service.signing import is_signed, sign
from site_agent.secure.masks import Pairs, pairs_of, stream
from site_agent.secure.pledges import RefusedError
from site_agent.secure.sessions import Roster
from site_agent.worker_messages import Contribution


@dataclass(frozen=True)
class Masking:
    """For one step. Its masks depend on the whole request, so they cancel only if all got the same one."""

    private_key: str
    roster: Roster
    request: str
    """Its digest."""

    @property
    def _pairs(self) -> Pairs:
        return pairs_of(self.private_key, self.roster.exchange_keys, self.roster.position, self.roster.group)

    def open_sum(self, contribution: Contribution) -> MaskedSum:
        return MaskedSum(words=as_text(*self._masked(contribution)))

    def review_share(self, contribution: Contribution, key: Ed25519PrivateKey, is_first: bool) -> ReviewShare:
        """The first site adds a stream that only the roster can take off again."""
        (words, length), seals, statement, release = self._masked(contribution), "", None, 0
        if self.roster.position == 0 and (hiding := self._pairs.hiding_key()):
            words += stream(hiding, self.request, length)
            seals = self._pairs.seals(hiding) if is_first else ""
            if contribution.statement is not None:
                secret = secrets.token_bytes(KEY_BYTES)
                statement = seal_statement(secret, contribution.statement)
                release = int.from_bytes(secret, "little")
        consent = release if contribution.consents else secrets.randbits(8 * KEY_BYTES)
        text = as_text(words, length)
        return ReviewShare(
            share=SignedWords(words=text, seals=seals, signature=sign(key, self._statement(text, seals))),
            consent=as_bytes(
                consent + self._pairs.mask(f"consent {self.request}", KEY_BYTES), KEY_BYTES
            ).hex(),
            statement=statement,
        )

    def totals(
        self, shares: Sequence[SignedWords], shape: Shape, hiding: bytes | None
    ) -> tuple[dict[str, list[int]], bytes]:
        """Of this step, from everyone's signed share. Also the `hiding` key, which the first step brings."""
        length, keys = length_of(shape), self.roster.public_keys
        is_true = len(shares) == len(keys) and all(
            len(share.words) == text_length(length)
            and is_signed(key, self._statement(share.words, share.seals), share.signature)
            for key, share in zip(keys, shares, strict=True)
        )
        if not is_true or not (hiding := hiding or self._pairs.hiding_key(shares[0].seals)):
            raise RefusedError("false_total")
        return unpack(
            added(share.words for share in shares) - stream(hiding, self.request, length), shape
        ), hiding

    def _masked(self, contribution: Contribution) -> tuple[int, int]:
        shape = shape_of(contribution.sections)
        shown = {
            name: contribution.sections[name]
            for name in takewhile(lambda n: n != contribution.withheld, shape)
        }
        length, before = length_of(shape), length_of(shape_of(shown))
        try:
            words = pack(shown) + (secrets.randbits(8 * (length - before)) << 8 * before)
        except OverflowError:
            raise RefusedError("overflow") from None
        return words + self._pairs.mask(self.request, length), length

    def _statement(self, words: str, seals: str) -> bytes:
        digest = hashlib.sha256(f"{words} {seals}".encode()).hexdigest()
        return json.dumps(["fedinfer share 1", self.roster.group, self.request, digest]).encode()
