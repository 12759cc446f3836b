"""What a site sends in place of a summary, when its policy has secure sums."""

from typing import Literal

from protocol.methods.tasks import Summary
from protocol.secure.steps import Base64, Key, Pledge, SignedWords


class Standing(Summary):
    """The answer to a task that can open a secure sum."""

    kind: Literal["standing"] = "standing"
    pledge: Pledge
    reply: str | None = None
    """As JSON: its summary if it answers alone, or a failure if it joins with no rows."""


class ReviewShare(Summary):
    """One step of the review, whose totals only the sites can read."""

    kind: Literal["review_share"] = "review_share"
    share: SignedWords
    consent: Key
    """These add up to the key of the `statement` if every site consents, and to noise if not."""
    statement: Base64 | None = None
    """From the first site: the group's summary, encrypted."""


class MaskedSum(Summary):
    """The masks cancel when the whole roster's `words` are added."""

    kind: Literal["masked_sum"] = "masked_sum"
    words: Base64
