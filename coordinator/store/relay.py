"""Carry news between the coordinators of one PostgreSQL database, by LISTEN and NOTIFY."""

import logging
import secrets
import threading
from collections.abc import Callable, Collection
from contextlib import closing, suppress
from typing import Any

from sqlalchemy import Connection, Engine, text

log = logging.getLogger("fedinfer.coordinator")

Listener = Callable[[Collection[str] | None], None]
"""Gets the topics that have news, or None if any may have."""

_NOTIFY = text("SELECT pg_notify('fedinfer', :payload)")
_PAUSE_SECONDS = 1.0
_MOST_UNHEARD = 2


class Relay:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._name = secrets.token_hex(8)
        self._unheard = 0

    def tell(self, connection: Connection, topics: Collection[str]) -> None:
        """PostgreSQL delivers it when the transaction commits."""
        connection.execute(_NOTIFY, {"payload": " ".join([self._name, *topics])})

    def probe(self, connection: Connection) -> None:
        """Send news of nothing. A connection that is cut silently shows by not bringing it back."""
        self._unheard += 1
        self.tell(connection, [])

    def listen(self, listener: Listener, stopping: threading.Event) -> None:
        """Pass on the other processes' news until `stopping` is set."""
        while not stopping.is_set():
            with suppress(self._engine.dialect.loaded_dbapi.Error), closing(self._connect()) as connection:
                connection.execute("LISTEN fedinfer")
                self._unheard = 0
                listener(None)
                while not stopping.is_set() and self._unheard <= _MOST_UNHEARD:
                    self._pass_on(connection, listener)
            if not stopping.is_set():
                log.warning("Lost the database's notifications. Reconnecting.")
                stopping.wait(_PAUSE_SECONDS)

    def _pass_on(self, connection: Any, listener: Listener) -> None:
        for notification in connection.notifies(timeout=_PAUSE_SECONDS):
            self._unheard = 0
            sender, *topics = notification.payload.split()
            if topics and sender != self._name:
                listener(topics)

    def _connect(self) -> Any:
        arguments, options = self._engine.dialect.create_connect_args(self._engine.url)
        return self._engine.dialect.connect(*arguments, **options, autocommit=True)
