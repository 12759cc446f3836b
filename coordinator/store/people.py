"""People's tokens. Only a digest is stored, so the database cannot give one away."""

import hashlib
import secrets
import time
from typing import Any

from sqlalchemy import Row, bindparam, func, insert, select, update

from coordinator.store import events
from coordinator.store.database import Database
from coordinator.store.tables import tokens
from protocol.errors import NotFoundError
from protocol.service.api import Caller, NewToken, TokenInfo, TokenRequest

_ID_LENGTH = 12
"""A token's id is the start of its digest."""
_HOLDER = select(tokens.c.name, tokens.c.role).where(
    tokens.c.digest == bindparam("digest"), tokens.c.revoked_at.is_(None)
)


def new_secret(kind: str) -> str:
    return f"fedinfer_{kind}_{secrets.token_hex(24)}"


def digest(secret: str) -> str:
    """A fast hash is enough for 192 random bits."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def create_token(database: Database, request: TokenRequest, by: str) -> NewToken:
    token = new_secret("token")
    row = {"digest": digest(token), "name": request.name, "role": request.role, "created_at": time.time()}
    with database.write() as connection:
        info = _info(connection.execute(insert(tokens).returning(tokens), row).one())
        events.record(connection, by, "token_created", _described(info))
    return NewToken(**info.model_dump(), token=token)


def list_tokens(database: Database) -> list[TokenInfo]:
    with database.read() as connection:
        return list(map(_info, connection.execute(select(tokens).order_by(tokens.c.created_at))))


def revoke_tokens(database: Database, id_or_name: str, by: str) -> list[TokenInfo]:
    """The token with this id, or all of the person with this name."""
    chosen = (func.substr(tokens.c.digest, 1, _ID_LENGTH) == id_or_name) | (tokens.c.name == id_or_name)
    revoking = update(tokens).where(chosen).values(revoked_at=func.coalesce(tokens.c.revoked_at, time.time()))
    with database.write() as connection:
        revoked = list(map(_info, connection.execute(revoking.returning(tokens))))
        for info in revoked:
            events.record(connection, by, "token_revoked", _described(info))
    if not revoked:
        raise NotFoundError(f"No token has the id or the name {id_or_name!r}.")
    return revoked


def holder_of(database: Database, token: str) -> Caller | None:
    with database.read() as connection:
        row = connection.execute(_HOLDER, {"digest": digest(token)}).first()
    return Caller(name=row.name, role=row.role) if row else None


def _info(row: Row[Any]) -> TokenInfo:
    return TokenInfo(id=row.digest[:_ID_LENGTH], **row._asdict())


def _described(info: TokenInfo) -> str:
    return f"{info.id} ({info.role} {info.name})"
