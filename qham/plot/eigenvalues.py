"""Eigenvalues in the complex plane."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from qham.arguments import as_array, as_floats, as_integer
from qham.errors import ArgumentError
from qham.plot.style import axes


def spectrum(
    eigenvalues: ArrayLike,
    *,
    ax: Axes | None = None,
    momenta: ArrayLike | None = None,
    L: int | None = None,
    label: str | None = None,
) -> Axes:
    """Draw what `qham.spectrum` returns, coloured by `momenta` if there is one for each value.

    `qham.spectrum_with_momenta` gives both. With the ring's `L`, opposite momenta share a colour,
    since their eigenvalues often coincide.

    >>> import qham
    >>> qham.plot.spectrum(qham.spectrum(qham.LASEP(L=8, N=4))).get_xlabel()
    'Re E (decay rate)'
    """
    values = as_array("eigenvalues", eigenvalues)
    if values.dtype.kind not in "iufc" or values.ndim != 1:
        raise ArgumentError("eigenvalues must be a list of numbers, such as qham.spectrum(model)")
    if momenta is not None and as_array("momenta", momenta).shape != values.shape:
        raise ArgumentError(f"momenta must have one entry for each of {len(values)} eigenvalues")
    scale = "momentum m"
    if momenta is not None and L is not None:
        period, numbers = as_integer("L", L, minimum=1), as_floats("momenta", momenta)
        momenta = np.minimum(numbers % period, -numbers % period)
        scale = "size of the momentum, |m|"
    ax = axes(ax, xlabel="Re E (decay rate)", ylabel="Im E (frequency)")
    area = float(np.clip(4000 / max(len(values), 1), 5, 30))
    points = ax.scatter(values.real, values.imag, area, momenta, linewidths=0, label=label)
    if momenta is not None:
        ax.figure.colorbar(points, ax=ax, label=scale, ticks=MaxNLocator(integer=True))
    if label:
        ax.legend(frameon=False)
    return ax
