"""Sign a person on, in a browser or by a token that the provider gave them.

Nothing is kept here between a sign-on's start and its finish, so any coordinator can finish it.
"""

import base64
import hashlib
import secrets
from asyncio import to_thread

import httpx

from coordinator.sign_on.claims import account_of, lack_of_role, role_of, wish_of
from coordinator.sign_on.key_cache import KeyCache
from coordinator.sign_on.provider import Provider
from coordinator.sign_on.settings import Settings
from coordinator.sign_on.verification import Claims, verified
from coordinator.store import accounts, people
from coordinator.store.database import Database
from protocol.errors import AuthenticationError
from protocol.service.api import Caller, NewToken, Purpose
from protocol.service.sign_on import SignOnFinish, SignOnStarted


class SignOn:
    def __init__(self, settings: Settings, secret: str | None, database: Database) -> None:
        self.settings, self._database = settings, database
        self._provider = Provider(settings, secret)
        self._cache = KeyCache(self._provider)

    async def start(self, redirect_uri: str) -> SignOnStarted:
        description = (await self._cache.current()).description
        state, verifier = secrets.token_urlsafe(32), secrets.token_urlsafe(48)
        query = {
            "response_type": "code",
            "client_id": self.settings.client_id,
            "redirect_uri": redirect_uri,
            "scope": " ".join(dict.fromkeys(["openid", *self.settings.scopes])),
            "state": state,
            "nonce": _nonce(verifier),
            "code_challenge": _hashed(verifier),
            "code_challenge_method": "S256",
        }
        url = httpx.URL(description.authorization_endpoint).copy_merge_params(query)
        return SignOnStarted(url=str(url), state=state, verifier=verifier)

    async def finish(self, finish: SignOnFinish) -> NewToken:
        """A token of our own, since the provider's may last for minutes only. It can never earn another."""
        settings, description = self.settings, (await self._cache.current()).description
        token = await self._provider.redeem(description, finish.code, finish.verifier, finish.redirect_uri)
        claims = await verified(token, settings.issuer, [settings.client_id], self._cache)
        if claims.get("nonce") != _nonce(finish.verifier):
            raise AuthenticationError("This sign-on was not begun in this browser. Try again.")
        if claims.get("azp", settings.client_id) != settings.client_id:
            raise AuthenticationError("The provider's token was given to another application.")
        return await to_thread(self._admit, claims, finish.purpose)

    async def holder_of(self, token: str) -> Caller:
        audiences = self.settings.audiences or [self.settings.client_id]
        claims = await verified(token, self.settings.issuer, audiences, self._cache)
        return await to_thread(self._person, claims)

    def _admit(self, claims: Claims, purpose: Purpose) -> NewToken:
        if name := accounts.name_of(self._database, account_of(claims, self.settings)):
            people.end_sign_ons_above(self._database, name, role_of(claims, self.settings))
        hours = self.settings.script_hours if purpose == "script" else self.settings.session_hours
        return people.create_signed_on_token(self._database, self._person(claims), purpose, hours)

    def _person(self, claims: Claims) -> Caller:
        if (role := role_of(claims, self.settings)) is None:
            raise lack_of_role(claims, self.settings)
        account = account_of(claims, self.settings)
        name = accounts.name_of(self._database, account) or accounts.take_name(
            self._database, account, wish_of(claims, self.settings)
        )
        return Caller(name=name, role=role, expires_at=claims["exp"])


def _nonce(verifier: str) -> str:
    """So a stolen code is useless without the verifier, even where a provider ignores PKCE."""
    return _hashed(f"nonce {verifier}")


def _hashed(text: str) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(text.encode()).digest()).decode().rstrip("=")
