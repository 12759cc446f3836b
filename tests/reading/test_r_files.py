"""R itself wrote these files: see samples.R."""

import gzip
from datetime import datetime
from pathlib import Path

import pytest

from protocol.errors import DataError

RDS, WORKSPACE = (
    Path(__file__).with_name(name).read_bytes() for name in ("three_rows.rds", "workspace.RData")
)


@pytest.mark.parametrize(
    ("data", "options"), [(RDS, {}), (WORKSPACE, {"table": "rows"})], ids=["rds", "RData"]
)
def test_each_of_rs_types(read, plain, data, options):
    table = read(data, **options)
    found = plain(table)
    assert "a list" in found.pop("visits")
    assert found == {
        "age": [63, None, 41],
        "dose": [2.3, 0.1, None],
        "ward": ["icu", "Süd", None],
        "smokes": [1, None, 0],
        "sex": ["M", None, "F"],
        "stage": ["3", "1", "2"],
        "number": [1, 2, 3],
        "seen": [datetime(2024, 3, 1), None, datetime(1969, 12, 31)],
        "at": [datetime(2024, 3, 1, 12, 30)] * 3,
        "stay": [1, 2, 3],
        "scaled": [-1, 0, 1],
        "dead": [1, 0, None],
    }
    assert any("a number of weeks" in note.text for note in table.notes)


def test_refusals(read):
    with pytest.raises(DataError, match=r"data frames are 'rows' and 'other'\. Set `table`"):
        read(WORKSPACE)
    with pytest.raises(DataError, match="not an R file that can be read"):
        read(gzip.decompress(RDS)[:300])
