"""From a file's bytes to its text. Standard library only."""

import codecs
import re
from importlib import import_module
from pathlib import Path

from protocol.errors import DataError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_PROBE_BYTES = 4096
_PACKED = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9]1AY&SY", "lzma": rb"\xfd7zXZ\0"}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c]")
_NON_ASCII = re.compile(r"[^\x00-\x7f]+")
_ACCENTED = re.compile("[À-ÖØ-öø-ÿŒœŠšŽžŸ]")
_SIGNS = "\xa0\xad€£¥¢§©®™°±²³µ·×÷¼½¾ªº«»¡¿‘’‚“”„–—…•†‡‰´"
_SIGNS_INSIDE_WORDS = "\xa0\xad’‘´–—·×µ°…"


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a file, compressed or not, with no byte-order mark and with every line ending as \\n."""
    data = read_bytes(path)
    try:
        return decode(data, encoding)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is compressed."""
    if "\0" in str(path):
        raise DataError(f"{str(path)!r} is not a valid path.")
    try:
        # Windows reports a folder as a lack of permission.
        if path.is_dir():
            raise DataError(f"{path} is a folder. Give the path of a file.")
        data = path.read_bytes()
    except FileNotFoundError:
        raise DataError(f"{path} does not exist. Check the path.") from None
    except PermissionError:
        raise DataError(f"{path}: no permission to read it. Give this user read access.") from None
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from None
    try:
        return unpacked(data)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def compression(data: bytes) -> str | None:
    """The module that unpacks data which begin so."""
    return next((name for name, signature in _PACKED.items() if re.match(signature, data)), None)


def unpacked(data: bytes) -> bytes:
    module = compression(data)
    try:
        return bytes(import_module(module).decompress(data)) if module else data
    except MemoryError:
        raise
    except Exception as error:
        # Each module has errors of its own, and some builds of Python lack one.
        raise DataError(f"the {module} data are damaged ({error}). Copy the file again.") from None


def is_binary(data: bytes) -> bool:
    """Whether the bytes begin as no text does."""
    narrow = _marked_encoding(data) is None and _wide_encoding(data) is None
    return narrow and _CONTROL.search(data, 0, _PROBE_BYTES) is not None


def decode(data: bytes, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else by `encoding`, else by what the bytes show."""
    if is_binary(data):
        raise DataError("this is not a text file. Save it as plain text in UTF-8.")
    known = _marked_encoding(data) or encoding or _wide_encoding(data)
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise DataError(f"unknown encoding {known!r}. Use a name such as utf-8 or cp1250.") from None
    except UnicodeDecodeError as error:
        if known or not _is_western(data):
            line = unify_line_ends(data[: error.start].decode(known or "utf-8", "replace")).count("\n") + 1
            raise DataError(
                f"line {line} is not valid {known or 'UTF-8'} (byte 0x{data[error.start]:02X}). Save the "
                "file as UTF-8 or, for a data file, set `encoding` to its code page, such as cp1250 or gbk."
            ) from None
        text = data.decode("cp1252")
    return unify_line_ends(text.lstrip("\ufeff"))


def unify_line_ends(text: str) -> str:
    # \r\r\n is what Windows makes of \r\n written in text mode.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _marked_encoding(data: bytes) -> str | None:
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    return next((name for name in _WIDE if data.startswith("\ufeff".encode(name))), None)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark: the one in which much of the text is ASCII."""
    head = data[:_PROBE_BYTES]
    if b"\0" in head:
        for name in _WIDE:
            text = head.decode(name, "replace")
            if 3 * len(re.findall(r"[\t\n\r -~]", text)) > len(text) and "\0" not in text:
                return name
    return None


def _is_western(data: bytes) -> bool:
    """Whether Windows-1252 gives plausible text. It decodes nearly any bytes, so success proves nothing."""
    # Valid UTF-8 beside invalid bytes is a damaged or mixed file, which the fallback would garble.
    if not data.decode("utf-8", "ignore").isascii():
        return False
    text = f" {data.decode('cp1252', 'replace')} "
    runs = {text[run.start() - 1 : run.end() + 1] for run in _NON_ASCII.finditer(text)}
    return all(_is_western_run(run[0], run[1:-1], run[-1]) for run in runs)


def _is_western_run(before: str, run: str, after: str) -> bool:
    """Western accents sit among ASCII letters; other scripts come out as whole words of accents and signs."""
    signs = _ACCENTED.sub("", run)
    letters = len(run) - len(signs)
    allowed = _SIGNS_INSIDE_WORDS if before.isalpha() and after.isalpha() else _SIGNS
    if signs.strip(allowed) or letters > 3 or len(signs.replace("\xa0", "")) > 2:
        return False
    return letters == 0 or before.isalpha() or after.isalpha() or run.strip("\xa0") in ("à", "è", "é", "Ø")
