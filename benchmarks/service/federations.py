"""Throwaway federations on loopback, for the service's benchmarks."""

import argparse
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd

import fedinfer
from fedinfer._demo.federation import LocalFederation
from tests.consortia import hospital
from tests.servers.postgres import find_postgres, new_database, temporary_server

ROUNDS_JOB = {
    "method": "pooled",
    "family": "binomial",
    "formula": "sick ~ x + z",
    "algorithm": "surrogate",
    "seed": 1,
}
"""Many rounds, with little to compute in each."""


def small_sites(count: int) -> dict[str, pd.DataFrame]:
    return {f"s{number:03}": hospital(number) for number in range(count)}


@contextmanager
def open_federation(postgres: bool, options: Sequence[str] = ()) -> Iterator[LocalFederation]:
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore", category=fedinfer.FedinferWarning))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        database = new_database(stack.enter_context(temporary_server(find_postgres()))) if postgres else None
        yield stack.enter_context(LocalFederation(folder, options, database))


def stores(parser: argparse.ArgumentParser) -> tuple[argparse.Namespace, dict[str, bool]]:
    """The options, and by name whether each store to try is PostgreSQL."""
    parser.add_argument("--only", choices=["sqlite", "postgresql"])
    options = parser.parse_args()
    return options, {
        name: name != "SQLite" for name in ("SQLite", "PostgreSQL") if options.only in (None, name.lower())
    }
