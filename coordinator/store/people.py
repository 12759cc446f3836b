"""People's tokens. Only a digest is stored, so the database cannot give one away."""

import hashlib
import secrets
import time
from dataclasses import dataclass

from sqlalchemy import insert, select

from coordinator.store.database import Database
from coordinator.store.tables import tokens
from protocol.api import Role


@dataclass(frozen=True)
class Person:
    name: str
    role: Role


def new_secret(kind: str) -> str:
    return f"fedinfer_{kind}_{secrets.token_hex(24)}"


def digest(secret: str) -> str:
    """A fast hash is enough for 192 random bits."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def create_token(database: Database, person: Person) -> str:
    token = new_secret("token")
    row = {"digest": digest(token), "name": person.name, "role": person.role, "created_at": time.time()}
    with database.write() as connection:
        connection.execute(insert(tokens), row)
    return token


def person_with(database: Database, token: str) -> Person | None:
    with database.read() as connection:
        row = connection.execute(select(tokens).where(tokens.c.digest == digest(token))).first()
    return Person(row.name, row.role) if row else None
