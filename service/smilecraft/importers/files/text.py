"""Bytes to text."""

import codecs
import re

import charset_normalizer

from smilecraft.errors import InvalidInput
from smilecraft.importers.assumptions import Assumptions

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 2**16
_WORD_IN_ANOTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}[^,;\t\r\n]*")
_WINDOWS_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "cp950", "gb18030"]
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(0x80, 0x100)
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def decode(data: bytes, encoding: str | None, assumptions: Assumptions) -> str:
    """The text, with "\\n" for every line ending."""
    encoding = _marked_encoding(data) or encoding
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8-sig"):
            raise InvalidInput(
                "unreadable_file",
                f"Byte {error.start:,} is not valid {encoding}. Save the file again as UTF-8, or give `encoding`.",
            ) from error
        text, encoding = _decode_legacy(data.removeprefix(codecs.BOM_UTF8))
        assumptions.add(
            "encoding", f"The text is not UTF-8 and was read as {encoding}. Give `encoding` to change that."
        )
    sample = text[:_SAMPLE_BYTES]
    if len(_CONTROL.findall(sample)) > len(sample) / 25:
        raise InvalidInput(
            "unreadable_file",
            "The file is of no known kind. Send CSV or other delimited text, JSON, Parquet or an Excel workbook, "
            "as it is or in a gzip or zip.",
        )
    # Python's csv module writes this on Windows, unless it is told not to.
    if "\r\r\n" in sample:
        text = text.replace("\r\r\n", "\n")
    # A search for one character is many times quicker than a replacement of two that finds nothing.
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\0", "").rstrip("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without its mark shows as a zero beside each ASCII character.
    even, odd = data[:200:2], data[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return encoding
    return None


def _decode_legacy(data: bytes) -> tuple[str, str]:
    """The text, and the name of what it was read as."""
    as_utf8 = data.decode(errors="surrogateescape")
    beyond_ascii = [ord(character) for character in as_utf8[:_SAMPLE_BYTES] if not character.isascii()]
    if sum(code in _STRAY_BYTES for code in beyond_ascii) <= len(beyond_ascii) / 4:
        return as_utf8.translate(_STRAY_BYTES), "UTF-8 with stray cp1252 bytes"
    # A lone accent, currency sign or no-break space is too little for a detector, and nearly always Western.
    words = b" ".join(_WORD_IN_ANOTHER_SCRIPT.findall(data[:_SAMPLE_BYTES]))
    best = charset_normalizer.from_bytes(words, cp_isolation=_WINDOWS_PAGES).best() if words else None
    encoding = best.encoding if best else "cp1252"
    return data.decode(encoding, errors="replace"), encoding
