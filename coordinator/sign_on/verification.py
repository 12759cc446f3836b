"""Check that a token is the provider's, is meant for us, and is still good."""

import time
from collections.abc import Sequence
from typing import Any

import jwt

from coordinator.sign_on.key_cache import KeyCache, Published
from protocol.errors import AuthenticationError

Claims = dict[str, Any]

# Public-key algorithms only. With HMAC, anyone could sign by taking the published key as the secret.
_ALGORITHMS = (*(f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)), "EdDSA")
_CLOCK_TOLERANCE_SECONDS = 60
"""By which the provider's clock may be ahead. No token outlives its `exp`."""
_END_OF_TIME = 2**35
_EXPIRED = "The provider's token has expired. Get a new one."
_FAULTS: dict[type[Exception], str] = {
    jwt.ExpiredSignatureError: _EXPIRED,
    jwt.ImmatureSignatureError: "The provider's token is not valid yet. Is the coordinator's clock right?",
    jwt.InvalidAudienceError: "The provider's token is meant for another audience than this coordinator.",
    jwt.InvalidIssuerError: "The token is from another issuer than this coordinator's provider.",
}


async def verified(token: str, issuer: str, audiences: Sequence[str], cache: KeyCache) -> Claims:
    try:
        header = jwt.get_unverified_header(token)
        if header.get("alg") not in _ALGORITHMS:
            raise AuthenticationError("The token is unsigned, or its algorithm is not a public-key one.")
        # Another issuer's token is no reason to call ours.
        jwt.decode(token, issuer=issuer, options={"verify_signature": False, "verify_iss": True})
        key = _signer(token, header, await cache.current()) or _signer(token, header, await cache.renewed())
        if key is None:
            raise AuthenticationError("The token is not signed with a key of the provider.")
        claims: Claims = jwt.decode(
            token,
            key,
            [header["alg"]],
            issuer=issuer,
            audience=audiences,
            leeway=_CLOCK_TOLERANCE_SECONDS,
            options={"require": ["exp", "sub"]},
        )
    except jwt.MissingRequiredClaimError as error:
        raise AuthenticationError(f"The token lacks the claim `{error.claim}`.") from None
    except (jwt.PyJWTError, ValueError, TypeError, OverflowError, RecursionError) as error:
        raise AuthenticationError(_FAULTS.get(type(error), "The token is malformed.")) from None
    if (expiry := float(claims["exp"])) <= time.time():
        raise AuthenticationError(_EXPIRED)
    return claims | {"exp": min(expiry, _END_OF_TIME)}


def _signer(token: str, header: dict[str, Any], published: Published) -> Any:
    """Only published keys count: never one that the token brings along or points to."""
    algorithm = header["alg"]
    for entry in published.keys:
        if (entry.get("use", "sig"), entry.get("alg", algorithm)) != ("sig", algorithm):
            continue
        if header.get("kid") not in (None, entry.get("kid")):
            continue
        try:
            key = jwt.PyJWK(entry, algorithm).key
            jwt.PyJWS().decode(token, key, [algorithm])
        except (jwt.PyJWTError, ValueError, TypeError):
            continue
        return key
    return None
