"""Rate files, as people save them. A file is read right, or refused with the line at fault."""

from __future__ import annotations

import bisect
import math
import re
from collections import Counter
from typing import NamedTuple

from qham.arguments import as_choice, as_integer
from qham.errors import ArgumentError
from qham.io import cells, layout, limits
from qham.io.cells import SPACE, Row, is_value, number
from qham.io.layout import LineError, shown
from qham.io.text import Lines, Source, name_of, read_lines

_COMMA_NUMBER = re.compile(r"(\d+)(?:,(\d+)([eEdD][-+]?\d+)?)?")
# Fewer rows than these may count upward, repeat, or begin with their own count by chance.
_SURELY_NUMBERED = 4
_SURELY_COUNTED = 10
# A file with more letters than this takes a while to read, so a few excerpts are tried first.
_LARGE = 500_000
_EXCERPTS = 4


class _Form(NamedTuple):
    """The delimiter that fits a file best, and what the user has said about the file."""

    delimiter: str
    column: int | str | None
    decimal: str | None


def read_rates(
    source: Source, column: int | str | None = None, decimal: str | None = None
) -> list[float]:
    """The hopping rates in a file: one a line, one row, or a column beside labels.

    `source` is a path, an open file, or "-" for standard input. Titles, headers, comments and the
    encoding are detected. Where a file is ambiguous, `column` picks a column by its name or by its
    number from 1, and `decimal` says whether "." or "," is the decimal mark. The limit is a million
    rates and 64 MB.

    >>> from io import StringIO
    >>> read_rates(StringIO("site;codon;rate\\n1;ATG;6,5\\n2;ACT;1,2D+01\\n"))
    [6.5, 12.0]
    """
    if column is not None and not isinstance(column, str):
        column = as_integer("column", column, minimum=1)
    if decimal is not None:
        decimal = as_choice("decimal", decimal, (".", ","))
    lines = read_lines(source)
    try:
        content = cells.content(lines)
        if not content:
            raise ArgumentError("holds no rates; write one rate a line")
        texts = [text for _, text in content]
        form = _Form(cells.find_delimiter(texts, decimal), column, decimal)
        if sum(map(len, texts)) > _LARGE:
            _try_excerpts(lines, content, cells.sample_size(texts), form, name_of(source))
        return _read(lines, content, form)
    except ArgumentError as error:
        joint = ", " if isinstance(error, LineError) else " "
        raise ArgumentError(f"{name_of(source)}{joint}{error}") from None


def _try_excerpts(lines: Lines, content: Lines, count: int, form: _Form, name: str) -> None:
    """Refuse at once a file that is past a limit, or whose every part shows the same fault."""
    delimiter = form.delimiter
    limits.require_modest_table(content, delimiter)
    last = [(line, cells.ends_of(text)) for line, text in content[-count:]]
    layout.require_numbers(_rows(last, delimiter))
    if len(content) < _EXCERPTS * count:
        return
    try:
        titles, first = _cut(content[:count], delimiter)
    except ArgumentError:
        return
    if len(first) < 2 or _usual_width(first) != _usual_width(_rows(content[-count:], delimiter)):
        # The titles may go on beyond the excerpt.
        return
    top = 1 if layout.pandas_delimiter([text for _, text in content[:count]]) else len(titles)
    limits.require_few_rates(len(content) - top)
    faults, above = set(), _above(lines, content[top][0])
    for k in range(_EXCERPTS):
        start = top + k * (len(content) - top - count) // (_EXCERPTS - 1)
        try:
            _read(above, content[:top] + content[start : start + count], form)
            faults.add("")
        except ArgumentError as error:
            faults.add("" if isinstance(error, LineError) else str(error))
    if len(faults) == 1 and (fault := faults.pop()):
        raise ArgumentError(fault)
    limits.require_room(first[-1].cells, len(content), name)


def _read(lines: Lines, content: Lines, form: _Form) -> list[float]:
    delimiter, column, decimal = form
    if pandas := layout.pandas_delimiter([text for _, text in content]):
        delimiter = pandas
        header, *rows = _rows(content, delimiter)
        titles, names = [header], ["index", *header.cells[1:]]
    else:
        titles, rows = _cut(content, delimiter)
        if decimal is None and _commas_separate(lines, titles, rows, delimiter, column):
            delimiter = ","
            titles, rows = _cut(content, delimiter)
        names = _names(lines, titles, rows, delimiter)
        if _runs_across(rows, names, column):
            names, rows = _turned(rows)
    limits.require_few_rates(len(rows))
    width = _usual_width(rows)
    _require_no_stray_cells(rows, max(width, len(names)))
    chosen = layout.rate_column(rows, names, column)
    if column is None and not names and titles and layout.is_header(titles[-1].cells):
        # Spaces cut a header such as "codon log rate" into more names than there are columns.
        text = titles[-1].text
        layout.require_rates(text, f"column {chosen + 1}, under {shown(text)},", chosen)
    _require_no_shifted_cells(rows, chosen, width, delimiter)
    rates = [_rate(row, chosen) for row in rows]
    _require_one_decimal_mark(rows, chosen, decimal)
    if column is None:
        _require_no_count(rows, chosen)
    return rates


def _rows(content: Lines, delimiter: str) -> list[Row]:
    return [Row(line, text, cells.split(text, delimiter)) for line, text in content]


def _cut(content: Lines, delimiter: str) -> tuple[list[Row], list[Row]]:
    """The rows of titles and header, and those of data."""
    rows = _rows(content, delimiter)
    start = layout.first_data_row(rows)
    return rows[:start], rows[start:]


def _above(lines: Lines, line: int) -> Lines:
    return lines[: bisect.bisect(lines, (line,))]


def _usual_width(rows: list[Row]) -> int:
    return Counter(len(row.cells) for row in rows).most_common(1)[0][0]


def _names(lines: Lines, titles: list[Row], rows: list[Row], delimiter: str) -> list[str]:
    """The columns' names, from the nearest header above the data. It may be a comment."""
    width = _usual_width(rows)
    above = [
        cells.split(text.lstrip("#%!/ "), delimiter) for _, text in _above(lines, rows[0].line)
    ]
    headers = [row.cells for row in titles if layout.is_header(row.cells)]
    plain = [row.cells for row in titles[-1:] if len(row.cells) > 1 or width == 1]
    commented = [names for names in above if layout.is_header(names) and len(names) == width]
    for names in [*reversed(headers), *plain, *reversed(commented)]:
        if len(names) == width or (len(names) > width and delimiter != SPACE):
            return names
        # R leaves the column of row numbers unnamed.
        numbered = delimiter != "," and layout.counts_up([row.cell(0) for row in rows])
        if len(names) == width - 1 and numbered:
            return ["", *names]
    return []


def _commas_separate(
    lines: Lines, titles: list[Row], rows: list[Row], delimiter: str, column: int | str | None
) -> bool:
    """Whether lines such as 1,5 are two cells. Nothing in the lines themselves says."""
    if delimiter == "," or not any("," in row.text for row in rows):
        return False
    if delimiter != SPACE and any(delimiter in row.text.strip() for row in rows):
        return False
    parts = [_COMMA_NUMBER.fullmatch(row.cells[-1] if row.cells else "") for row in rows]
    pairs = [part for part in parts if part]
    if not any(part[2] for part in pairs) or any(re.search(r'"\d+,', row.text) for row in rows):
        return False
    if any(part[3] or re.match(r"0\d", part[2] or "") for part in pairs):
        return False
    numbered = layout.counts_up([part[1] for part in pairs])
    if any(len(row.cells) > 1 for row in rows):
        if not numbered or len(rows) < _SURELY_NUMBERED:
            return False
    else:
        header = _names(lines, titles, rows, delimiter)
        if header and layout.is_header(named := cells.split(header[0], ",")):
            return len(named) == 2
        if (numbered and len(rows) >= _SURELY_NUMBERED) or column == 2:
            return True
        one_name = bool(header) and "," not in header[0]
        no_labels = len(rows) >= _SURELY_COUNTED and len({part[1] for part in pairs}) < len(pairs)
        bare = any(part[1] == "0" or not part[2] for part in pairs)
        if not numbered and (one_name or no_labels or bare):
            return False
    first = next(row for row in rows if "," in row.text)
    raise LineError(
        first.line,
        f"{shown(first.text)} is ambiguous; give --decimal , if the comma is a decimal mark, "
        "or --decimal . and --column if it separates cells",
    )


def _runs_across(rows: list[Row], names: list[str], column: int | str | None) -> bool:
    """Whether the sites run along a row: the only one, or one under the site numbers."""
    if len(rows) == 1:
        several = sum(map(is_value, rows[0].cells)) > 1 or is_value(rows[0].cell(0))
        named = len(names) > 1 and any(map(layout.is_rate_name, names))
        numbered = named and len(set(map(layout.is_rate_name, names))) == 1
        return several and (numbered or not named) and column in (None, 1)
    top, below = rows[0].cells[-4:], rows[1:]
    wide = len(below) == 1 and len(top) == 4 and not layout.is_header(names)
    return wide and (layout.counts_up(top) or all(map(layout.is_codon, top)))


def _turned(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Rows as columns. A row may begin with its name."""
    first = rows[-1].cell(0)
    named = bool(first) and not layout.looks_like_value(first)
    # In a lone row a name must look like a gene's or a quantity's, or it may be a bad rate.
    if named and len(rows) == 1 and not re.fullmatch(r"\w[^\W\d]*\d[\w-]*|.*[:=]", first):
        named = layout.is_header([first])
    width = max(len(row.cells) for row in rows)
    turned = [[row.cell(k) for row in rows] for k in range(int(named), width)]
    names = [row.cell(0) for row in rows] if named else []
    return names, [Row(rows[-1].line, " ".join(column), column) for column in turned]


def _rate(row: Row, column: int) -> float:
    cell = row.cell(column)
    rate = number(cell)
    if rate is not None and 0 < rate < math.inf:
        return rate
    if not cell:
        problem = "the rate's cell is empty"
    elif rate is None:
        problem = f"{shown(cell)} is not a number"
    elif rate < 0:
        problem = f"the rate {shown(cell)} is negative"
    elif re.match(r"[-+0.,]*[1-9]", cell):
        problem = f"the rate {shown(cell)} is beyond the range of floats"
    else:
        problem = f"the rate {shown(cell)} is zero"
    raise LineError(row.line, f"{problem}; every site needs a positive rate")


def _require_no_stray_cells(rows: list[Row], width: int) -> None:
    """An extra number could be a second rate, or the rest of one that a comma has cut."""
    for row in rows:
        if any(number(cell) is not None for cell in row.cells[width:]):
            raise LineError(
                row.line,
                f"{shown(row.text)} has {len(row.cells)} cells where other lines have {width}; "
                "give each site one line, and quote a label that holds a separator",
            )


def _require_no_shifted_cells(rows: list[Row], column: int, width: int, delimiter: str) -> None:
    """Between spaces an empty cell leaves no trace, and the next one would take its place."""
    if delimiter == SPACE:
        for row in rows:
            if column < len(row.cells) < width and is_value(row.cells[-1]) and width > 2:
                later = (other.cell(column + 1) for other in rows)
                if any(map(is_value, later)):
                    raise LineError(row.line, f"{shown(row.text)} has an empty cell; fill it in")


def _require_one_decimal_mark(rows: list[Row], column: int, decimal: str | None) -> None:
    """Beside the other mark, or beside 987, the mark in 1,234 may group thousands."""
    marked = {mark: [row for row in rows if mark in row.cell(column)] for mark in ".,"}
    mark = decimal or max(marked, key=lambda mark: len(marked[mark]))
    for row in marked["," if mark == "." else "."]:
        raise LineError(
            row.line,
            f"{shown(row.cell(column))} is ambiguous where the decimal mark is {mark!r}; "
            "use one mark, and no separator of thousands",
        )
    grouped = all(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", row.cell(column)) for row in marked[mark])
    hundreds = any(re.fullmatch(r"[1-9]\d\d", row.cell(column)) for row in rows)
    if decimal is None and marked[mark] and grouped and hundreds:
        row = marked[mark][0]
        raise LineError(
            row.line,
            f"{shown(row.cell(column))} is ambiguous; give --decimal {mark} if that is a decimal "
            "mark, or remove the separators of thousands",
        )


def _require_no_count(rows: list[Row], column: int) -> None:
    """Fortran programs often write the number of values first."""
    counted = len(rows) > _SURELY_COUNTED and rows[0].cells == [str(len(rows) - 1)]
    if counted and not any(row.cell(column).isdigit() for row in rows[1:]):
        raise LineError(
            rows[0].line,
            f"{len(rows) - 1} is ambiguous, being the number of rates that follow; "
            "put # before a count, or give --column 1 if it is a rate",
        )
