"""Decoding the text files that people save."""

import codecs
import re
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.readers.files import read_bytes, read_start

LARGEST_TEXT_MB = 250
RECOGNISED_BYTES = 4000

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_ARCHIVES = (b"\x1f\x8b", b"PK\x03\x04", b"BZh9", b"7z\xbc\xaf", b"\xfd7zXZ")
_WINDOWS_1252 = {chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_UNDECODED = re.compile("[\udc80-\udcff]")
_CONTROL = bytes([*range(0x09), *range(0x0E, 0x1A), 0x1B])


def read_text(path: Path, most_mb: int = LARGEST_TEXT_MB) -> str:
    """The file's text, with every kind of line end as a line feed."""
    return decode(path, read_bytes(path, most_mb))


def read_top(path: Path) -> str:
    """The text by which an export is recognised."""
    return decode(path, read_start(path, RECOGNISED_BYTES)).lstrip()


def decode(path: Path, data: bytes) -> str:
    """Decode by the byte-order mark, else as UTF-16 if every other byte is zero, else as UTF-8 or Windows-1252."""
    if data.startswith(_ARCHIVES):
        raise InputError(path, "it is compressed", "Unpack it")
    if encoding := wide_encoding(data):
        text = data.decode(encoding, errors="replace")
    else:
        # Each byte that is not UTF-8 is read as Windows-1252, since a file edited on two systems can hold both.
        text = data.decode(errors="surrogateescape")
        if not text.isascii():
            text = _UNDECODED.sub(lambda byte: _WINDOWS_1252[byte[0]], text)
    # DOS ends a file with 0x1A, and a recorder that loses power leaves zeros.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if not text or text.isspace():
        raise InputError(path, "the file is empty", "Copy or export it again")
    if "\0" in text or _has_control_characters(text[:4096]):
        raise InputError(path, "it holds binary data, not text", "Check that it is the right file, or export it as CSV")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _has_control_characters(text: str) -> bool:
    # Each file of a folder comes through here, and this takes a fifth of the time of a pattern.
    plain = text.encode("ascii", "ignore")
    return plain.translate(None, _CONTROL) != plain


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark or the pattern of zero bytes shows it."""
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    start = data[:2000]
    if 0 not in start:
        return None
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.35 * len(start) and min(even, odd) < 0.05 * len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
