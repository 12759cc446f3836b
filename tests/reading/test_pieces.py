"""A large file is read in pieces. Its last row must count as much as its first."""

import math
import random

import numpy as np
import pyarrow
import pytest

from protocol.errors import DataError
from site_agent.rows.reading import columns, sources
from site_agent.rows.reading.text import pieces

ROWS = 1500
BODY = "id,x\n" + "".join(f"{i},{i % 7}.5\n" for i in range(ROWS))


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 4000)


@pytest.fixture
def never_whole(monkeypatch):
    monkeypatch.setattr(sources, "read_bytes", lambda path: pytest.fail("The file was read whole."))


def test_numbers_are_those_that_python_reads(read, never_whole):
    rng = random.Random(1)
    cells = [f"{rng.uniform(-1, 1) * 10 ** rng.randrange(9):.{rng.randrange(11)}f}" for _ in range(5000)]
    cells += ["-0", ".5", "5.", "+1", "1e3", " 2 ", '"3"', "999999999999999", "9007199254740993"]
    values = read("x\n" + "\n".join(cells)).columns["x"].values
    assert values.tobytes() == np.array([float(cell.strip('"')) for cell in cells]).tobytes()


@pytest.mark.parametrize("gap", ["", "NA", ".", " n/a ", "\\N"])
def test_a_gap_in_the_last_row(read, never_whole, gap):
    table = read(f"{BODY}7,{gap}\n".replace("\n", "\r\n"))
    assert table.rows == ROWS + 1
    assert math.isnan(table.columns["x"].values[-1])
    assert len(table.notes) == (gap == "\\N")


def test_a_word_in_the_last_row_keeps_every_cell_as_written(read, plain, never_whole):
    table = read(f'{BODY}\n"7\n",1.50\n8,<5\n')
    assert plain(table)["x"] == [*(f"{i % 7}.5" for i in range(ROWS)), "1.50", "<5"]
    assert table.columns["x"].stray.startswith(f"line {ROWS + 5}, column 'x': '<5'")


@pytest.mark.parametrize("threads", [1, 3])
def test_rows_and_notes_keep_their_order_on_any_number_of_threads(
    read, plain, never_whole, monkeypatch, threads
):
    monkeypatch.setattr(pyarrow, "cpu_count", lambda: threads)
    monkeypatch.setattr(columns, "_MANY_ROWS", ROWS)
    table = read("id,ward,a,b\n" + "".join(f"{i},w{i % 11},\\N,(null)\n" for i in range(ROWS)))
    assert plain(table)["id"] == list(range(ROWS))
    assert plain(table)["ward"] == [f"w{i % 11}" for i in range(ROWS)]
    assert [note.column for note in table.notes] == ["a", "b"]


def test_a_code_in_the_last_row_finds_its_twin(read, never_whole):
    assert "'0389' and '389'" in read(f"{BODY}0389,1\n").notes[0].text


def test_a_doubtful_point_in_the_last_row_is_refused(read, plain, never_whole):
    table = read("id;x\n" + "".join(f"{i};1\n" for i in range(ROWS)) + "7;1.234\n")
    assert "may hold a decimal mark or a thousands" in plain(table)["x"]


def test_a_footer_is_found_wherever_the_last_piece_begins(read, never_whole, monkeypatch):
    for size in range(len(BODY) - 2, len(BODY) + 2):
        monkeypatch.setattr(pieces, "PIECE_BYTES", size)
        assert read(f"{BODY}\n({ROWS} rows affected)\n").rows == ROWS


@pytest.mark.parametrize(
    ("last", "words"), [(b"1,2,3", "has 3 cells"), (b'1,"2', "is not closed"), (b"1,\x81", "not valid UTF-8")]
)
def test_a_fault_in_the_last_row_names_its_line(read, last, words):
    with pytest.raises(DataError, match=f"line {ROWS + 2}.*{words}"):
        read(BODY.encode() + last)


def test_a_western_letter_in_the_last_row_decides_the_encoding(read, plain):
    assert plain(read(f"{BODY}7,café\n".encode("cp1252")))["x"][-1] == "café"
