"""The one style of every plot."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from qham.errors import ArgumentError
from qham.messages import excerpt

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
FIGURE_SIZE = (6.4, 4.0)
#: A curve with no more points than this marks each of them.
FEW_POINTS = 12


def axes(ax: Axes | None = None, *, xlabel: str = "", ylabel: str = "", title: str = "") -> Axes:
    """Style and label the axes given, or new ones."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot()
    elif not isinstance(ax, Axes):
        raise ArgumentError(f"ax must be one Matplotlib Axes, not {excerpt(ax)}")
    if not ax.has_data():
        ax.set_prop_cycle(color=COLORS)
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.25, linewidth=0.6)
        ax.set_axisbelow(True)
    labels = {"xlabel": xlabel, "ylabel": ylabel, "title": title}
    ax.set(**{key: text for key, text in labels.items() if text})
    return ax


def curve(
    x: ArrayLike,
    y: ArrayLike,
    *,
    ax: Axes | None = None,
    xlabel: str = "",
    ylabel: str = "",
    label: str | None = None,
    **line: Any,
) -> Axes:
    """Draw y against x. Further keywords go to Matplotlib's `plot`."""
    ax = axes(ax, xlabel=xlabel, ylabel=ylabel)
    try:
        ax.plot(x, y, label=label, **line)
    except (AttributeError, TypeError, ValueError) as error:
        raise ArgumentError(f"Matplotlib cannot draw this curve: {error}") from None
    if label:
        ax.legend(frameon=False)
    return ax
