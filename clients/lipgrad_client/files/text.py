"""Bytes to text: the one place that knows about byte-order marks, UTF-16 and code pages."""

import codecs
import re

from lipgrad_client.errors import LipgradError

# UTF-32's marks come first, because they begin with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


class UnknownEncoding(LipgradError):
    """The file is in some legacy code page, and does not say which."""


def unicode_encoding(data: bytes) -> str:
    """The Unicode encoding that a file marks or shows; UTF-8 if it shows none."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text and of digits is zero.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else "utf-8"


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with "\\n" for every line ending, and without a mark or DOS's end-of-file character."""
    try:
        text = data.decode(encoding or unicode_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UnknownEncoding(
            f"line {line}: the byte 0x{data[error.start]:02X} "
            f"is not {error.encoding.upper()} text: "
            "save the file as UTF-8, or name its code page with --encoding (such as cp1252)"
        ) from None
    except LookupError:
        raise LipgradError(f"--encoding: there is no encoding named {encoding!r}") from None
    return re.sub("\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))


def decode_numbers(data: bytes) -> str:
    """For a file in which only the numbers matter, and so the code page does not."""
    try:
        return decode(data)
    except UnknownEncoding:
        return decode(data.decode("cp1252", errors="replace").encode())
