"""Pictures of words and of multiplets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyBboxPatch
from matplotlib.ticker import MaxNLocator

from qham.algebra import spectra
from qham.arguments import as_integer, is_sequence
from qham.errors import ArgumentError
from qham.messages import excerpt
from qham.models.rules import HOLE
from qham.plot.style import COLORS, axes

_PADDING_COLOR = "#BBBBBB"


def words(
    state: str | Iterable[str] | Mapping[str, Any], ell: int = 1, *, ax: Axes | None = None
) -> Axes:
    """Draw words, one to a row. A mapping gives each row its label, such as its coefficient.

    A hole is a ring, and `ell` A's in a row are joined into one rod.

    >>> import qham
    >>> space = qham.algebra.TwoSpeciesSpace(K=3, ell=2)
    >>> qham.plot.words(space.S_minus.apply("0AA0BB"), ell=2).get_xlabel()
    'site'
    """
    ell = as_integer("ell", ell, 1)
    given = [state] if isinstance(state, str) else state
    rows = list(given) if isinstance(given, Mapping) or is_sequence(given) else []
    if not rows or not all(isinstance(word, str) and word for word in rows):
        raise ArgumentError(f"state must be one or more words, not {excerpt(state)}")
    others = sorted(set("".join(rows)) - {HOLE, "A", "B"})
    colors = {letter: COLORS[(i + 1) % len(COLORS)] for i, letter in enumerate(others)}
    colors |= {"A": COLORS[0], "B": _PADDING_COLOR}
    ax = axes(ax, xlabel="site", ylabel="word")
    for row, word in enumerate(rows):
        start = 0
        while start < len(word):
            length = ell if word.startswith("A" * ell, start) else 1
            _draw_piece(ax, start + 1, row, word[start] * length, colors)
            start += length
    labels = given.values() if isinstance(given, Mapping) else range(1, len(rows) + 1)
    ax.set_yticks(range(len(rows)), [str(label) for label in labels], parse_math=False)
    ax.set(xlim=(0.4, max(map(len, rows)) + 0.6), ylim=(len(rows) - 0.4, -0.6), aspect="equal")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(False)
    return ax


def multiplets(levels: Iterable[spectra.Multiplet], *, ax: Axes | None = None) -> Axes:
    """Draw the result of `qham.algebra.multiplets`: each energy across the segments that share it.

    >>> import qham
    >>> levels = qham.algebra.multiplets(qham.algebra.TwoSpeciesSpace(K=4, ell=2))
    >>> len(qham.plot.multiplets(levels).lines)
    6
    """
    found = list(levels) if is_sequence(levels) else []
    if not found or not all(isinstance(level, spectra.Multiplet) for level in found):
        raise ArgumentError(
            f"levels must be the result of qham.algebra.multiplets, not {excerpt(levels)}"
        )
    ax = axes(ax, xlabel="rods N, above sites L", ylabel="eigenvalue of H")
    spins = sorted({level.spin for level in found}, reverse=True)
    legend = {}
    for level in found:
        (legend[f"S = {level.spin}"],) = ax.plot(
            [N for _, N in level.members],
            [float(level.energy)] * len(level.members),
            color=COLORS[spins.index(level.spin) % len(COLORS)],
            linewidth=0.6,
            marker="_",
            markersize=18,
            markeredgewidth=2,
        )
    segments = sorted({member for level in found for member in level.members})
    ax.set_xticks([N for _, N in segments], [f"{N}\n{L}" for L, N in segments])
    ax.legend(legend.values(), legend, frameon=False)
    ax.grid(False)
    return ax


def _draw_piece(ax: Axes, site: int, row: int, letters: str, colors: Mapping[str, str]) -> None:
    if letters == HOLE:
        ax.add_patch(Circle((site, row), 0.16, fill=False, color="#777777"))
        return
    corner, width = (site - 0.25, row - 0.2), len(letters) - 0.5
    ax.add_patch(FancyBboxPatch(corner, width, 0.4, "round,pad=0.17", color=colors[letters[0]]))
    ink = "black" if letters == "B" else "white"
    for step, letter in enumerate(letters):
        ax.text(site + step, row, letter, color=ink, ha="center", va="center", parse_math=False)
