"""The lines of a text file, whatever saved it."""

import codecs
import itertools
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, TypeAlias

from qham.errors import ArgumentError

Source: TypeAlias = "str | os.PathLike[str] | IO[Any]"
Lines: TypeAlias = list[tuple[int, str]]
"""Lines, each with its number in the file."""

MOST_BYTES = 64 * 10**6
MOST_RATES = 1_000_000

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
# Written with a plain first letter, which the search finds far sooner.
_LINE_ENDS = re.compile("(\n\n*)")
_CONTROL = [*map(chr, range(0x09)), *map(chr, range(0x0E, 0x20))]
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u202a-\u202e\u2060]")
# Not NFKC, which would read the footnote in 1.5² as a digit.
_LOOKALIKES = re.compile("[\xa0\u2000-\u200a\u202f\u3000\uff01-\uff5e]")


def name_of(source: Source) -> str:
    """What to call a source in a message."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "the file"))


def read_lines(source: Source) -> Lines:
    """The lines that are not empty, of a path, an open file, or standard input for "-"."""
    name, content = name_of(source), _read(source)
    if len(content) > MOST_BYTES:
        raise ArgumentError(f"{name} is larger than the limit of {MOST_BYTES // 10**6} MB")
    text = content if isinstance(content, str) else _decode(content, name)
    # DOS ends a file with Ctrl-Z.
    text = _replaced(text.rstrip("\x1a"), _INVISIBLE, lambda letter: "")
    if places := [place for place in map(text.find, _CONTROL) if place >= 0]:
        line = _with_newlines(text[: min(places)]).count("\n") + 1
        raise ArgumentError(
            f"{name} is not a text file: line {line} holds the control character "
            f"{text[min(places)]!r}; save it as CSV or plain text"
        )
    text = _replaced(text, _LOOKALIKES, partial(unicodedata.normalize, "NFKC"))
    return _numbered(_with_newlines(text.replace("\u2212", "-")), name)


def _numbered(text: str, name: str) -> Lines:
    # Each rate may have a line of comment, and the first and last pieces may be empty.
    most = 2 * MOST_RATES + 3
    numbers: Iterator[int]
    if text.count("\n") < most:
        numbers, texts = itertools.count(1), text.split("\n")
    else:
        pieces = _LINE_ENDS.split(text, maxsplit=most)
        numbers, texts = itertools.accumulate(map(len, pieces[1::2]), initial=1), pieces[::2]
    if len(texts) <= most:
        return list(itertools.compress(zip(numbers, texts, strict=False), texts))
    if not any(digit in text for digit in "0123456789"):
        raise ArgumentError(f"{name} holds no rates; write one rate a line")
    raise ArgumentError(
        f"{name} has over {2 * MOST_RATES:,} lines, too many for the limit of {MOST_RATES:,} rates"
    )


def _replaced(text: str, letters: re.Pattern[str], by: Callable[[str], str]) -> str:
    """One pass for each kind of letter that is there, however often it occurs. None is ASCII."""
    start = 0
    while not text.isascii() and (match := letters.search(text, start)):
        text, start = text.replace(match[0], by(match[0])), match.start()
    return text


def _with_newlines(text: str) -> str:
    """Every kind of line end as one newline. A file converted twice has two returns before it."""
    if "\r" in text:
        text = text.replace("\r\n", "\0").replace("\r\0", "\0")
    for end in "\0\r\x85\u2028\u2029":
        text = text.replace(end, "\n")
    return text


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
