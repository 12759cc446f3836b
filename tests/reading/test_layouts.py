"""Tables as R, databases' clients and archivers write them."""

import bz2
import io
import lzma
import zipfile

import pytest

from protocol.errors import DataError
from site_agent.rows.reading import sources

CLEAN = "age,sex,crp\n61,F,1.5\n47,M,0.25\n55,F,12\n"
TABLE = {"age": [61, 47, 55], "sex": ["F", "M", "F"], "crp": [1.5, 0.25, 12]}
HEADER, BODY = CLEAN.split("\n", 1)
FROM_R = '"age" "sex" "crp"\n"1" 61 "F" 1.5\n"4" 47 "M" 0.25\n"2" 55 "F" 12\n'


def zipped(**files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


SAVED = {
    "spaces": (CLEAN.replace(",", " "), None),
    "aligned": ("  age sex   crp\n   61   F   1.5 \n   47   M  0.25\n   55   F    12\n", None),
    "spaces and decimal commas": (CLEAN.replace(",", " ").replace(".", ",").replace("12", "12,0"), None),
    "write.table": (FROM_R, "row names"),
    "write.table with commas": (FROM_R.replace(" ", ","), "row names"),
    "write.table unquoted": (FROM_R.replace(" ", "\t").replace('"', ""), "row names"),
    "write.table with words": (FROM_R.replace('"4"', '"Ann Lee"'), "row names"),
    "sqlcmd": (
        f"{HEADER}\n---,---,---\n{BODY}\n(3 rows affected)\n\nCompletion time: 2024-01-02\n",
        "3 rows",
    ),
    "psql": (f"{HEADER}\n---+---+---\n{BODY}(3 rows)\n".replace(",", " | "), "rule on line 2"),
    "mysql": (
        "+--+---+\n|age|sex|crp|\n+--+---+\n|61|F|1.5|\n|47|M|0.25|\n|55|F|12|\n+--+---+\n"
        "3 rows in set (0 sec)\n",
        "3 rows in set",
    ),
    "footer through a spreadsheet": (CLEAN + "3 rows selected.,,\n", "3 rows selected"),
    "groups": ("Patient,,Laboratory\n" + CLEAN, "Line 1 groups"),
    "repeated groups": ("Patient,Patient,Laboratory\n" + CLEAN, "Line 1 groups"),
    "title": ("Export\n" + CLEAN, "above the header on line 2"),
    "zip": (zipped(**{"x/a.csv": CLEAN, "README.txt": "Hi", "__MACOSX/x/._a.csv": "\0"}), "'x/a.csv'"),
    "bzip2": (bz2.compress(CLEAN.encode()), None),
    "xz": (lzma.compress(CLEAN.encode()), None),
}


@pytest.mark.parametrize("name", SAVED)
def test_the_table_is_found_and_what_is_dropped_is_told(read, plain, name):
    content, note = SAVED[name]
    table = read(content)
    assert plain(table) == TABLE
    assert note in " ".join(note.text for note in table.notes) if note else not table.notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "(4 rows)\n", r"footer says '\(4 rows\)', but there are 3"),
        (CLEAN + "\nSource: the lab\n", "line 6, 'Source: the lab', .* footer"),
        (f"{HEADER}\nyears,,mg/L\n{BODY}", "lines 1 and 2 .* `header`"),
        ("id,kg\n1,70,5\n2,81,0\n", "line 2 has 3 cells"),
        ('"id","kg"\n"1",70,5\n"2",81,0\n', "line 2 has 3 cells"),
        ("id\tage\n1\t70\tF\n2\t70\tM\n", "line 2 has 3 cells"),
        ("age sex crp\n61 F 1.5\n47  0.25\n55 F 12\n", "line 3 has 2 cells"),
        (zipped(a=CLEAN, b=CLEAN), "holds 'a' and 'b'. Set `table`"),
        (zipped(), "no table"),
        (zipped(a=CLEAN)[:-30], "ZIP archive cannot be read"),
        (lzma.compress(CLEAN.encode())[:-9], "damaged"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refused(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_options_choose(read, plain):
    assert plain(read(zipped(a="x\n1\n", **{"d/b.csv": CLEAN}), table="B.csv")) == TABLE
    assert plain(read(f"{HEADER}\nyears,,mg/L\n{BODY}", header=1)) == TABLE
    assert plain(read(f"Age in years,Sex,CRP\n{CLEAN}", header=2)) == TABLE
    assert plain(read("a b c\n1  3\n4 5 6\n", delimiter=" "))["b"] == [None, 5]
    with pytest.raises(DataError, match="line 2 holds values"):
        read(CLEAN, header=2)


def test_a_group_tells_apart_columns_of_one_name(read):
    text = "id,Entry,,Exit,\n,sbp,dbp,sbp,dbp\n1,120,80,125,82\n2,130,85,135,88\n"
    assert list(read(text).columns) == ["id", "Entry sbp", "Entry dbp", "Exit sbp", "Exit dbp"]


@pytest.mark.parametrize(
    "text",
    [
        "dose\n5 mg\n10 mg\n20 mg\n",
        "blood pressure\n120\n130\n140\n",
        "body weight,ward name\n70,Ward 1 a\n80,Ward 2 b\n75,Ward 3 c\n",
        "id,,a,b\nP1,,unknown,refused\nP2,,1,2\nP3,,3,4\n",
        "id,,a,b\nP1,,<5,>9\nP2,,1,2\nP3,,3,4\n",
        "sex,,a,b\nF,,low,high\nF,,1,2\nM,,3,4\n",
    ],
)
def test_what_only_resembles_another_layout(read, text):
    table = read(text)
    assert (table.rows, list(table.columns)) == (3, list(filter(None, text.split("\n")[0].split(","))))


def test_a_lack_of_memory_names_the_remedy(read, monkeypatch):
    monkeypatch.setattr(sources, "decode", lambda *_: bytes(2**62))
    with pytest.raises(DataError, match=r"data\.csv does not fit in memory.*folder of Parquet files"):
        read(CLEAN)
