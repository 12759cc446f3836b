"""Serve the API under uvicorn."""

import gc
import os
import socket
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import uvicorn

from coordinator.api.app import create_app
from coordinator.service.runner import Runner
from protocol.errors import ConfigError
from protocol.limits import REQUESTS_PER_SECOND

if TYPE_CHECKING:
    from coordinator.sign_on.flow import SignOn

_STOP_SECONDS = 20.0


class Server(uvicorn.Server):
    def __init__(
        self,
        runner: Runner,
        host: str,
        port: int,
        announce: Callable[[str], None],
        certificate: Path | None = None,
        key: Path | None = None,
        requests_per_second: float = REQUESTS_PER_SECOND,
        sign_on: "SignOn | None" = None,
    ) -> None:
        """`announce` gets the URL once requests are served. With port 0 the system picks a free one."""
        config = uvicorn.Config(
            create_app(runner, requests_per_second, sign_on),
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_keep_alive=75,
            timeout_graceful_shutdown=5,
            ssl_certfile=certificate,
            ssl_keyfile=key,
        )
        super().__init__(config)
        try:
            config.load()
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._socket = socket.create_server((host, port), family=family, backlog=config.backlog)
        except OSError as error:
            raise ConfigError(f"Cannot serve on {host}:{port}: {error}") from error
        # Connections inherit this. Without it each small reply waits some 40 ms for a delayed ACK.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        authority = f"{f'[{host}]' if ':' in host else host}:{self._socket.getsockname()[1]}"
        self.url = f"{'https' if certificate else 'http'}://{authority}"
        self._runner = runner
        self._announce = announce
        # A thread that waits on a frozen database cannot be interrupted, and would keep the process alive.
        self._last_resort = threading.Timer(_STOP_SECONDS, os._exit, [1])

    def serve_until_stopped(self) -> None:
        try:
            self.run([self._socket])
        finally:
            self._last_resort.cancel()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        # What was imported lives for ever, and the collector need not walk it in the middle of a round.
        gc.freeze()
        self._announce(self.url)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._last_resort.start()
        self._runner.signals.close()
        await super().shutdown(sockets)
