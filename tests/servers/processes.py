"""Shorthand for tests and benchmarks that run real processes."""

import os
import subprocess
import sys
import time

import psutil

from site_agent.network.identity import load_identity
from site_agent.state.audit_parts import read_audit


def command(*arguments, **environment):
    return subprocess.run(
        [sys.executable, "-m", "fedinfer", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | environment,
    )


def start_agents(federation, frames, **options):
    """Each site offers its frame as the dataset `d`."""
    files = {name: {"d": federation.config(name).with_suffix(".csv")} for name in frames}
    for name, rows in frames.items():
        rows.to_csv(files[name]["d"], index=False)
    federation.start_agents(files, **options)


def name_peers(federation, sites, secure_sum="when_needed"):
    """Settings under which these sites, which are yet to start, sum with each other."""
    folders = {name: federation.folder / f"state-{name}" for name in sites}
    keys = (f'{name} = "{load_identity(folder).public_key}"' for name, folder in folders.items())
    return "\n".join(["[policy]", f'secure_sum = "{secure_sum}"', "[policy.peers]", *keys])


def start(federation, frames, **options):
    federation.start_coordinator()
    start_agents(federation, frames, **options)


def audit_of(federation, site):
    return list(read_audit(federation.folder / f"state-{site}"))


def eventually(find, seconds=120):
    """What `find` gives, once that is something. The limit only ends a test that has failed."""
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
