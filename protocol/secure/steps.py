"""What a task says about the secure sum that it is a step of."""

import hashlib
from collections.abc import Iterable
from typing import Annotated

from pydantic import Field, NonNegativeInt, PositiveInt

from protocol.base import Message, Name
from protocol.limits import MAX_SITES

Key = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
Signature = Annotated[str, Field(pattern="^[0-9a-f]{128}$")]
Base64 = Annotated[str, Field(pattern="^([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$")]

MOST_REVIEW_STEPS = 40


class Pledge(Message):
    """A site's signed word on how it answers one task of one analysis: alone, or inside a total."""

    site: Name
    public_key: Key
    """Ed25519: the agent's own key, by which its peers know it."""
    exchange_key: Key | None = None
    """X25519, made for this sum only. None if the site answers alone."""
    min_peers: PositiveInt
    min_cell: PositiveInt
    remembered: NonNegativeInt = 0
    """The earlier totals that the site will compare this one with."""
    signature: Signature


class SignedWords(Message):
    """One site's masked numbers."""

    words: Base64
    seals: Base64 = ""
    """From the first site, in the first step: for each of the others, the key that hides totals."""
    signature: Signature | Key
    """Ed25519 in the first step, and after that HMAC under the roster's key."""


class Step(Message):
    group: Key
    """The digest of the pledges."""
    number: int = Field(ge=1, le=2**31)
    pledges: tuple[Pledge, ...] = Field((), max_length=MAX_SITES)
    """In the first step. The sites that join are the roster."""
    stratified: bool = False
    """In the first step: whether each site will have a baseline of its own."""
    shares: tuple[SignedWords, ...] = Field((), max_length=MAX_SITES)
    """During the review: what the roster sent in the step before, for each site to add up itself."""


def group_digest(pledges: Iterable[Pledge]) -> str:
    return hashlib.sha256(" ".join(pledge.model_dump_json() for pledge in pledges).encode()).hexdigest()
