"""Open the database, bring it up to date, and hand out transactions."""

import logging
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import URL, Connection, create_engine, event, make_url
from sqlalchemy.exc import SQLAlchemyError

from protocol.errors import ConfigError

log = logging.getLogger("fedinfer.coordinator")


class Database:
    def __init__(self, location: str) -> None:
        """`location` is a SQLAlchemy URL, or the path of a SQLite file."""
        try:
            url = make_url(location) if "://" in location else URL.create("sqlite", database=location)
            self._sqlite = url.get_backend_name() == "sqlite"
            if self._sqlite:
                _create_private(url.database)
            self._engine = create_engine(url, hide_parameters=True, pool_pre_ping=not self._sqlite)
        except (SQLAlchemyError, ImportError, OSError, ValueError) as error:
            raise ConfigError(f"Cannot open the database: {error}") from error
        # SQLite's own wait for the write lock sleeps in steps, where a thread's lock wakes at once.
        self._writer: AbstractContextManager[Any] = threading.Lock() if self._sqlite else nullcontext()
        if self._sqlite:
            event.listen(self._engine, "connect", _prepare_sqlite)
        try:
            self._migrate()
        except (CommandError, SQLAlchemyError) as error:
            self.close()
            newer = "a newer release of fedinfer wrote it" if isinstance(error, CommandError) else None
            raise ConfigError(
                f"Cannot use the database {url}: {newer or getattr(error, 'orig', error)}"
            ) from error

    def read(self) -> AbstractContextManager[Connection]:
        return self._engine.connect()

    @contextmanager
    def write(self) -> Iterator[Connection]:
        with self._writer, self._engine.begin() as connection:
            if self._sqlite:
                # The driver would begin only at the first change, and never for a schema change.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def close(self) -> None:
        self._engine.dispose()

    def _migrate(self) -> None:
        config = Config()
        config.set_main_option("script_location", "coordinator.store:migrations")
        with self.write() as connection:
            config.attributes["connection"] = connection
            command.upgrade(config, "head")


def _create_private(path: str | None) -> None:
    if not path or path == ":memory:":
        raise ValueError("it must be a file, so that analyses outlive a restart")
    if not Path(path).exists():
        log.warning("Creating a new database at %s", Path(path).resolve())
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).touch(mode=0o600)


def _prepare_sqlite(connection: Any, _: Any) -> None:
    for setting in ("busy_timeout = 30000", "journal_mode = WAL", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {setting}")
