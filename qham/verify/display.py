"""The table of claims, as text and as HTML."""

import html
import itertools
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_CLAIM_WIDTH, _SETTING_WIDTH = 52, 24
_INDENT = "  "
_LEGEND = (
    "A residual is the distance between two independent routes. It must be exactly 0, unless a\n"
    "tolerance follows it. Under an erratum's mended form stands the printed one, which must\n"
    "fail. Where the paper leaves a limit unsaid, the claim must fail beyond that limit."
)


class TableLine(NamedTuple):
    """The cells of one line of the table."""

    section: str
    claim: str
    setting: str
    residual: str
    verdict: str


_HEADINGS = TableLine("§", *TableLine._fields[1:])


def shortened(value: float | None) -> str:
    """A residual to two digits."""
    return "" if value is None else f"{value:.2g}".replace("e-0", "e-")


def as_text(claims: Sequence[Sequence[TableLine]], summary: str) -> str:
    """Aligned columns, from the lines of each claim."""
    rows = [_HEADINGS, *(row for lines in claims for row in _wrapped(lines))]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def padded(cell: str, width: int) -> str:
        return cell + " " * (width - _width(cell))

    table = "\n".join("  ".join(map(padded, row, widths)).rstrip() for row in rows)
    return f"{table}\n\n{_LEGEND}\n\n{summary}"


def as_html(claims: Sequence[Sequence[TableLine]], summary: str) -> str:
    """A table in which printed forms are in italics, and failures in red."""

    def row(line: TableLine, tag: str) -> str:
        style = "text-align:left" + ";font-style:italic" * (not line.section)
        style += ";color:#d22;font-weight:bold" * line.verdict.startswith("FAILED")
        cells = (f'<{tag} style="{style}">{html.escape(cell)}</{tag}>' for cell in line)
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(row(line, "td") for lines in claims for line in lines)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(summary)}</b></p>'
        f"<table><thead>{row(_HEADINGS, 'th')}</thead><tbody>{body}</tbody></table>"
        f"<p>{html.escape(_LEGEND)}</p></div>"
    )


def _wrapped(lines: Sequence[TableLine]) -> Iterator[TableLine]:
    """A claim's lines of text. Its setting runs on beside the printed form."""
    blank, rows = TableLine("", "", "", "", ""), []
    for line in lines:
        first, *rest = _folded(line.claim, _CLAIM_WIDTH)
        rows += [line._replace(claim=first), *(blank._replace(claim=text) for text in rest)]
    for row, setting in itertools.zip_longest(rows, _folded(lines[0].setting, _SETTING_WIDTH)):
        yield (row or blank)._replace(setting=setting or "")


def _folded(text: str, width: int) -> list[str]:
    """Broken between clauses where that suffices, so that formulas stay whole."""
    pieces = [
        piece
        for clause in re.split(r"(?<=.{12}[,:]) |(?<=;) ", text)
        for piece in textwrap.wrap(clause, width - len(_INDENT), break_on_hyphens=False)
    ]
    lines = pieces[:1]
    for piece in pieces[1:]:
        if _width(joined := f"{lines[-1]} {piece}") <= width:
            lines[-1] = joined
        else:
            lines.append(_INDENT + piece)
    return lines


def _width(text: str) -> int:
    # The tilde of S̃ takes no column of its own.
    return sum(not unicodedata.combining(letter) for letter in text)
