"""The density along an open chain."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from qham.analysis.open_chain.profile import Profile
from qham.errors import ArgumentError
from qham.plot.style import curve

_MANY_SITES = 500


def open_profile(profile: Profile, *, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draw the density on each site, in a band as wide as its error.

    >>> import qham
    >>> open_profile(qham.open_profile(qham.OpenLASEP([2, 1, 3], entry=0.2))).get_xlabel()
    'site'
    """
    if not hasattr(profile, "density_error"):
        raise ArgumentError(f"profile must come from qham.open_profile, not be {profile!r}")
    density, error = profile.density, profile.density_error
    edges, heights = np.arange(len(density) + 1) + 0.5, np.append(density, density[-1])
    ax = curve(
        edges,
        heights,
        ax=ax,
        xlabel="site",
        ylabel="density (rods per site)",
        label=label or f"α = {profile.entry:.4g}, J = {profile.current:.4g} ({profile.method})",
        drawstyle="steps-post",
        linewidth=1.2 if len(density) < _MANY_SITES else 0.5,
    )
    low, high, color = np.maximum(heights - error, 0), heights + error, ax.lines[-1].get_color()
    ax.fill_between(edges, low, high, step="post", color=color, alpha=0.25, linewidth=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    # Room above the highest peak keeps the legend off the curve.
    ax.set_ylim(0, max(1.25 * (density.max() + error), ax.get_ylim()[1]))
    return ax
