"""Open the coordinator's database for a command, which may have been run in the wrong folder."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from coordinator.store.database import Database

DatabaseOption = Annotated[
    str, typer.Option(envvar="FEDINFER_DATABASE", help="The path of a SQLite file, or a SQLAlchemy URL.")
]


def any_store(location: str) -> "closing[Database]":
    from coordinator.store.database import Database

    return closing(Database(location))


def existing_store(location: str) -> "closing[Database]":
    from coordinator.store.direct import require

    require(location)
    return any_store(location)


@contextmanager
def issuing_store(location: str, credential: str, may_create: bool = True) -> Iterator["Database"]:
    """A first start makes credentials before any coordinator runs, so that is allowed, with a warning."""
    from coordinator.store.direct import has_served, name_of

    with (any_store if may_create else existing_store)(location) as store:
        if not has_served(location):
            print(
                f"WARNING: no coordinator has used {name_of(location)} yet. This {credential} works only at "
                "one that does. If yours is running already, this is the wrong folder or --database.",
                file=sys.stderr,
            )
        yield store


def names_database(context: typer.Context) -> bool:
    """Whether a flag or the environment says where the database is."""
    source = context.get_parameter_source("database")
    return source is not None and source.name != "DEFAULT"
