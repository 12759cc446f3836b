"""People's tokens. Only a digest is stored, so the database cannot give one away."""

import hashlib
import secrets
import time
from typing import Any, get_args

from sqlalchemy import ColumnElement, Connection, Row, bindparam, delete, func, insert, select, update

from coordinator.store import events
from coordinator.store.database import Database
from coordinator.store.tables import tokens
from protocol.errors import AuthenticationError, NotFoundError
from protocol.service.api import Caller, NewToken, Purpose, Role, TokenInfo, TokenRequest

SIGNED_ON = tokens.c.sign_on.is_not(None)

_ID_LENGTH = 12
"""A token's id is the start of its digest."""
_DAY = 24 * 3600
_REMEMBERED_DAYS = 90
"""For so long after a sign-on's token has expired, its holder is told that, and not that it is unknown."""
_RENEWALS = {
    None: "Ask the administrator for a new one.",
    "dashboard": "Sign on again.",
    "script": "Sign on at the dashboard, and click your name to get a new one.",
}
_HOLDER = select(tokens).where(tokens.c.digest == bindparam("digest"), tokens.c.revoked_at.is_(None))


def new_secret(kind: str) -> str:
    return f"fedinfer_{kind}_{secrets.token_hex(24)}"


def digest(secret: str) -> str:
    """A fast hash is enough for 192 random bits."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def create_token(database: Database, request: TokenRequest, by: str) -> NewToken:
    with database.write() as connection:
        made = _create(connection, request.name, request.role, request.days and request.days * _DAY)
        events.record(connection, by, "token_created", _described(made))
    return made


def create_signed_on_token(database: Database, person: Caller, purpose: Purpose, hours: float) -> NewToken:
    long_expired = tokens.c.expires_at < time.time() - _REMEMBERED_DAYS * _DAY
    with database.write() as connection:
        connection.execute(delete(tokens).where(SIGNED_ON, long_expired))
        made = _create(connection, person.name, person.role, hours * 3600, purpose)
        events.record(connection, person.name, "signed_on", _described(made))
    return made


def list_tokens(database: Database) -> list[TokenInfo]:
    """Without the sign-ons that have ended, of which there are several a day for each person."""
    query = select(tokens).where(~SIGNED_ON | _is_live()).order_by(tokens.c.created_at)
    with database.read() as connection:
        return list(map(_info, connection.execute(query)))


def revoke_tokens(database: Database, id_or_name: str, by: str) -> list[TokenInfo]:
    """The token with this id, or all of the person with this name."""
    chosen = (func.substr(tokens.c.digest, 1, _ID_LENGTH) == id_or_name) | (tokens.c.name == id_or_name)
    with database.write() as connection:
        revoked = revoke_where(connection, chosen, by)
    if not revoked:
        raise NotFoundError(f"No token has the id or the name {id_or_name!r}.")
    return revoked


def revoke_where(connection: Connection, chosen: ColumnElement[bool], by: str | None) -> list[TokenInfo]:
    """`by` is None for their holder."""
    revoking = (
        update(tokens)
        .where(chosen, ~SIGNED_ON | _is_live())
        .values(revoked_at=func.coalesce(tokens.c.revoked_at, time.time()))
    )
    revoked = list(map(_info, connection.execute(revoking.returning(tokens))))
    for info in revoked:
        events.record(connection, by or info.name, "token_revoked", _described(info))
    return revoked


def end_sign_on(database: Database, token: str) -> None:
    with database.write() as connection:
        revoke_where(connection, SIGNED_ON & (tokens.c.digest == digest(token)), None)


def end_sign_ons_above(database: Database, name: str, role: Role | None) -> None:
    """The provider has just said that this is all that the person may now be."""
    roles = get_args(Role)
    higher = tokens.c.role.in_(roles[: roles.index(role)] if role else roles)
    with database.write() as connection:
        revoke_where(connection, SIGNED_ON & (tokens.c.name == name) & higher, None)


def holder_of(database: Database, token: str) -> Caller:
    with database.read() as connection:
        row = connection.execute(_HOLDER, {"digest": digest(token)}).first()
    if row is None:
        raise AuthenticationError("The coordinator does not know this token, or it was revoked.")
    holder = Caller(name=row.name, role=row.role, expires_at=row.expires_at)
    if holder.expires_at and row.expires_at <= time.time():
        raise AuthenticationError(
            f"This token expired on {holder.expires_at:%Y-%m-%d at %H:%M} UTC. {_RENEWALS[row.sign_on]}"
        )
    return holder


def _create(
    connection: Connection, name: str, role: Role, seconds: float | None, sign_on: Purpose | None = None
) -> NewToken:
    token, now = new_secret("token"), time.time()
    row = {"digest": digest(token), "name": name, "role": role, "created_at": now}
    row |= {"expires_at": seconds and now + seconds, "sign_on": sign_on}
    info = _info(connection.execute(insert(tokens).returning(tokens), row).one())
    return NewToken(**info.model_dump(), token=token)


def _is_live() -> ColumnElement[bool]:
    """Of a sign-on's token, which always has an expiry."""
    return tokens.c.revoked_at.is_(None) & (tokens.c.expires_at > time.time())


def _info(row: Row[Any]) -> TokenInfo:
    return TokenInfo(id=row.digest[:_ID_LENGTH], **row._asdict())


def _described(info: TokenInfo) -> str:
    return f"{info.id} ({info.role} {info.name})"
