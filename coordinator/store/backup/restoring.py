"""Replace a database's contents by a backup's, in one transaction."""

import tempfile
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import IO

from sqlalchemy import Connection, delete, func, select, update

from coordinator.store import chain, direct, events, tables
from coordinator.store.backup import credentials, file, rows
from coordinator.store.tables import analyses, assignments, leases
from protocol.errors import AnalysisError, ConfigError, ConflictError, VerificationError
from protocol.service.api import Problem

_RUNNING = select(analyses.c.id).where(analyses.c.state == "running")
_INTERRUPTED = AnalysisError(
    "The coordinator's database was restored to a time when this analysis was running. Submit the job again."
)


@dataclass(frozen=True)
class Restored:
    taken: str
    """When the backup was."""
    analyses: int
    resumed: int
    interrupted: int
    ended: credentials.Ended | None
    """None if the credentials were carried over."""
    known_until: str
    """The time of the last entry in the record before this restore's."""
    broken_record: str | None


@dataclass(frozen=True)
class _Later:
    """What a database that outlived the backup knows."""

    carried: IO[bytes]
    running: set[str]


def restore(
    path: Path, location: str, by: str, replace: bool = False, credentials_from: str | None = None
) -> Restored:
    with ExitStack() as stack:
        backup = stack.enter_context(_opened(path))
        header = _checked(backup)
        later = None
        if credentials_from:
            with direct.connect(credentials_from) as old, direct.alone(old, keep=False):
                later = _read_later(old, stack.enter_context(tempfile.TemporaryFile()))
        _require_readable(location)
        connection = stack.enter_context(direct.connect(location, create=True))
        stack.enter_context(direct.alone(connection))
        if direct.revision(connection):
            _require_replaceable(connection, location, replace)
            own = _read_later(connection, stack.enter_context(tempfile.TemporaryFile()))
            if later and events.head(connection) != chain.START:
                _require_continued(connection, later, f"that of {direct.name_of(location)}")
            later = later or own
        else:
            _require_no_namesake(connection, location)
        _fill(connection, header, backup)
        if later and credentials_from:
            _require_continued(connection, later, "the backup's")
        elif later and not credentials.continues(connection, later.carried):
            later = None
        return _settle(connection, header, later, by)


def end_credentials(location: str, by: str) -> credentials.Ended:
    """For a database that was put back by other means."""
    with direct.connect(location) as connection, direct.alone(connection):
        direct.require_known(connection)
        direct.migrate(connection)
        ended = credentials.end_all(connection)
        _interrupt(connection, set(connection.scalars(_RUNNING)))
        events.append(connection, by, "credentials_ended", "every token, invitation and site")
        return ended


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    if not path.is_file():
        raise ConfigError(f"There is no file {path.resolve()}.")
    try:
        with path.open("rb") as backup:
            yield backup
    except OSError as error:
        raise ConfigError(f"Cannot restore {path}: {error}.") from None


def _checked(backup: IO[bytes]) -> file.Header:
    header = file.check(backup)
    if not direct.is_known(header.database):
        raise ConfigError(f"This backup is of a newer database. Restore it with release {header.release}.")
    return header


def _require_readable(location: str) -> None:
    try:
        direct.exists(location)
    except ConfigError as error:
        raise ConfigError(
            f"{error}\nIf it is damaged, restore into a new database: move a SQLite file aside with its -wal "
            "and -shm files, or create an empty database in PostgreSQL."
        ) from error


def _require_replaceable(connection: Connection, location: str, replace: bool) -> None:
    direct.require_known(connection)
    names = set(direct.own_tables(connection)) - {"alembic_version", "pulse"}
    if not replace and any(connection.exec_driver_sql(f"SELECT 1 FROM {n} LIMIT 1").first() for n in names):
        raise ConflictError(
            f"{direct.name_of(location)} holds data, and its analyses would be lost. Back it up, and then "
            "give --replace. Nothing was changed."
        )


def _require_no_namesake(connection: Connection, location: str) -> None:
    """In a database that is not a coordinator's, a table that has the name of one of ours is not ours."""
    if names := direct.own_tables(connection):
        raise ConflictError(
            f"{direct.name_of(location)} is not a coordinator's database, and its table {names[-1]!r} would "
            "be lost. Restore into an empty database. Nothing was changed."
        )


def _require_continued(connection: Connection, later: _Later, whose: str) -> None:
    if not credentials.continues(connection, later.carried):
        raise ConflictError(
            f"The record in the database of --credentials-from does not continue {whose}, so it may lack a "
            "revocation. Restore without that option. Nothing was changed."
        )


def _read_later(connection: Connection, spool: IO[bytes]) -> _Later:
    direct.require_known(connection)
    direct.migrate(connection)
    rows.dump(connection, credentials.CARRIED, spool)
    return _Later(spool, set(connection.scalars(_RUNNING)))


def _fill(connection: Connection, header: file.Header, backup: IO[bytes]) -> None:
    """The rows go into the schema that they came from, and the usual migrations do the rest."""
    for name in reversed(direct.own_tables(connection)):
        connection.exec_driver_sql(f"DROP TABLE {name}")
    direct.migrate(connection, header.database)
    rows.load(connection, backup)
    direct.migrate(connection)


def _settle(connection: Connection, header: file.Header, later: _Later | None, by: str) -> Restored:
    ended = None
    if later:
        credentials.carry_over(connection, later.carried)
    else:
        ended = credentials.end_all(connection)
    # Any other may have been cancelled since, or would go on without its suspended sites.
    running = set(connection.scalars(_RUNNING))
    resumed = running & later.running if later else set()
    _interrupt(connection, running - resumed)
    connection.execute(update(leases).values(expires_at=0))
    taken, known_until = (
        _when(header.time),
        _when(connection.scalar(select(func.max(tables.events.c.time))) or 0),
    )
    outcome = "carried over" if later else "ended"
    events.append(connection, by, "database_restored", f"the backup of {taken}, with credentials {outcome}")
    count = connection.execute(select(func.count()).select_from(analyses)).scalar_one()
    return Restored(
        taken, count, len(resumed), len(running - resumed), ended, known_until, _fault_in_record(connection)
    )


def _when(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S} UTC"


def _interrupt(connection: Connection, ids: Collection[str]) -> None:
    error = Problem.of(_INTERRUPTED).model_dump_json()
    failed = update(analyses).values(
        state="failed", queued=False, error=error, finished_at=time.time(), revision=analyses.c.revision + 1
    )
    withdrawn = update(assignments).where(assignments.c.state == "open").values(state="withdrawn")
    for analysis in ids:
        connection.execute(failed.where(analyses.c.id == analysis))
        connection.execute(withdrawn.where(assignments.c.analysis == analysis))
        connection.execute(delete(leases).where(leases.c.analysis == analysis))


def _fault_in_record(connection: Connection) -> str | None:
    """A record that was broken before the backup is no reason to withhold the results."""
    try:
        events.verify(connection)
    except VerificationError as error:
        return str(error)
    return None
