"""Shorthand for the tests of backup, retention and the record."""

import sqlite3
from contextlib import closing
from pathlib import Path

from sqlalchemy import select
from typer.testing import CliRunner

from coordinator.store import direct
from coordinator.store.tables import metadata
from fedinfer._cli.app import app

RELEASED = Path(__file__).parents[1] / "released"
JOB = {"method": "pooled", "family": "gaussian", "formula": "y ~ x", "seed": 1}


def admin(location, *words):
    """Run `fedinfer coordinator ...` on this database."""
    words = ["coordinator", *map(str, words), *(["--database", str(location)] if location else [])]
    return CliRunner().invoke(app, words, catch_exceptions=False)


def contents(location):
    with direct.connect(str(location)) as connection:
        return {
            name: [row._asdict() for row in connection.execute(select(table).order_by(*table.primary_key))]
            for name, table in metadata.tables.items()
        }


def execute(location, statement):
    with direct.connect(str(location), create=True) as connection:
        connection.exec_driver_sql(statement)


def released_database(release, path):
    with closing(sqlite3.connect(path)) as old:
        old.executescript((RELEASED / release / "coordinator.sql").read_text())
    return str(path)


def finish(analysis, agents):
    while analysis.status().state == "running":
        for agent in agents:
            for assignment in agent.poll(0.02).assignments:
                agent.answer(assignment)
    return analysis


def shut_down(service):
    service.stop()
    service.database.close()
