"""Totals and means are refused, and patients never are."""

import numpy as np
import pandas as pd
import pytest

from protocol.errors import DataError
from site_agent.rows.reading.formats.frames import table_from_frame
from site_agent.rows.reading.summary_rows import refuse_summary_rows

RANDOM = np.random.default_rng(3)
ROWS = pd.DataFrame(
    {
        "id": [f"P{k}" for k in range(12)],
        "age": RANDOM.integers(30, 90, 12),
        "sex": ["F", "M"] * 6,
        "crp": RANDOM.gamma(9, size=12).round(1),
        "dead": [0, 1, 0] * 4,
    }
)
TEXT = ROWS.to_csv(index=False)


def line(label, statistic, rows=ROWS):
    age, crp, dead = (f"{round(rows[name].agg(statistic), 1):g}" for name in ("age", "crp", "dead"))
    return f"{label},{age},,{crp},{dead}\n"


@pytest.mark.parametrize(
    ("label", "statistic"),
    [
        *((label, "sum") for label in ("", "Total (n=12)", "TOTAL:", "Grand Total", "Summe", "anything")),
        *((label, "mean") for label in ("", "Mean", "Average", "Mittelwert", "Overall")),
        *[("SD", "std"), ("Std. Dev.", "std"), ("Median", "median"), ("Max", "max"), ("N", "count")],
    ],
)
def test_a_summary_below_the_rows(read, label, statistic):
    with pytest.raises(DataError, match=r"line 15 holds the (totals|summaries) .*Delete it"):
        read(TEXT + "\n" + line(label, statistic))


def test_each_summary_is_named(read):
    with pytest.raises(DataError, match=r"line 14 \('Mean'\), line 15 \('SD'\) and line 16 \('Min'\) hold"):
        read(TEXT + line("Mean", "mean") + line("SD", "std") + line("Min", "min"))


def test_totals_elsewhere(read):
    header, *lines = TEXT.splitlines(keepends=True)
    with pytest.raises(DataError, match="line 2 holds the totals"):
        read("".join([header, line("Total", "sum"), *lines]))
    first, second = (line("Subtotal", "sum", part) for part in (ROWS[:6], ROWS[6:]))
    with pytest.raises(DataError, match=r"line 8 .* and line 15 "):
        read("".join([header, *lines[:6], first, *lines[6:], second]))
    with pytest.raises(DataError, match="line 13 holds the totals"):
        read("".join([header, *lines[1:], line("Total", "sum")]))
    with pytest.raises(DataError, match="line 14 holds the totals"):
        read(f"{TEXT},{ROWS.age.sum()},,,\n")
    with pytest.raises(DataError, match="row 13 holds the totals"):
        read(pd.concat([ROWS, ROWS[["age", "crp"]].sum().to_frame().T]).to_parquet(index=False))


def test_a_row_in_doubt_is_kept_and_told(read):
    table = read(TEXT + "Total,61,F,8.5,0\n")
    assert table.rows == 13
    assert "On line 14, the row 'Total' counts as data" in table.notes[0].text


@pytest.mark.parametrize(
    "patient",
    [
        f"Max,{ROWS.age.max()},M,{ROWS.crp.max()},1\n",
        f"P12,{ROWS.age.mean()},F,{ROWS.crp.mean()},\n",
        f"P12,{ROWS.age.sum()},F,9.5,0\n",
        "P12,999,,999,9\n",
        "SD,64,M,,0\n",
    ],
)
def test_patients_who_resemble_a_summary(read, patient):
    assert read(TEXT + patient).rows == 13


def patients(random):
    """Small tables of small counts, gaps and words that summaries also use: where chance does most."""
    rows = int(random.integers(8, 40))
    draws = [
        lambda: random.integers(20, 90, rows),
        lambda: random.random(rows) < random.uniform(0.05, 0.6),
        lambda: random.poisson(random.uniform(0.2, 3), rows),
        lambda: (random.lognormal(0, 2, rows) * (random.random(rows) < 0.6)).round(),
        lambda: random.normal(5, 1, rows).round(1),
    ]
    columns = {f"x{j}": draws[random.integers(5)]().astype(float) for j in range(random.integers(3, 9))}
    for name, words in {"op": ["partial", "total"], "response": ["PR", "SD"], "smokes": ["Y", "N"]}.items():
        if random.random() < 0.6:
            columns[name] = random.choice(words, rows, p=[0.92, 0.08])
    frame = pd.DataFrame(columns)
    return frame.mask(random.random(frame.shape) < 0.05)


@pytest.mark.parametrize("tables", [150, pytest.param(3000, marks=pytest.mark.slow)])
def test_chance_makes_no_summary(tables):
    random = np.random.default_rng(0)
    for _ in range(tables):
        assert not refuse_summary_rows(table_from_frame(patients(random)), str).notes
