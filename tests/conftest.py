import json
import os
from pathlib import Path

import pandas as pd
import pytest

from tests.servers.postgres import find_postgres, temporary_server

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def installed(program, name):
    """CI installs what the tests need, so there its absence is a failure."""
    if program is None:
        (pytest.fail if os.environ.get("FEDINFER_TEST_EVERYTHING") else pytest.skip)(
            f"{name} is not installed"
        )
    return program


@pytest.fixture(scope="session")
def postgres():
    with temporary_server(installed(find_postgres(), "PostgreSQL")) as url:
        yield url


@pytest.fixture(scope="session")
def data_dir():
    if not DATA.is_dir():
        pytest.skip("the real data sets (../shared/data) are absent")
    return DATA


@pytest.fixture(scope="session")
def real(data_dir):
    """Read one of the real data sets by its name."""
    return lambda name: pd.read_csv(data_dir / f"{name}.csv")


@pytest.fixture(scope="session")
def reference(data_dir):
    return json.loads((data_dir / "reference.json").read_text())


@pytest.fixture(scope="session")
def peers(data_dir):
    return json.loads((data_dir / "peers.json").read_text())
