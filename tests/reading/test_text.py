import gzip
import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import ValidationError

from protocol.errors import DataError
from site_agent.settings.sources import ReadOptions
from site_agent.settings.text_files import read_text

TEXT = "site,note\nZürich,São João\nGenève,5 µg/m² à 37 °C – l’hôpital\n"


@pytest.fixture
def decoded(tmp_path):
    def decoded(data, encoding=None):
        (tmp_path / "file").write_bytes(data)
        return read_text(tmp_path / "file", encoding)

    return decoded


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_with_and_without_a_mark(decoded, mark, encoding):
    assert decoded((mark + TEXT).encode(encoding)) == TEXT


@pytest.mark.parametrize("ending", ["\r\n", "\r", "\r\r\n"])
def test_line_endings(decoded, ending):
    assert decoded(TEXT.replace("\n", ending).encode()) == TEXT


def test_gzip_and_windows_1252(decoded):
    assert decoded(gzip.compress(TEXT.encode("cp1252"))) == TEXT


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Москва", "cp1251"),
        ("Ж", "cp1251"),
        ("男", "gbk"),
        ("テスト", "cp932"),
        ("서울", "cp949"),
        ("Wrocław", "cp1250"),
        ("Zürich", "cp850"),
    ],
)
def test_another_code_page_is_not_guessed(decoded, word, encoding):
    data = f"site\n{word}\n".encode(encoding)
    with pytest.raises(DataError, match=r"line 2 .*`encoding`"):
        decoded(data)
    assert decoded(data, encoding) == f"site\n{word}\n"


def test_damaged_utf8_is_not_taken_for_a_code_page(decoded):
    with pytest.raises(DataError, match="line 2 is not valid UTF-8"):
        decoded("Zürich\n".encode() + "Genève\n".encode("cp1252"))


def test_a_mark_overrides_the_option(decoded):
    assert decoded(TEXT.encode("utf-8-sig"), "cp1252") == TEXT


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (gzip.compress(b"abc" * 50)[:-9], None, "gzip"),
        (b"\x1f\x8bnot gzip at all", None, "gzip"),
        (b"PK\x03\x04", None, "not a text file"),
        (TEXT.encode("utf-16")[:-1], None, "not valid utf-16"),
        (b"abc", "klingon", "unknown encoding"),
    ],
    ids=["cut gzip", "false gzip", "zip", "cut UTF-16", "unknown encoding"],
)
def test_undecodable(decoded, data, encoding, message):
    with pytest.raises(DataError, match=message):
        decoded(data, encoding)


def test_paths_that_cannot_be_read(tmp_path, monkeypatch):
    with pytest.raises(DataError, match="does not exist"):
        read_text(tmp_path / "absent")
    with pytest.raises(DataError, match="folder"):
        read_text(tmp_path)

    # File modes do not stop root, or anyone on Windows.
    def deny(_):
        raise PermissionError

    monkeypatch.setattr(Path, "read_bytes", deny)
    with pytest.raises(DataError, match="no permission"):
        read_text(tmp_path / "locked")


@pytest.mark.parametrize(
    "fields",
    [{"encoding": name} for name in ("klingon", "hex", "")]
    + [{"delimiter": mark} for mark in ("", ";;", "a", '"', "\n", "§")]
    + [{"decimal": ";"}, {"sheet": 1}],
)
def test_invalid_options(fields):
    with pytest.raises(ValidationError):
        ReadOptions(**fields)


def test_a_tab_can_be_spelled_out():
    assert {ReadOptions(delimiter=mark).delimiter for mark in ("tab", "\\t", "\t")} == {"\t"}


def test_text_and_options_load_no_numerical_library():
    code = "import sys, site_agent.settings.agent_file; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])
