"""A throwaway PostgreSQL server on loopback."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import psycopg


def find_postgres():
    """The folder of the server's programs. Debian keeps them off the PATH."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return Path(found).resolve().parent if found else None


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Server:
    """It can be made to crash, or to freeze."""

    def __init__(self, url, folder):
        self.url, self._pid_file = url, Path(folder, "data", "postmaster.pid")

    def crash(self):
        """As when memory runs out. The server drops every connection, and recovers from its log."""
        killed = False
        while not killed:
            for process in self._postmaster().children():
                with suppress(psutil.NoSuchProcess):
                    if "walwriter" in " ".join(process.cmdline()):
                        process.kill()
                        killed = True

    @contextmanager
    def frozen(self):
        postmaster = self._postmaster()
        postmaster.suspend()
        children = postmaster.children()
        try:
            _signal_all(children, signal.SIGSTOP)
            yield
        finally:
            _signal_all([*children, postmaster], signal.SIGCONT)

    def _postmaster(self):
        return psutil.Process(int(self._pid_file.read_text().split()[0]))


def _signal_all(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


@contextmanager
def temporary_server(programs):
    """Yields its URL, without a database's name."""
    with breakable_server(programs) as server:
        yield server.url


@contextmanager
def breakable_server(programs):
    # PostgreSQL refuses to run as root.
    user = "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(prefix="fedinfer-postgres-") as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            words = [programs / program, "-D", f"{folder}/data", *arguments]
            subprocess.run(words, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        port = free_port()
        run("initdb", "--username=fedinfer", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync")
        # After a crash, one sync of the disk is far quicker than one for each file.
        settings = "-c recovery_init_sync_method=syncfs" if sys.platform == "linux" else ""
        options = f"-h 127.0.0.1 -p {port} -k {folder} {settings}"
        run("pg_ctl", "start", "-w", "-l", f"{folder}/log", "-o", options)
        try:
            yield Server(f"postgresql://fedinfer@127.0.0.1:{port}", folder)
        finally:
            run("pg_ctl", "stop", "-m", "immediate")


def new_database(server):
    name = f"test_{secrets.token_hex(6)}"
    with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return f"{server}/{name}"
