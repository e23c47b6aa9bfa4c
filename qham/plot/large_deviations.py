"""The scaled cumulant generating function and the rate function."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from qham.arguments import as_array, as_floats
from qham.errors import ArgumentError
from qham.plot.style import FEW_POINTS, curve


def scgf(s: ArrayLike, values: ArrayLike, *, ax: Axes | None = None, **line: Any) -> Axes:
    """Draw λ(s). Further keywords, such as `label`, go to Matplotlib's `plot`.

    >>> import qham
    >>> s = [-1, 0, 1]
    >>> scgf(s, qham.scgf(qham.LSEP(L=6, N=2).tracer(), s)).get_ylabel()
    'λ(s)'
    """
    return _draw("s", s, values, ax, "tilt s", "λ(s)", line)


def rate_function(j: ArrayLike, values: ArrayLike, *, ax: Axes | None = None, **line: Any) -> Axes:
    """Draw I(j), and shade the currents at which it is infinite.

    >>> import qham
    >>> j = [-0.5, 0, 0.5, 1]
    >>> rate_function(j, qham.rate_function(qham.LASEP(L=6, N=2).tracer(), j)).get_ylabel()
    'I(j)'
    """
    ax = _draw("j", j, values, ax, "time average j = x/t", "I(j)", line)
    currents, heights = ax.lines[-1].get_data()
    impossible = np.asarray(currents)[np.isinf(heights)]
    # A counter that cannot go one way has zero for the end of its range.
    for end in {impossible.min(initial=0), impossible.max(initial=0)} - {0}:
        # Older Matplotlib leaves a span out of the data limits.
        ax.update_datalim([(end, 0)], updatey=False)
        ax.axvspan(end, 0, color="0.9", zorder=0)
        ax.text(end / 2, 0.5, "I = ∞", ha="center", transform=ax.get_xaxis_transform())
    return ax


def _draw(
    name: str, x: ArrayLike, y: ArrayLike, ax: Axes | None, xlabel: str, ylabel: str, line: Any
) -> Axes:
    points, heights = as_floats(name, x).ravel(), as_array("values", y).ravel()
    if heights.dtype.kind not in "iuf" or heights.shape != points.shape:
        raise ArgumentError(f"values must hold one number for each of the {len(points)} in {name}")
    order = np.argsort(points)
    style = {"marker": "o" if len(points) <= FEW_POINTS else "", **line}
    return curve(points[order], heights[order], ax=ax, xlabel=xlabel, ylabel=ylabel, **style)
