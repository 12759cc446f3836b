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

from coordinator.store import sites
from coordinator.store.database import Database
from coordinator.store.people import Person, create_token
from fedinfer._client import Client
from protocol.errors import UnreachableError

_START_SECONDS = 300.0
_STOP_SECONDS = 10.0


class LocalFederation:
    """Keeps its files in `folder`. Leaving the `with` block ends every process that it started."""

    def __init__(self, folder: Path, options: Sequence[str] = ()) -> None:
        self.folder = folder
        self.database = str(folder / "coordinator.db")
        self.url = ""
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._options = options
        Path(self.database).touch(mode=0o600)
        with closing(Database(self.database)) as store:
            self.token = create_token(store, Person("demo", "analyst"))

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

    def start_coordinator(self) -> None:
        """On a free port the first time, and on the same one after that."""
        port = self.url.rpartition(":")[2] or "0"
        self._spawn(
            "coordinator", "coordinator", "serve", "--database", self.database, "--port", port, *self._options
        )
        log = self._log("coordinator")
        self._await(lambda: re.search(r"Listening on \S+\n", log.read_text()) is not None)
        self.url = re.findall(r"Listening on (\S+)", log.read_text())[0]

    def start_agents(self, files: Mapping[str, Mapping[str, Path]]) -> None:
        """`files` gives each site's datasets by name. Returns once all of the sites are online."""
        with closing(Database(self.database)) as store:
            for site, datasets in files.items():
                lines = [
                    f'coordinator = "{self.url}"',
                    f'invitation = "{sites.invite(store, site, _START_SECONDS)}"',
                    f"state_dir = {json.dumps(f'state-{site}')}",
                    "[datasets]",
                    *(
                        f"{name} = {json.dumps(str(path), ensure_ascii=False)}"
                        for name, path in datasets.items()
                    ),
                ]
                (self.folder / f"{site}.toml").write_text("\n".join(lines), encoding="utf-8")
                self.start_agent(site)
        with Client(self.url, self.token) as client:
            self._await(lambda: {site.name for site in client.sites() if site.online} >= files.keys())

    def start_agent(self, site: str) -> None:
        self._spawn(site, "agent", "run", str(self.folder / f"{site}.toml"))

    def kill(self, name: str) -> None:
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def _log(self, name: str) -> Path:
        return self.folder / f"{name}.log"

    def _spawn(self, name: str, *arguments: str) -> None:
        # The processes share this machine's cores, and must not pick up the settings of a real federation.
        environment = {key: value for key, value in os.environ.items() if not key.startswith("FEDINFER_")}
        environment |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        with self._log(name).open("wb") as log:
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
                    raise UnreachableError(f"The process {name!r} stopped:\n{self._log(name).read_text()}")
            if time.monotonic() > deadline:
                raise UnreachableError("The local federation did not start in time.")
            time.sleep(0.05)
