"""Which of the provider's accounts has which name. Studies and sites grant by name, so none changes hands."""

import shlex
from contextlib import suppress
from dataclasses import asdict, dataclass

from sqlalchemy import ColumnElement, Connection, delete, func, insert, select, update
from sqlalchemy.exc import IntegrityError

from coordinator.store import events, people
from coordinator.store.database import Database
from coordinator.store.tables import accounts, study_people, tokens
from protocol.errors import ForbiddenError


@dataclass(frozen=True)
class Account:
    issuer: str
    subject: str

    @property
    def remedy(self) -> str:
        command = f"fedinfer coordinator link NAME {shlex.quote(self.subject)}"
        return f"An administrator can give you a name with `{command}`."


@dataclass(frozen=True)
class Wish:
    name: str
    is_proven: bool
    """Whether the provider vouches that the name is this person's, and not merely what they have typed."""


def name_of(database: Database, account: Account) -> str | None:
    with database.read() as connection:
        name: str | None = connection.scalar(select(accounts.c.name).where(_is(account)))
    return name


def take_name(database: Database, account: Account, wish: Wish) -> str:
    """Give a new account its name, unless that is another person's or, if unproven, is awaited in a study."""
    holders = (accounts, tokens) if wish.is_proven else (accounts, tokens, study_people)
    # Another request may take the name first, for this account or for another.
    with suppress(IntegrityError), database.write() as connection:
        alike = (select(t.c.name).where(func.lower(t.c.name) == func.lower(wish.name)) for t in holders)
        if not any(connection.scalar(query.limit(1)) for query in alike):
            _insert(connection, account, wish.name, wish.name)
    if name := name_of(database, account):
        return name
    raise ForbiddenError(f"The name {wish.name!r} is in use here already. {account.remedy}")


def link(database: Database, account: Account, name: str, by: str) -> None:
    """On an administrator's word. What was signed on under either's earlier link ends."""
    either = _is(account) | (accounts.c.name == name)
    # A name that its account gives up stays taken, since studies may still grant things to it.
    unlinking = update(accounts).where(either).values(issuer="", subject=accounts.c.name)
    with database.write() as connection:
        for earlier in connection.scalars(unlinking.returning(accounts.c.name)).all():
            people.revoke_where(connection, people.SIGNED_ON & (tokens.c.name == earlier), by)
        connection.execute(delete(accounts).where(accounts.c.name == name))
        _insert(connection, account, name, by)


def _insert(connection: Connection, account: Account, name: str, by: str) -> None:
    connection.execute(insert(accounts), asdict(account) | {"name": name})
    events.record(connection, by, "account_linked", f"{name} ({account.subject} at {account.issuer})")


def _is(account: Account) -> ColumnElement[bool]:
    return (accounts.c.issuer == account.issuer) & (accounts.c.subject == account.subject)
