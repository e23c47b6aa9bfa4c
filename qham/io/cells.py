"""Lines cut into cells, and what a cell holds."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

SPACE = " "
DELIMITERS = (";", "\t", "|", SPACE, ",")

# Fortran writes 1.0D-02, and drops the letter from an exponent of three digits.
_NUMBER = re.compile(
    r"([-+]?(?:\d+(?:\.\d*|,\d+)?|[.,]\d+))(?:[eEdDqQ]([-+]?\d+)|(?<=\d{4})([-+][123]\d\d))?",
    re.ASCII,
)
_FRACTION = re.compile(r"([-+]?\d{1,18})/([1-9]\d{0,17})", re.ASCII)
_SPREADSHEET_ERROR = r"#(?:N/[A-Z]|NV|[^\W\d_a-z]{3,}(?:/0)?[!?])(?!\w| \w)"
_MISSING = re.compile(
    rf"{_SPREADSHEET_ERROR}|(?i:[-+]?(?:nan|inf|infinity)|n[./]?[ad]\.?|<na>|null|none|missing|"
    r"true|false|\\N|[-–—?*.]+)"
)
# A spreadsheet's #N/A is a bad value, and must not vanish as a comment.
_COMMENT = re.compile(
    rf"""("[^"]*")|(?:(?!{_SPREADSHEET_ERROR})#|(?:^|(?<=\s))(?:!|//)|^\s*%|(?<=\s)%\s*\w).*"""
)
_WORD = re.compile(r""""[^"]*"|[(\[][^()\[\]]*[)\]]|\S+""")
_BRACKETS = re.compile(r"\s*[\[({](.*)[\])}];?\s*")
_NOT_CONTENT = re.compile(r'""([,;\t]"")+|sep=.|```\w*')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])"[^\W\d]')
_LINES_SAMPLED = 200


class Row(NamedTuple):
    """A line that holds something, and its number in the file."""

    line: int
    text: str
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def number(cell: str) -> float | None:
    """The number in a cell, with a decimal point or comma; None if it holds anything else."""
    if match := _NUMBER.fullmatch(cell):
        return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    if match := _FRACTION.fullmatch(cell):
        return int(match[1]) / int(match[2])
    return None


def whole_number(cell: str) -> int | None:
    """The integer in a cell, even if it is written 3.0 or 3e+00."""
    value = number(cell)
    return int(value) if value is not None and math.isfinite(value) and value % 1 == 0 else None


def is_missing(cell: str) -> bool:
    """Whether a cell holds one of the marks that programs write for no value."""
    return _MISSING.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or stands in for one."""
    return number(cell) is not None or is_missing(cell)


def _without_comment(line: str) -> str:
    return _COMMENT.sub(lambda match: match[1] or "", line)


def split(text: str, delimiter: str) -> list[str]:
    """The cells of a line, unquoted and trimmed. Empty cells at its end are dropped."""
    if delimiter == SPACE:
        # A unit in brackets belongs to the name before it.
        words = _WORD.findall(text)
        cells = [word for word in words if word[0] not in "([" or word[1:2].isdigit()]
    elif '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    cells = [cell.strip().removeprefix('="').strip("\"'“”‘’").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def content(lines: list[str]) -> list[tuple[int, str]]:
    """The numbered lines that are neither comments nor blank. A spreadsheet's ";;" is blank."""
    kept = []
    for line, whole in _records(lines):
        text = _without_comment(whole)
        if text.strip().strip(",;| \t") and not _NOT_CONTENT.fullmatch(text):
            kept.append((line, text))
    if len(kept) == 1 and (match := _BRACKETS.fullmatch(kept[0][1])):
        return [(kept[0][0], match[1])]
    return kept


def find_delimiter(texts: list[str], decimal: str | None) -> str:
    """The delimiter that finds numbers on the most lines. The end of a file has no titles."""
    sample = texts[len(texts) // 2 :][-_LINES_SAMPLED:]
    everywhere = texts[:_LINES_SAMPLED]
    # A comma between digits may be a decimal mark. Any other is a delimiter's.
    loose_commas = any(re.search(r"\D,|,\D", text) for text in sample)

    def lines_with_numbers(lines: list[str], delimiter: str) -> int:
        return sum(
            any(number(cell) is not None and (decimal != "." or "," not in cell) for cell in cells)
            for cells in (split(text, delimiter) for text in lines)
        )

    def merit(delimiter: str) -> tuple[int, ...]:
        rows = [split(text, delimiter) for text in sample]
        run_together = any(
            len(words := cell.split()) > 1 and all(map(is_value, words))
            for cells in rows
            for cell in cells
        )
        return (
            lines_with_numbers(sample, delimiter),
            not run_together,
            delimiter != SPACE or not loose_commas,
            any(delimiter in text for text in sample) and (delimiter != "," or loose_commas),
            lines_with_numbers(everywhere, delimiter),
        )

    best = max((mark for mark in DELIMITERS if mark != decimal), key=merit)
    return SPACE if best == "\t" and _tabs_only_align(texts[-_LINES_SAMPLED:]) else best


def _records(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Numbered lines, with the two halves of a quoted label that holds a line break joined."""
    joined = -1
    for i, line in enumerate(lines):
        if i == joined:
            continue
        broken = line.count('"') % 2 and _OPEN_QUOTE.search(_without_comment(line))
        if broken and i + 1 < len(lines) and re.match(r'[^",;\t|]*"([,;\t|]|$)', lines[i + 1]):
            joined = i + 1
            line = f"{line} {lines[joined]}"
        yield i + 1, line


def _tabs_only_align(texts: list[str]) -> bool:
    """Whether runs of tabs pad the columns, and so do not stand for empty cells."""
    data = [text for text in texts if any(map(is_value, split(text, SPACE)))]
    by_tab, by_space = ({len(split(text, mark)) for text in data} for mark in ("\t", SPACE))
    widest = max(sum(map(bool, split(text, "\t"))) for text in texts)
    return by_space == {widest} and len(by_tab) > 1 and any("\t\t" in text for text in data)
