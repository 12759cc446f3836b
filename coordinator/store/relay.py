"""Carry news between the coordinators of one PostgreSQL database, by LISTEN and NOTIFY."""

import logging
import secrets
import threading
from collections.abc import Callable, Collection
from contextlib import closing
from typing import Any

from sqlalchemy import Connection, Engine, text

log = logging.getLogger("fedinfer.coordinator")

Listener = Callable[[Collection[str] | None], None]
"""Gets the topics that have news, or None if any may have."""

_NOTIFY = text("SELECT pg_notify('fedinfer', :payload)")
_PAUSE_SECONDS = 1.0


class Relay:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._name = secrets.token_hex(8)

    def tell(self, connection: Connection, topics: Collection[str]) -> None:
        """PostgreSQL delivers it when the transaction commits."""
        connection.execute(_NOTIFY, {"payload": " ".join([self._name, *topics])})

    def listen(self, listener: Listener, stopping: threading.Event) -> None:
        """Pass on the other processes' news until `stopping` is set."""
        while not stopping.is_set():
            try:
                with closing(self._connect()) as connection:
                    connection.execute("LISTEN fedinfer")
                    listener(None)
                    while not stopping.is_set():
                        for notification in connection.notifies(timeout=_PAUSE_SECONDS):
                            sender, *topics = notification.payload.split()
                            if sender != self._name:
                                listener(topics)
            except self._engine.dialect.loaded_dbapi.Error:
                log.warning("Lost the database's notifications. Reconnecting.")
                stopping.wait(_PAUSE_SECONDS)

    def _connect(self) -> Any:
        arguments, options = self._engine.dialect.create_connect_args(self._engine.url)
        return self._engine.dialect.connect(*arguments, **options, autocommit=True)
