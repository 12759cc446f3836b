"""One connection to a database as it is, for the long jobs that must not migrate it first."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Connection, inspect, select
from sqlalchemy.exc import OperationalError, SQLAlchemyError
from sqlalchemy.pool import NullPool

from coordinator.store.database import MIGRATION_LOCK, create_private, engine_of, url_of
from coordinator.store.tables import metadata, pulse
from protocol.errors import ConfigError, ConflictError

_SETTINGS = {
    "sqlite": ["PRAGMA busy_timeout = 30000", "PRAGMA synchronous = FULL"],
    "postgresql": ["SET idle_in_transaction_session_timeout = 0", "SET statement_timeout = 0"],
}
_LISTENERS = """
    SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND query = 'LISTEN fedinfer'
"""
_WATCH_SECONDS = 5.0
_LONG_AGO_SECONDS = 600.0


def name_of(location: str) -> str:
    """For a message: a file's whole path, or a URL without its password."""
    url = _parsed(location)
    if url.get_backend_name() == "sqlite":
        return str(Path(url.database or "").resolve())
    return str(url.set(drivername="postgresql", query={}))


def exists(location: str) -> bool:
    with suppress(OSError):
        if _is_missing_file(_parsed(location)):
            return False
    with connect(location, create=True) as connection:
        return revision(connection) is not None


def require(location: str) -> None:
    if not exists(location):
        raise ConfigError(
            f"There is no coordinator's database at {name_of(location)}. Run this in the coordinator's "
            "folder, or give --database or FEDINFER_DATABASE. `fedinfer coordinator serve` makes a new one."
        )


def has_served(location: str) -> bool:
    """Whether a coordinator has run on this database, as far as it shows."""
    with connect(location) as connection:
        return bool(_pulse(connection) or connection.exec_driver_sql("SELECT count(*) FROM sites").scalar())


@contextmanager
def connect(location: str, create: bool = False) -> Iterator[Connection]:
    """Each statement commits at once, unless it is inside `snapshot` or `alone`."""
    url = _parsed(location)
    if not create:
        require(location)
    try:
        if _is_missing_file(url):
            create_private(url.database)
        engine = engine_of(url, poolclass=NullPool, isolation_level="AUTOCOMMIT")
        with engine.connect() as connection:
            for setting in _SETTINGS[connection.dialect.name]:
                connection.exec_driver_sql(setting)
            yield connection
    except ImportError as error:
        raise ConfigError(f"{error}. For PostgreSQL, install fedinfer with its extra `postgres`.") from error
    except (SQLAlchemyError, OSError) as error:
        # PostgreSQL's further lines may quote a row.
        cause = str(getattr(error, "orig", error)).partition("\n")[0]
        raise ConfigError(f"Cannot use the database {name_of(location)}: {cause}") from error


@contextmanager
def snapshot(connection: Connection) -> Iterator[None]:
    """Everything inside sees the database at one moment, and holds up no writer."""
    if is_server(connection):
        connection.exec_driver_sql("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
        # A restore replaces the tables, which an earlier snapshot would then find empty.
        connection.exec_driver_sql("LOCK TABLE alembic_version IN ACCESS SHARE MODE")
    else:
        connection.exec_driver_sql("BEGIN")
    yield
    connection.exec_driver_sql("ROLLBACK")


@contextmanager
def alone(connection: Connection, keep: bool = True) -> Iterator[None]:
    """One transaction, in which no one else has the database. An error undoes it as the connection closes."""
    require_idle(connection)
    connection.exec_driver_sql("BEGIN")
    if is_server(connection):
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({MIGRATION_LOCK})")
        if present := own_tables(connection):
            connection.exec_driver_sql(f"LOCK TABLE {', '.join(present)} IN ACCESS EXCLUSIVE MODE")
    yield
    connection.exec_driver_sql("COMMIT" if keep else "ROLLBACK")


def require_idle(connection: Connection) -> None:
    if _has_coordinator(connection) if is_server(connection) else not _lock_file(connection):
        raise ConflictError(
            f"A coordinator, or another program, is using {name_of(str(connection.engine.url))}. "
            "Stop every coordinator first. Nothing was changed."
        )


def is_server(connection: Connection) -> bool:
    return connection.dialect.name == "postgresql"


def own_tables(connection: Connection) -> list[str]:
    """Those that are there, each before the ones that refer to it. Another program's are left alone."""
    present = inspect(connection).get_table_names()
    known = ["alembic_version", *(table.name for table in metadata.sorted_tables)]
    return [name for name in known if name in present]


def revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()


def is_known(revision: str | None) -> bool:
    return revision in {script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()}


def require_known(connection: Connection) -> str:
    if not is_known(found := revision(connection)):
        where = name_of(str(connection.engine.url))
        raise ConfigError(f"Cannot use the database {where}: a newer release of fedinfer wrote it.")
    return str(found)


def migrate(connection: Connection, to: str = "head") -> None:
    command.upgrade(_config(connection=connection), to)


def _config(**attributes: Any) -> Config:
    config = Config(attributes=attributes)
    config.set_main_option("script_location", "coordinator.store:migrations")
    return config


def _parsed(location: str) -> URL:
    try:
        url = url_of(location)
    except (SQLAlchemyError, ValueError) as error:
        raise ConfigError(f"Cannot open the database: {error}") from error
    if url.get_backend_name() == "sqlite" and url.database in (None, "", ":memory:"):
        raise ConfigError("Cannot open the database: it must be a file, so that analyses outlive a restart")
    return url


def _is_missing_file(url: URL) -> bool:
    return url.get_backend_name() == "sqlite" and not Path(url.database or "").exists()


def _lock_file(connection: Connection) -> bool:
    """SQLite grants this only while no one else has the file open, and then keeps everyone out."""
    connection.exec_driver_sql("PRAGMA busy_timeout = 1000")
    try:
        for statement in ("PRAGMA locking_mode = EXCLUSIVE", "BEGIN EXCLUSIVE", "COMMIT"):
            connection.exec_driver_sql(statement)
    except OperationalError as error:
        if "locked" not in str(error.orig):
            raise
        return False
    return True


def _has_coordinator(connection: Connection) -> bool:
    """One before 0.6 has no pulse, but listens. A pulse is watched, since the clocks may differ."""
    first, deadline = _pulse(connection), time.monotonic() + _WATCH_SECONDS
    while _pulse(connection) == first:
        listening = bool(connection.exec_driver_sql(_LISTENERS).scalar())
        if time.monotonic() > deadline or (not listening and first < time.time() - _LONG_AGO_SECONDS):
            return listening
        time.sleep(0.2)
    return True


def _pulse(connection: Connection) -> float:
    return (inspect(connection).has_table("pulse") and connection.scalar(select(pulse.c.time))) or 0.0
