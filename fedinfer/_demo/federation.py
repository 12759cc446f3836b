"""A coordinator and one agent per site, each its own process on loopback."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Self
from urllib.parse import quote

from coordinator.store import keys
from coordinator.store.database import Database
from coordinator.store.people import create_token
from fedinfer._client import Client
from protocol.errors import UnreachableError
from protocol.service.api import TokenRequest
from site_agent.state.files import private_file

_START_SECONDS = 300.0
_STOP_SECONDS = 10.0
_NAME = "demo"
_LISTENING = re.compile(r"Listening on (\S+)\n")


class LocalFederation:
    """Keeps its files in `folder`. Leaving the `with` block ends every process that it started."""

    def __init__(self, folder: Path, options: Sequence[str] = (), database: str | None = None) -> None:
        """`options` go to each coordinator. The default `database` is a SQLite file in the folder."""
        self.folder = folder
        self.database = database or str(private_file(folder, "coordinator.db"))
        self.urls: dict[str, str] = {}
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._options = options
        with closing(Database(self.database)) as store:
            self.token = create_token(store, TokenRequest(name=_NAME), _NAME).token

    @property
    def url(self) -> str:
        """Every coordinator's, as a client takes them."""
        return ",".join(self.urls.values())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes.values():
            process.terminate()
        for process in self.processes.values():
            try:
                process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def start_coordinator(self, name: str = "coordinator") -> None:
        """On a free port the first time, and on the same one after that."""
        port = self.urls.get(name, ":0").rpartition(":")[2]
        self._spawn(name, "coordinator", "serve", "--database", self.database, "--port", port, *self._options)
        self._await(lambda: _LISTENING.search(self.log(name).read_text()) is not None)
        self.urls[name] = _LISTENING.findall(self.log(name).read_text())[0]

    def start_agents(
        self, files: Mapping[str, Mapping[str, Path]], settings: str = "", through: str | None = None
    ) -> None:
        """`files` gives each site's datasets by name. Returns once all of the sites are online.

        `settings` is more TOML for the end of each configuration, and `through` the URL of a proxy.
        """
        with closing(Database(self.database)) as store:
            for site, datasets in files.items():
                lines = [
                    f'coordinator = "{through or self.url}"',
                    f'invitation = "{keys.invite(store, site, _START_SECONDS, _NAME)}"',
                    f'state_dir = "state-{_file_name(site)}"',
                    "[datasets]",
                    *(
                        f"{name} = {json.dumps(str(path), ensure_ascii=False)}"
                        for name, path in datasets.items()
                    ),
                    settings,
                ]
                self.config(site).write_text("\n".join(lines), encoding="utf-8")
                self.start_agent(site)
        with Client(self.url, self.token) as client:
            self._await(lambda: {site.name for site in client.sites() if site.online} >= files.keys())

    def start_agent(self, site: str) -> None:
        self._spawn(site, "agent", "run", str(self.config(site)))

    def kill(self, name: str) -> None:
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def config(self, site: str) -> Path:
        return self.folder / f"{_file_name(site)}.toml"

    def log(self, name: str) -> Path:
        return self.folder / f"{_file_name(name)}.log"

    def _spawn(self, name: str, *arguments: str) -> None:
        # The processes share this machine's cores, and must not pick up the settings of a real federation.
        environment = {key: value for key, value in os.environ.items() if not key.startswith("FEDINFER_")}
        environment |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        with self.log(name).open("wb") as log:
            # -P keeps a user's own compute.py or protocol.py from standing in for ours.
            self.processes[name] = subprocess.Popen(
                [sys.executable, "-P", "-m", "fedinfer", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
            )

    def _await(self, ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not ready():
            for name, process in self.processes.items():
                if process.poll() is not None:
                    raise UnreachableError(f"The process {name!r} stopped:\n{self.log(name).read_text()}")
            if time.monotonic() > deadline:
                raise UnreachableError("The local federation did not start in time.")
            time.sleep(0.05)


def _file_name(name: str) -> str:
    return quote(name, safe="")
