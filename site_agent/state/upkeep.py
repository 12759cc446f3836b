"""Bound what would grow for ever in the state folder. The disclosure history is never touched."""

import os
import time
from contextlib import suppress
from pathlib import Path

from site_agent.state.files import UNFINISHED, private_file, replacing, unlinked, writing_to
from site_agent.state.ledger import Ledger

FAULTS_LOG = "faults.log"

_FAULTS_BYTES = 5 * 2**20
_DAY_SECONDS = 24 * 3600
_IDLE_SECONDS = 90 * _DAY_SECONDS
_FINISHED = """
    SELECT analysis FROM activity WHERE last_task < :before
    AND analysis NOT IN (SELECT json_extract(message, '$.assignment.analysis') FROM held)
"""
_OF_ONE_ANALYSIS = {
    "usage": "analysis",
    "versions": "analysis",
    "grants": "json_extract(scope, '$[0]')",
    "activity": "analysis",
}


def trim_faults(folder: Path) -> None:
    """Workers keep the file open to append, so it is copied and emptied, and not renamed."""
    with writing_to(folder), open(private_file(folder, FAULTS_LOG), "r+b", opener=unlinked) as faults:
        if faults.seek(0, os.SEEK_END) > _FAULTS_BYTES:
            faults.seek(-_FAULTS_BYTES, os.SEEK_END)
            with replacing(folder / f"{FAULTS_LOG}.1") as older:
                older.write(faults.read())
            faults.truncate(0)


def remove_unfinished(folder: Path) -> None:
    """What a crash left half written, which may be as large as a part of the audit log."""
    for path in folder.glob(f"{UNFINISHED}*"):
        with suppress(OSError):
            if path.lstat().st_mtime < time.time() - _DAY_SECONDS:
                path.unlink()


def forget_finished(ledger: Ledger) -> None:
    """The rows that matter only while their analysis runs. No one tells a site that it has ended."""
    with ledger.transaction() as store:
        for table, analysis in _OF_ONE_ANALYSIS.items():
            store.execute(
                f"DELETE FROM {table} WHERE {analysis} IN ({_FINISHED})",
                {"before": time.time() - _IDLE_SECONDS},
            )
