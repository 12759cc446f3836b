"""Mask a site's numbers for one step, and add up its peers' of the step before."""

import hmac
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
from site_agent.secure.masks import Pairs, derived, keystream, pairs_of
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
        words, length = _packed(contribution)
        return MaskedSum(words=as_text(words + self._pairs.masks(self.request, length)[0], length))

    def review_share(
        self, contribution: Contribution, key: Ed25519PrivateKey, hiding: bytes | None
    ) -> ReviewShare:
        """The first site adds a stream that only the roster can take off again.

        In the first step the others do not have its `hiding` key yet, and sign with their own `key`.
        """
        (words, length), seals, statement, release = _packed(contribution), "", None, 0
        if self.roster.position == 0 and (own := self._pairs.hiding_key()):
            words += self._hiding(own, length)
            seals = "" if hiding else self._pairs.seals(own)
            if contribution.statement is not None:
                secret = secrets.token_bytes(KEY_BYTES)
                statement = seal_statement(secret, contribution.statement)
                release = int.from_bytes(secret, "little")
        consent = release if contribution.consents else secrets.randbits(8 * KEY_BYTES)
        mask, consent_mask = self._pairs.masks(self.request, length, KEY_BYTES)
        text = as_text(words + mask, length)
        said = self._statement(self.roster.position, text, seals)
        return ReviewShare(
            share=SignedWords(
                words=text, seals=seals, signature=_tag(hiding, said) if hiding else sign(key, said)
            ),
            consent=as_bytes(consent + consent_mask, KEY_BYTES).hex(),
            statement=statement,
        )

    def totals(
        self, shares: Sequence[SignedWords], shape: Shape, hiding: bytes | None
    ) -> tuple[dict[str, list[int]], bytes]:
        """Of this step, from everyone's signed share. Also the `hiding` key, which the first step brings."""
        length, keys = length_of(shape), self.roster.public_keys

        def is_authentic(position: int, share: SignedWords) -> bool:
            said = self._statement(position, share.words, share.seals)
            if hiding:
                return hmac.compare_digest(_tag(hiding, said), share.signature)
            return is_signed(keys[position], said, share.signature)

        is_true = len(shares) == len(keys) and all(
            len(share.words) == text_length(length) and is_authentic(position, share)
            for position, share in enumerate(shares)
        )
        if not is_true or not (hiding := hiding or self._pairs.hiding_key(shares[0].seals)):
            raise RefusedError("false_total")
        return unpack(added(share.words for share in shares) - self._hiding(hiding, length), shape), hiding

    def _hiding(self, key: bytes, length: int) -> int:
        return int.from_bytes(keystream(key, self.request, length), "little")

    def _statement(self, position: int, words: str, seals: str) -> bytes:
        return f"fedinfer share 1 {self.roster.group} {self.request} {position} {words} {seals}".encode()


def _tag(hiding: bytes, statement: bytes) -> str:
    """Any peer could forge this, but it could as well lie in its own share. A signature is far slower."""
    return hmac.digest(derived(hiding, "tag"), statement, "sha256").hex()


def _packed(contribution: Contribution) -> tuple[int, int]:
    """The site's numbers, with noise for what it withholds, and their length."""
    shape = shape_of(contribution.sections)
    shown = {
        name: contribution.sections[name] for name in takewhile(lambda n: n != contribution.withheld, shape)
    }
    length, before = length_of(shape), length_of(shape_of(shown))
    try:
        return pack(shown) + (secrets.randbits(8 * (length - before)) << 8 * before), length
    except OverflowError:
        raise RefusedError("overflow") from None
