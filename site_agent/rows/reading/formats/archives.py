"""A ZIP archive that holds one table. Nothing of it is written to disk."""

import io
import re
import zipfile
from pathlib import PurePosixPath

from protocol.errors import DataError
from protocol.spelling import column_key
from protocol.wording import quoted
from site_agent.rows.table import Note
from site_agent.settings.text_files import unpacked

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_DOCUMENT_PARTS = {"[Content_Types].xml", "mimetype"}
_BESIDE_DATA = re.compile(
    r"(?:.*/)?(?:\.[^/]*|(?:read[-_ ]?me|licen[cs]e)[^/]*|thumbs\.db)|"
    r"__MACOSX/.*|.*(?:/|\.(?:pdf|docx?|md|html?))",
    re.IGNORECASE,
)


def is_archive(data: bytes) -> bool:
    """A workbook is a ZIP file too. One that is damaged is left to the workbook's reader."""
    if not data.startswith(_ZIP):
        return False
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return _DOCUMENT_PARTS.isdisjoint(archive.namelist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return not re.search(rb"\[Content_Types\]\.xml|docProps/|xl/|_rels/", data[:4096])


def only_table(data: bytes, wanted: str | None) -> tuple[str, bytes, Note]:
    """The name and content of the file to read, and a note that says which it is."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            name = _chosen(archive.namelist(), wanted)
            if archive.getinfo(name).flag_bits & 1:
                raise DataError("the ZIP archive has a password. Unpack it, and give the file.")
            content = archive.read(name)
    except (DataError, MemoryError):
        raise
    except Exception as error:
        # Each kind of compression has errors of its own.
        raise DataError(f"the ZIP archive cannot be read ({error}). Copy it again, or unpack it.") from None
    return name, unpacked(content), Note(f"Of the ZIP archive, the file {name!r} is read.")


def _chosen(names: list[str], wanted: str | None) -> str:
    tables = [name for name in names if not _BESIDE_DATA.fullmatch(name)]
    if not tables and not wanted:
        raise DataError("the ZIP archive holds no table. Export the data again.")
    found = [
        name
        for name in (names if wanted else tables)
        if not wanted or column_key(wanted) in (column_key(name), column_key(PurePosixPath(name).name))
    ]
    if len(found) != 1:
        raise DataError(f"the ZIP archive holds {quoted(tables)}. Set `table` to one of them, or unpack it.")
    return found[0]
