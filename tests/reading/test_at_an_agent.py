"""An awkward file at a real agent: the operator is told its values, and the analyst never is."""

import pandas as pd
import pytest
from typer.testing import CliRunner

import fedinfer
from fedinfer._cli.app import app
from fedinfer._demo.federation import LocalFederation
from tests.consortia import hospital, numbers_of
from tests.servers.processes import audit_of, start

JOB = {"method": "pooled", "family": "gaussian", "formula": "y ~ x", "seed": 1, "dataset": "export"}


@pytest.mark.slow
def test_notes_and_values_stay_at_the_site(tmp_path):
    clean = hospital(0)[["y", "x"]].round(2)
    rows = clean.assign(
        x=[f"{18 * x:.2f} mg/dL" for x in clean.x],
        crp=["<7.77", *range(299)],
        seen=pd.date_range("1987-06-05", periods=300).strftime("%d/%m/%Y"),
    )
    (tmp_path / "export.csv").write_text(rows.to_csv(index=False) + "\n(300 rows affected)\n")
    settings = "\nexport = {path = 'export.csv', dates = 'dmy', convert.x = {unit = 'mg/dL', divide = 18}}\n"
    with LocalFederation(tmp_path) as federation:
        start(federation, {"north": clean}, settings=settings)
        told = CliRunner().invoke(app, ["agent", "check", str(federation.config("north"))]).stdout
        assert all(words in told for words in ("300 rows affected", "divided by 18", "<7.77", "are dates"))
        with fedinfer.Client(federation.url, federation.token) as client:
            expected = fedinfer.analyze(JOB, {"north": clean})
            pd.testing.assert_frame_equal(numbers_of(client.submit(JOB).wait()), numbers_of(expected))
            for column, cause in [("crp", "detection limit"), ("seen", "holds dates")]:
                with pytest.raises(fedinfer.DataError, match=cause) as refusal:
                    client.submit(JOB | {"formula": f"y ~ {column}"}).wait()
                sent = f"{refusal.value} {audit_of(federation, 'north')}"
                assert not any(value in sent for value in ("<7.77", "/1987", "mg/dL"))
