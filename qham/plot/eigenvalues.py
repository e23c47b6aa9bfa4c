"""Eigenvalues in the complex plane."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from qham.arguments import as_array
from qham.errors import ArgumentError
from qham.plot.style import axes


def spectrum(
    eigenvalues: ArrayLike,
    *,
    ax: Axes | None = None,
    momenta: ArrayLike | None = None,
    label: str | None = None,
) -> Axes:
    """Draw what `qham.spectrum` returns, coloured by `momenta` if there is one for each value.

    >>> import qham
    >>> qham.plot.spectrum(qham.spectrum(qham.LASEP(L=8, N=4))).get_xlabel()
    'Re E (decay rate)'
    """
    values = as_array("eigenvalues", eigenvalues)
    if values.dtype.kind not in "iufc" or values.ndim != 1:
        raise ArgumentError("eigenvalues must be a list of numbers, such as qham.spectrum(model)")
    if momenta is not None and as_array("momenta", momenta).shape != values.shape:
        raise ArgumentError(f"momenta must have one entry for each of {len(values)} eigenvalues")
    ax = axes(ax, xlabel="Re E (decay rate)", ylabel="Im E (frequency)")
    area = float(np.clip(4000 / max(len(values), 1), 5, 30))
    points = ax.scatter(values.real, values.imag, area, momenta, linewidths=0, label=label)
    if momenta is not None:
        ax.figure.colorbar(points, ax=ax, label="momentum", ticks=MaxNLocator(integer=True))
    if label:
        ax.legend(frameon=False)
    return ax
