"""Where a rate file's titles end, and which of its columns holds the rates."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from qham.errors import ArgumentError
from qham.io.cells import DELIMITERS, SPACE, Row, is_value, number, split, whole_number
from qham.messages import counted

_RATE_NAME = re.compile(r"(?i)(?<![a-z])(rates?|omega|speeds?|velocity|taux|tasa)(?![a-z])|ω")
_SITE_NAME = re.compile(r"(?i)(codon[ _]?)?(sites?|pos|positions?|index|idx|number|no\.?|nr\.?|i)")
_TIME_NAME = re.compile(r"(?i)(?<![a-z])(dwell|times?|tau)(?![a-z])|τ")
# A quantity made from the rates, or one that is only reported beside them.
_DERIVED_NAME = re.compile(
    r"(?i)(?<![a-z])(log|ln|lg|inv|inverse|reciprocal|err|errors?|uncertainty|sd|std|stdev|stddev|"
    r"stderr|se|sem|sigma|var|variance|deviation|ci|cv|ratio|rank|score)(rates?)?(?![a-z])|"
    r"1 ?/ ?[(\[]?(?!(m?s|sec|seconds?|min|minutes?|h|hr|hours?)\b)[^\W\d]|"
    r"(rates?|omega|ω|\bk) ?(\^ ?[({]?-1|\*\* ?-1|⁻¹|-1)|[σ±]"
)
_PER_TIME = re.compile(r"(?i)(1? ?/|per)[ _]?(unit[ _])?time|time ?\^?(-1|⁻¹)")
# Any other word may make it another rate, as in "drop-off rate".
_PLAIN_WORD = re.compile(
    r"(?i)elong|[eé]longation|hop|hopping|jump|translation|translocation|decoding|transition|codons?|"
    r"site|local|mean|average|avg|estimated|fitted|measured|constant|value|of|de|in|per|aa|"
    r"m?s|sec|seconds?|min|minutes?|hz|[dikw]"
)
_OTHER_NAME = re.compile(r"(?i)codons?|labels?|names?|values?|k|w")
_UNIT = re.compile(r"[(\[]?((1|aa|codons?)? ?(/|per )(s|sec|min)|(s|sec|min)\^?(-1|⁻¹)|Hz)[)\]]?")
_CODON = re.compile(r"(?i)[acgtu]{3}")
_SUMMARY = re.compile(r"(?i)(grand )?(total|sum|mean|average|median|count|min|max|std)\W*")
# Fewer than these, alone in a file, are more likely rates that happen to be 1, 2, 3.
_SURELY_SITES = 5
_MOST_TITLES = 100


class LineError(ArgumentError):
    """A fault on one line. The reader adds the file's name."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line}: {problem}")


def shown(text: str) -> str:
    """Text from the file, quoted and cut short for a message."""
    text = text.strip()
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def is_header(cells: Sequence[str]) -> bool:
    """Whether these cells name columns, in words that rate files use."""
    return not any(number(cell) is not None for cell in cells) and any(
        _RATE_NAME.search(cell) or _SITE_NAME.fullmatch(cell) or _OTHER_NAME.fullmatch(cell)
        for cell in cells
    )


def is_rate_name(name: str) -> bool:
    return _RATE_NAME.search(name) is not None


def require_rates(name: str, where: str, column: int) -> None:
    """Refuse a column whose name says that it holds something else."""
    if doubt := _doubt(name):
        raise ArgumentError(
            f"is ambiguous: {where} may hold {doubt}; if it holds rates, give --column {column + 1}"
        )


def pandas_delimiter(texts: list[str]) -> str | None:
    """The delimiter, if the first line is pandas' header for an index and columns without names."""
    for delimiter in ",;\t":
        first, *names = split(texts[0], delimiter) or [""]
        numbered = not first and names == [str(k) for k in range(len(names))]
        # Over a single row, several numbers are sites.
        tall = len(texts) > min(len(names), 2)
        if names and numbered and tall and all(t.split(delimiter)[0].strip() for t in texts[1:]):
            return delimiter
    return None


def is_codon(cell: str) -> bool:
    return _CODON.fullmatch(cell) is not None


def looks_like_value(cell: str) -> bool:
    """Whether a cell is a value, or a mistyped one such as 1.2.3 or O.5."""
    return is_value(cell) or re.match(r"[-+<>~=]?[.,]?\d|\w?[.,]\d+$", cell) is not None


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are two or more consecutive integers."""
    first = whole_number(cells[0]) if len(cells) > 1 else None
    return first is not None and all(
        whole_number(cell) == site for site, cell in enumerate(cells, first)
    )


def require_numbers(last: list[Row]) -> list[Row]:
    """Those of a file's last rows that hold a value. There must be some."""
    numeric = [row for row in last if any(map(is_value, row.cells)) and not _is_rule(row)]
    if not numeric:
        raise LineError(last[-1].line, f"{shown(last[-1].text)} is text, and no line holds a rate")
    return numeric


def first_data_row(rows: list[Row]) -> int:
    """The number of rows of titles and header. A site's row with a bad rate is never one."""
    numeric = require_numbers(rows[-_MOST_TITLES:])
    shape = Counter(map(_shape, reversed(numeric))).most_common(1)[0][0]
    labels = [row.cells[0] for row in numeric if _shape(row) == shape]
    codons = sum(map(is_codon, labels)) > len(labels) / 2

    def like_data(row: Row) -> bool:
        return _shape(row) == shape and not (codons and row.cell(0)) and not _is_rule(row)

    def surely_data(row: Row) -> bool:
        if codons and is_codon(row.cell(0)):
            return not is_header(row.cells)
        only_values = all(is_value(cell) for cell in row.cells if cell) and not _is_rule(row)
        return bool(row.cells) and (only_values or (shape[0] and like_data(row)))

    sure = next((i for i, row in enumerate(rows) if surely_data(row)), len(rows))
    likely = [i for i, row in enumerate(rows[:sure]) if like_data(row)]
    # One title such as "Gene 12" may stand above the header; two such rows are data.
    last = min([sure, *likely[1:2], len(rows) - 1])
    header = max((i for i, row in enumerate(rows[:last]) if is_header(row.cells)), default=-1)
    start = next((i for i in likely if i > header), sure)
    # Under a header that fits the data, only units can stand before the first site.
    fits = header >= 0 and len(rows[header].cells) == len(shape)
    plainly_fits = fits and _cannot_be_title(rows[header])
    for i, row in enumerate(rows[header + 1 : start], header + 1):
        if _is_rule(row) or (any(map(_UNIT.fullmatch, row.cells)) and not any(_shape(row))):
            continue
        if plainly_fits or not row.cells:
            return i
        if (fits and len(shape) > 1 and not codons) or _could_be_data(row, shape, labels, codons):
            raise LineError(
                row.line,
                f"{shown(row.text)} is neither a site's rate like those below nor plainly a title; "
                "mend it, or put # before a title",
            )
    return min(start, len(rows) - 1)


def rate_column(rows: list[Row], names: list[str], column: int | str | None) -> int:
    """The column asked for, or the only one that can be the rates. It counts from 0."""
    width = max(len(names), *(len(row.cells) for row in rows))
    if column is not None:
        return _asked_for(column, names, width)
    names = names + [""] * (width - len(names))
    columns = [[row.cell(k) for row in rows] for k in range(width)]
    counting = {k for k in range(width) if counts_up(columns[k])}
    sites = [k for k in range(width) if _SITE_NAME.fullmatch(names[k]) or k in counting]
    for row in rows:
        if len(rows) > 1 and _SUMMARY.fullmatch(row.cell(0)):
            raise LineError(row.line, f"{shown(row.text)} is not a site; remove it, or put # first")

    named = [k for k in range(width) if _plainly_names_rates(names[k])]
    if len(named) > 1:
        named = [k for k in named if _RATE_NAME.fullmatch(names[k])]
    values = {k: sum(map(is_value, columns[k])) for k in range(width) if not (named or k in sites)}
    others = [k for k, count in values.items() if count]
    found = named or [k for k in others if 2 * values[k] >= len(rows)] or others
    if not found and len(sites) == 1:
        found = _beside_site_numbers(rows, names, columns, sites[0])
    if len(found) != 1:
        listed = " or ".join(_called(k, names) for k in (found or sites or range(width))[:4])
        raise ArgumentError(f"is ambiguous: the rates could be in column {listed}; give --column")
    require_rates(names[found[0]], f"column {_called(found[0], names)}", found[0])
    if not counting - set(found):
        for k in set(sites) - set(found):
            _require_order(rows, k)
    return found[0]


def _doubt(name: str) -> str | None:
    """What a column of this name may hold in place of rates."""
    name = _PER_TIME.sub("", name)
    if _TIME_NAME.search(name):
        return "times, whose inverses are the rates"
    if _DERIVED_NAME.search(name):
        return "something made from the rates, such as their logarithms, inverses or errors"
    return None


def _plainly_names_rates(name: str) -> bool:
    """Whether a name is enough to choose its column over other columns of numbers."""
    bare = re.sub(r"[(\[].{0,200}?[)\]]", " ", _PER_TIME.sub("", name))
    words = re.findall(r"[^\W\d_¹]+", _RATE_NAME.sub(" ", bare))
    return is_rate_name(name) and not _doubt(name) and all(map(_PLAIN_WORD.fullmatch, words))


def _shape(row: Row) -> tuple[bool, ...]:
    return tuple(map(is_value, row.cells))


def _is_rule(row: Row) -> bool:
    """A line of dashes, as under a header."""
    return re.fullmatch(r"[-=_*\s|:]+", row.text) is not None and "---" in row.text


def _cannot_be_title(header: Row) -> bool:
    """Whether a header is one by more than its words, as "Elongation rates" is not."""
    words = split(header.text, SPACE)
    delimited = len(header.cells) > 1 and (words != header.cells or "\t" in header.text)
    return delimited or all(is_header([word]) for word in words)


def _could_be_data(row: Row, shape: tuple[bool, ...], labels: list[str], codons: bool) -> bool:
    for cells in (split(row.text, delimiter) for delimiter in DELIMITERS):
        if not cells or len(cells) > max(len(shape), 2):
            continue
        if codons and is_codon(cells[0]):
            return True
        if looks_like_value(cells[0]) and len(cells[0].split()) < 3:
            return True
        if not shape[0] and len(cells) == len(shape) and looks_like_value(cells[-1]):
            # With another delimiter than the data's, "a;6.7" is a site and "Gene 12" a title.
            return (
                cells == row.cells or whole_number(cells[-1]) is None or cells != row.text.split()
            )
    # A lone word that is built like the labels may be one whose rate is missing.
    alike = _build(row.cell(0)) in map(_build, labels)
    return alike and len(row.cells) == 1 and not (shape[0] or codons or is_header(row.cells))


def _build(label: str) -> str:
    """A label with each run of letters written a, and each run of digits 9."""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", label))


def _asked_for(column: int | str, names: list[str], width: int) -> int:
    if isinstance(column, str):
        matches = [k for k, name in enumerate(names) if name.casefold() == column.casefold()]
        if len(matches) == 1:
            return matches[0]
        known = f"its columns are {', '.join(map(shown, names))}" if names else "it has no header"
        raise ArgumentError(
            f"has {len(matches) or 'no'} columns named {shown(column)}: {known}; "
            "give --column a number"
        )
    if column > width:
        raise ArgumentError(f"has {counted(width, 'column')}, but --column is {column}")
    return column - 1


def _beside_site_numbers(
    rows: list[Row], names: list[str], columns: list[list[str]], sites: int
) -> list[int]:
    """The rates' column, where the only numbers in the file count upward."""
    alone = len(columns) == 1 and all(row.text.strip() == row.cell(0) for row in rows)
    by_chance = len(rows) < _SURELY_SITES or whole_number(columns[0][0]) not in (0, 1)
    if alone and by_chance and not _SITE_NAME.fullmatch(names[0]):
        return [0]
    raise ArgumentError(
        f"is ambiguous: its only numbers, in column {_called(sites, names)} from line "
        f"{rows[0].line}, look like site numbers; if they are rates, give --column {sites + 1}"
    )


def _require_order(rows: list[Row], column: int) -> None:
    """A sorted or filtered table would give the wrong gene. Positions may step by a codon's 3."""
    sites = [(row, site) for row in rows if (site := whole_number(row.cell(column))) is not None]
    steps = [(row, a, b) for (_, a), (row, b) in itertools.pairwise(sites)]
    if len(sites) == len(rows) and {b - a for _, a, b in steps} != {3}:
        for row, before, site in steps:
            if site != before + 1:
                raise LineError(
                    row.line,
                    f"site {site} follows site {before}; list every site in order, "
                    "or give --column to take the rows as they stand",
                )


def _called(column: int, names: list[str]) -> str:
    return f"{column + 1} ({shown(names[column])})" if names[column] else str(column + 1)
