"""Lines cut into cells, and what a cell holds."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from qham.io.text import Lines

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
    rf"""("[^"]*")|(?:(?!{_SPREADSHEET_ERROR})#|(?:^|(?<=\s))(?:!|//)|(?<=\s)%\s*\w).*"""
)
_COMMENT_MARKS = "#!/%"
_COMMENT_MARK = re.compile(f"[{_COMMENT_MARKS}]")
_WORD = re.compile(r""""[^"]*"|[(\[][^()\[\]]*[)\]]|\S+""")
_PLAIN = re.compile(r"[-+.,/\w]*", re.ASCII)
_BRACKETS = re.compile(r"\s*[\[({](.*)[\])}];?\s*")
_NOT_CONTENT = re.compile(r'""([,;\t]"")+|sep=.|```\w*')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])"[^\W\d]')
_LINES_SAMPLED = 200
# Of very long lines, fewer are sampled, and only their ends.
_LETTERS_SAMPLED = 20_000
_FEWEST_SAMPLED = 4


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
    return int(value) if value is not None and value.is_integer() else None


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, or one of the marks that programs write for no value."""
    return number(cell) is not None or _MISSING.fullmatch(cell) is not None


def _without_comment(line: str) -> str:
    if not (mark := _COMMENT_MARK.search(line)):
        return line
    if line.lstrip().startswith("%"):
        return ""
    for match in _COMMENT.finditer(line, 0 if '"' in line else mark.start()):
        if not match[1]:
            return line[: match.start()]
    return line


def split(text: str, delimiter: str) -> list[str]:
    """The cells of a line, unquoted and trimmed. Empty cells at its end are dropped."""
    # A table may have tens of millions of cells, which are visited only if they need trimming.
    plain = _PLAIN.fullmatch(text.replace(delimiter, ",")) is not None
    if plain:
        cells = text.split(None if delimiter == SPACE else delimiter)
    elif delimiter == SPACE:
        # A unit in brackets belongs to the name before it.
        words = _WORD.findall(text)
        cells = [word for word in words if word[0] not in "([" or word[1:2].isdigit()]
    elif '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    if not plain:
        cells = [cell.strip().removeprefix('="').strip("\"'“”‘’").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def content(lines: Lines) -> Lines:
    """The lines that are neither comments nor blank. A spreadsheet's ";;" is blank."""
    # There may be millions, so a pass is left out if no line needs it.
    whole = "\n".join([text for _, text in lines])
    if '"' in whole:
        lines = list(_records(lines))
    elif "# " in whole:
        lines = [(line, rest) for line, text in lines if (rest := text.partition("# ")[0])]
    if any(mark in whole for mark in _COMMENT_MARKS):
        marked = _COMMENT_MARK.search
        lines = [(row[0], _without_comment(row[1])) if marked(row[1]) else row for row in lines]
    kept = [row for row in lines if row[1].strip().strip(",;| \t")]
    if any(mark in whole for mark in '"=`'):
        kept = [row for row in kept if not _NOT_CONTENT.fullmatch(row[1])]
    if len(kept) == 1 and (match := _BRACKETS.fullmatch(kept[0][1])):
        return [(kept[0][0], match[1])]
    return kept


def sample_size(texts: list[str]) -> int:
    """How many lines like these can be examined in a moment."""
    fitting = _LETTERS_SAMPLED * len(texts) // max(1, sum(map(len, texts)))
    return min(max(fitting, _FEWEST_SAMPLED), _LINES_SAMPLED)


def ends_of(text: str) -> str:
    """A line without its middle, if it is too long to examine whole."""
    half = _LETTERS_SAMPLED // 2
    return text if len(text) <= 2 * half else text[:half] + text[-half:]


def find_delimiter(texts: list[str], decimal: str | None) -> str:
    """The delimiter that finds numbers on the most lines. The end of a file has no titles."""
    count = sample_size(texts)
    everywhere, last = (
        [ends_of(text) for text in part] for part in (texts[:count], texts[-count:])
    )
    sample = last[-((len(texts) + 1) // 2) :]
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
    return SPACE if best == "\t" and _tabs_only_align(last) else best


def _records(lines: Lines) -> Iterator[tuple[int, str]]:
    """The lines, with the two halves of a quoted label that holds a line break joined."""
    joined = 0
    for i, (line, text) in enumerate(lines, 1):
        if line == joined:
            continue
        if '"' in text and text.count('"') % 2 and _OPEN_QUOTE.search(_without_comment(text)):
            following, rest = lines[i] if i < len(lines) else (0, "")
            if following == line + 1 and re.match(r'[^",;\t|]*"([,;\t|]|$)', rest):
                joined, text = following, f"{text} {rest}"
        yield line, text


def _tabs_only_align(texts: list[str]) -> bool:
    """Whether runs of tabs pad the columns, and so do not stand for empty cells."""
    data = [text for text in texts if any(map(is_value, split(text, SPACE)))]
    by_tab, by_space = ({len(split(text, mark)) for text in data} for mark in ("\t", SPACE))
    widest = max(sum(map(bool, split(text, "\t"))) for text in texts)
    return by_space == {widest} and len(by_tab) > 1 and any("\t\t" in text for text in data)
