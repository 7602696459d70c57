"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from seisml.errors import InputError
from seisml.io.limits import MAX_TEXT_BYTES
from seisml.io.paths import open_input

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PROBE_BYTES = 4096


def encoding_of(start: bytes) -> str | None:
    """From a file's first bytes: its mark, or the zeros of UTF-16. None if it is not text."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.4 * len(start) and min(even, odd) < 0.01 * len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None if b"\0" in start.rstrip(b"\0") else "utf-8-sig"


def first_bytes(path: Path) -> bytes:
    with open_input(path) as file:
        return file.read(_PROBE_BYTES)


def is_text(path: Path) -> bool:
    """The probe reaches past a SEG-Y text header into the binary one."""
    return encoding_of(first_bytes(path)) is not None


def read_text(path: Path) -> str:
    """The content with plain line feeds. Bytes that are not UTF-8 are read as Windows-1252."""
    with open_input(path) as file:
        encoding, size = encoding_of(file.read(_PROBE_BYTES)), file.seek(0, 2)
        if encoding is None:
            raise InputError(f"{path}: not a text file. Export it as text or CSV.")
        if size > MAX_TEXT_BYTES:
            raise InputError(
                f"{path}: it has {size} bytes, and the limit for text is {MAX_TEXT_BYTES}. Export "
                "fewer columns or a smaller area."
            )
        file.seek(0)
        content = file.read()
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig":
            raise InputError(
                f"{path}: truncated or damaged {encoding} text. Save it again."
            ) from error
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    text = text.rstrip("\0\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def code_page_warnings(path: Path) -> list[str]:
    """For a small file whose names are shown: one code page cannot be told from another."""
    content = path.read_bytes() if is_text(path) else b""
    if encoding_of(content[:_PROBE_BYTES]) != "utf-8-sig":
        return []
    try:
        content.decode()
    except UnicodeDecodeError:
        return [
            f"{path.name} is read as Western European text. If names look wrong, save it as UTF-8."
        ]
    return []
