"""The limits on a rate file, checked before the work that they are there to prevent."""

from qham.errors import ArgumentError
from qham.io import cells
from qham.io.cells import SPACE
from qham.io.layout import LineError, shown
from qham.io.text import MOST_RATES, Lines
from qham.runtime.memory import require_memory

# A spreadsheet has this many columns. Only a gene that runs along a row needs more.
MOST_COLUMNS = 16_384
# A line this long must be a row of rates or labels, whose cells are far shorter than this.
_LONG_LINE, _LONG_CELL = 10**6, 1000
# What Python takes for a row, for a cell's places in a row and a column, and for its text.
_ROW_BYTES, _CELL_BYTES, _TEXT_BYTES = 150, 16, 56


def require_few_rates(count: int) -> None:
    if count > MOST_RATES:
        raise ArgumentError(f"holds more than the limit of {MOST_RATES:,} rates")


def require_modest_table(content: Lines, delimiter: str) -> None:
    """Refuse lines too long, or cells too many, without cutting the file into cells."""
    line, longest = max(content, key=lambda numbered: len(numbered[1]))
    count = _cell_count(longest, delimiter, MOST_RATES + 2)
    # A row may begin with its name.
    require_few_rates(count - 1)
    if len(longest) > max(_LONG_LINE, _LONG_CELL * count):
        raise LineError(
            line,
            f"{shown(longest)} is longer than the limit of {_LONG_LINE:,} characters, "
            "and is no row of rates",
        )
    # Sites that run along a row take two rows of numbers at most.
    last = [text for _, text in content[-3:]]
    wide = sum(_cell_count(text, delimiter, MOST_COLUMNS + 1) > MOST_COLUMNS for text in last)
    if wide == 3 and any(map(cells.is_value, cells.split(last[0][:_LONG_CELL], delimiter))):
        raise ArgumentError(
            f"has more than the limit of {MOST_COLUMNS:,} columns; keep only the rates"
        )


def require_room(row: list[str], count: int, name: str) -> None:
    """Refuse `count` rows like this one unless they fit in memory. Python shares single letters."""
    size = _ROW_BYTES + sum(_CELL_BYTES + _TEXT_BYTES * (len(cell) > 1) for cell in row)
    what = f"the {count:,} rows of {len(row):,} columns in {name}"
    require_memory(count * size, what, "keep only the column of rates")


def _cell_count(text: str, delimiter: str, enough: int) -> int:
    if delimiter == SPACE:
        return len(text.split(maxsplit=enough))
    return text.rstrip(f"{delimiter} ").count(delimiter) + 1
