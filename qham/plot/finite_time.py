"""A counter at finite times: D(t) with its terms, and the distribution."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from qham.analysis.dyson import DysonTransport
from qham.arguments import as_floats
from qham.errors import ArgumentError
from qham.plot.style import FEW_POINTS, axes, curve

_WIDE_RANGE = 200
# A probability this far below the greatest cannot be seen.
_VISIBLE = 1e-4


def diffusion(result: DysonTransport, *, ax: Axes | None = None) -> Axes:
    """Draw D(t) and its direct and memory terms. Widely spread times get a logarithmic axis.

    >>> import qham
    >>> result = qham.dyson_transport(qham.LSEP(L=8, N=4).tracer(), [0.01, 0.1, 1, 10])
    >>> diffusion(result).get_xscale()
    'log'
    """
    if not isinstance(result, DysonTransport) or result.mean is None:
        raise ArgumentError(
            f"result must come from qham.dyson_transport with finite times, not be {result!r}"
        )
    order = np.argsort(np.ravel(result.t))
    t = np.ravel(result.t)[order]
    ax = axes(ax, xlabel="time t", ylabel="d Var(x)/dt (no factor ½)")
    marker = "o" if len(t) <= FEW_POINTS else None
    for values, label, style in (
        (result.D, "D = direct + memory", "-"),
        (result.direct, "direct", "--"),
        (result.memory, "memory", ":"),
    ):
        curve(t, np.ravel(values)[order], ax=ax, label=label, linestyle=style, marker=marker)
    if len(t) and 0 < _WIDE_RANGE * t[0] < t[-1]:
        ax.set_xscale("log")
    return ax


def distribution(
    values: ArrayLike,
    probabilities: ArrayLike,
    *,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """Draw what `qham.distribution` gives for one time, without its invisible tails.

    >>> import qham
    >>> distribution(*qham.distribution(qham.LSEP(L=8, N=4).tracer(), t=2)).get_ylabel()
    'probability'
    """
    x, p = as_floats("values", values), as_floats("probabilities", probabilities)
    if x.ndim != 1 or x.shape != p.shape or not p.max(initial=0) > 0:
        raise ArgumentError(
            "probabilities must have one entry for each of the values; draw one time at once"
        )
    seen = np.flatnonzero(p > _VISIBLE * p.max())
    shown = slice(max(seen[0] - 1, 0), seen[-1] + 2)
    marker = "o" if len(seen) < 5 * FEW_POINTS else None
    labels = {"xlabel": "counter x", "ylabel": "probability"}
    ax = curve(x[shown], p[shown], ax=ax, label=label, marker=marker, markersize=4, **labels)
    ax.xaxis.set_major_locator(MaxNLocator(integer=bool((x == x.round()).all())))
    return ax
