"""The lines of a text file, whatever saved it."""

from __future__ import annotations

import codecs
import os
import re
import sys
import unicodedata
from typing import IO, Any, TypeAlias

from qham.errors import ArgumentError

Source: TypeAlias = "str | os.PathLike[str] | IO[Any]"

MOST_BYTES = 64 * 10**6

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "compressed",
    b"\x93NUMPY": "a NumPy array",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
}
_LINE_END = re.compile("\r{0,2}\n|[\r\x85\u2028\u2029]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u202a-\u202e\u2060]")
# Not NFKC, which would read the footnote in 1.5² as a digit.
_LOOKALIKES = re.compile("[\xa0\u2000-\u200a\u202f\u3000\uff01-\uff5e]")


def name_of(source: Source) -> str:
    """What to call a source in a message."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "the file"))


def read_lines(source: Source) -> list[str]:
    """The lines of a path, of an open file, or of standard input if the source is "-"."""
    name, content = name_of(source), _read(source)
    if len(content) > MOST_BYTES:
        raise ArgumentError(f"{name} is larger than the limit of {MOST_BYTES // 10**6} MB")
    text = content if isinstance(content, str) else _decode(content, name)
    # DOS ends a file with Ctrl-Z.
    text = _INVISIBLE.sub("", text.rstrip("\x1a"))
    if _CONTROL.search(text):
        raise ArgumentError(f"{name} is not a text file; save it as CSV or plain text")
    text = _LOOKALIKES.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)
    return _LINE_END.split(text.replace("\u2212", "-"))


def _read(source: Source) -> bytes | str:
    try:
        if source == "-":
            return getattr(sys.stdin, "buffer", sys.stdin).read(MOST_BYTES + 1)
        if isinstance(source, str | os.PathLike):
            with open(source, "rb") as file:
                return file.read(MOST_BYTES + 1)
        if hasattr(source, "read"):
            return source.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ArgumentError(f"cannot read {name_of(source)}: {cause}") from None
    raise ArgumentError(f"source must be a path, an open file or '-', not {source!r}")


def _decode(content: bytes, name: str) -> str:
    for start, kind in _BINARY.items():
        if content.startswith(start):
            raise ArgumentError(f"{name} is {kind}; save it as CSV or plain text")
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content:
        even, odd = content[::2].count(0), content[1::2].count(0)
        encoding = "utf-16-be" if even > odd else "utf-16-le"
        if max(even, odd) < len(content) // 8:
            encoding = None
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ArgumentError(f"{name} is damaged {encoding.upper()}; save it again") from None
    # Code pages agree on digits and separators, so a wrong guess can only garble a label.
    return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
