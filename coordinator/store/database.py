"""Open the database, bring it up to date, and hand out transactions."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url, update
from sqlalchemy.exc import SQLAlchemyError

from coordinator.store.relay import Listener, Relay
from coordinator.store.tables import pulse
from protocol.errors import ConfigError

log = logging.getLogger("fedinfer.coordinator")

MIGRATION_LOCK = 0x66656469
_IDLE_TRANSACTION_SECONDS = 20
_LIBPQ_DEFAULTS = {
    "connect_timeout": "10",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "4",
    "tcp_user_timeout": "30000",
}
"""So that a server that has vanished is missed within half a minute, and not after hours."""


def announce(connection: Connection, *topics: str) -> None:
    """Wake whoever waits on these topics, in any coordinator, once this `write` commits."""
    connection.info["topics"].update(topics)


def do_last(connection: Connection, step: Callable[[], None]) -> None:
    """Run `step` at the end of this `write`, when it holds all its other locks."""
    connection.info["last"].append(step)


class Database:
    def __init__(self, location: str) -> None:
        """`location` is a SQLAlchemy URL, or the path of a SQLite file."""
        try:
            url = url_of(location)
            self.is_shared = url.get_backend_name() != "sqlite"
            """Whether other coordinators may be using it."""
            if not self.is_shared:
                create_private(url.database)
            self._durable, self._quick = self._engine(url, durable=True), self._engine(url, durable=False)
            # On a server, this saves each read a trip to begin a transaction and one to end it.
            self._reading = self._engine(url, durable=False, isolation_level="AUTOCOMMIT")
        except ImportError as error:
            raise ConfigError(
                f"{error}. For PostgreSQL, install fedinfer with its extra `postgres`."
            ) from error
        except (SQLAlchemyError, OSError, ValueError) as error:
            raise ConfigError(f"Cannot open the database: {error}") from error
        # SQLite's own wait for the write lock sleeps in steps, where a thread's lock wakes at once.
        self._writer: AbstractContextManager[Any] = nullcontext() if self.is_shared else threading.Lock()
        self._relay = Relay(self._quick) if url.get_driver_name() == "psycopg" else None
        self._listener: Listener = lambda _: None
        try:
            self._migrate()
        except (CommandError, SQLAlchemyError) as error:
            self.close()
            newer = "a newer release of fedinfer wrote it" if isinstance(error, CommandError) else None
            raise ConfigError(
                f"Cannot use the database {url}: {newer or getattr(error, 'orig', error)}"
            ) from error

    def read(self) -> AbstractContextManager[Connection]:
        return self._reading.connect()

    @contextmanager
    def write(self, durable: bool = True) -> Iterator[Connection]:
        """Any commit outlives the process. One that is not `durable` may not outlive a power cut.

        That suits leases and the like. Whatever a site is told, or has been thanked for, must be durable.
        """
        topics: set[str] = set()
        with self._writer, (self._durable if durable else self._quick).begin() as connection:
            if not self.is_shared:
                # The driver would begin only at the first change, and never for a schema change.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            connection.info.update(topics=topics, last=[])
            yield connection
            for step in connection.info["last"]:
                step()
            if topics and self._relay:
                self._relay.tell(connection, topics)
        if topics:
            self._listener(topics)

    def write_apart(self) -> AbstractContextManager[Connection]:
        """For statements that need be neither durable nor atomic together. A server is spared two trips."""
        return self.read() if self.is_shared else self.write(durable=False)

    def beat(self) -> None:
        """Write to the disk, in one statement, so that a coordinator that hangs holds no lock."""
        statement = update(pulse).values(time=time.time())
        if not self.is_shared:
            with self.write() as connection:
                connection.execute(statement)
            return
        try:
            with self._durable.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
                connection.execute(statement)
                if self._relay:
                    self._relay.probe(connection)
        except SQLAlchemyError:
            # After a failover, the open connections may all lead to a standby.
            self.close()
            raise

    @contextmanager
    def listening(self, listener: Listener) -> Iterator[None]:
        """Call `listener`, on any thread, with what this and other processes announce."""
        stopping = threading.Event()
        self._listener = lambda topics: None if stopping.is_set() else listener(topics)
        if self._relay:
            threading.Thread(target=self._relay.listen, args=(self._listener, stopping), daemon=True).start()
        try:
            yield
        finally:
            stopping.set()

    def close(self) -> None:
        for engine in (self._durable, self._quick, self._reading):
            engine.dispose()

    def _engine(self, url: URL, durable: bool, **options: Any) -> Engine:
        engine = engine_of(url, pool_size=10, pool_pre_ping=durable, **options)
        settings = {
            "sqlite": [
                *("PRAGMA busy_timeout = 30000", "PRAGMA journal_mode = WAL", "PRAGMA foreign_keys = ON"),
                f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}",
            ],
            "postgresql": [
                # A coordinator that hangs in a transaction would otherwise keep its locks from the others.
                f"SET idle_in_transaction_session_timeout = '{_IDLE_TRANSACTION_SECONDS}s'",
                *([] if durable else ["SET synchronous_commit = off"]),
            ],
        }

        @event.listens_for(engine, "connect")
        def prepare(connection: Any, _: Any) -> None:
            for setting in settings[url.get_backend_name()]:
                connection.cursor().execute(setting)
            connection.commit()

        return engine

    def _migrate(self) -> None:
        config = Config()
        config.set_main_option("script_location", "coordinator.store:migrations")
        with self.write() as connection:
            if connection.dialect.name == "postgresql":
                # Two coordinators may start at once.
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({MIGRATION_LOCK})")
            config.attributes["connection"] = connection
            command.upgrade(config, "head")


def engine_of(url: URL, **options: Any) -> Engine:
    if url.get_driver_name() == "psycopg":
        url = url.set(query=_LIBPQ_DEFAULTS | dict(url.query))
    return create_engine(url, hide_parameters=True, **options)


def url_of(location: str) -> URL:
    if "://" not in location:
        return URL.create("sqlite", database=location)
    url = make_url(location)
    if url.get_backend_name() not in ("sqlite", "postgres", "postgresql"):
        raise ValueError("it must be SQLite or PostgreSQL")
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    return url


def create_private(path: str | None) -> None:
    if not path or path == ":memory:":
        raise ValueError("it must be a file, so that analyses outlive a restart")
    if not Path(path).exists():
        log.warning("Creating a new database at %s", Path(path).resolve())
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).touch(mode=0o600)
