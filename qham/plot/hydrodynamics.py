"""Density profiles, space–time pictures, the current against density, and phase diagrams."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from qham import theory
from qham.arguments import as_choice, as_float, as_floats
from qham.errors import ArgumentError
from qham.plot.style import axes, curve

if TYPE_CHECKING:
    from qham.analysis.simulation import Snapshots, TimeAverages
    from qham.theory.finite_volume import HydrodynamicProfile

_DENSITY = "density ρ"
_POINTS = 200


def density_profile(
    result: HydrodynamicProfile | Snapshots | TimeAverages,
    *,
    ax: Axes | None = None,
    origin: float = 0,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """The density at each time: a line for a solution, and points with error bars for a simulation.

    Positions are drawn relative to `origin`. Further keywords go to Matplotlib.
    """
    x, times, density, error = _profiles(result)
    x = x - as_float("origin", origin)
    ax = axes(ax, xlabel="position x", ylabel=_DENSITY)
    for row, t in enumerate(times):
        name = label if len(times) == 1 else ", ".join(filter(None, (label, f"t = {t:g}")))
        if error is None:
            ax.plot(x, density[row], label=name, **style)
        else:
            measured_points(ax, x, density[row], error[row], label=name, **style)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False)
    return ax


def space_time(result: HydrodynamicProfile | Snapshots, *, ax: Axes | None = None) -> Axes:
    """The density as a picture, with time running upward. One run shows the rods' own paths."""
    x, times, density, _ = _profiles(result)
    times, rows = np.unique(times, return_index=True)
    if len(times) < 2:
        raise ArgumentError("a space–time plot needs a result at two or more times")
    ax = axes(ax, xlabel="position x", ylabel="time t")
    ax.grid(False)
    mesh = ax.pcolormesh(x, times, density[rows], cmap="Blues", vmin=0, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=_DENSITY)
    return ax


def current_density(
    ell: ArrayLike = 1, p: float = 1, q: float = 0, *, ax: Axes | None = None
) -> Axes:
    """The infinite system's current against its density, for one length or several."""
    ax = axes(ax, xlabel=_DENSITY, ylabel="current j")
    for length in as_floats("ell", ell).ravel():
        full = theory.convert_density(1.0, length, source="asep", to="rods")
        density = np.linspace(0, full, _POINTS)
        curve(density, theory.current(density, length, p, q), ax=ax, label=f"ℓ = {length:g}")
    return ax


def phase_diagram(ell: float = 1, *, ax: Axes | None = None, quantity: str = "current") -> Axes:
    """The phases of the long open chain with hopping rate 1, shaded by "current" or "density"."""
    ell = as_float("ell", ell)
    quantity = as_choice("quantity", quantity, ("current", "density"))
    critical = theory.critical_rate(ell)
    rates = (np.arange(_POINTS) + 0.5) / _POINTS
    values = getattr(theory.open_phase(rates[None, :], rates[:, None], ell), quantity)
    ax = axes(ax, xlabel="entry rate α", ylabel="exit rate β", title=f"ℓ = {ell:g}")
    ax.grid(False)
    image = ax.imshow(values, origin="lower", extent=(0, 1, 0, 1), cmap="Blues", vmin=0, alpha=0.8)
    ax.figure.colorbar(image, ax=ax, label="current J" if quantity == "current" else _DENSITY)
    ax.plot([0, critical], [0, critical], color="black")
    ax.plot([critical, critical, 1], [1, critical, critical], color="black", linestyle="dashed")
    near, far = critical / 2, (1 + critical) / 2
    box = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none"}
    for entry, exit_rate in ((near, far), (far, near), (far, far)):
        name = theory.open_phase(entry, exit_rate, ell).phase
        turn = 90 if entry < exit_rate else 0
        ax.text(entry, exit_rate, name, ha="center", va="center", rotation=turn, bbox=box)
    return ax


def measured_points(ax: Axes, x: Any, value: Any, error: Any, **style: Any) -> None:
    """Small points with error bars. A single run has none."""
    points: dict[str, Any] = {"fmt": "o", "markersize": 2.5, "elinewidth": 0.7} | style
    ax.errorbar(x, value, np.nan_to_num(error), **points)


def _profiles(result: Any) -> tuple[Any, Any, Any, Any]:
    """Positions, times, and the densities and their errors with a row for each time."""
    density = getattr(result, "density", None)
    if hasattr(density, "error"):
        x, value, error = result.sites, result.density.value, result.density.error
    elif hasattr(result, "x") and isinstance(density, np.ndarray):
        x, value, error = result.x, density, None
    else:
        raise ArgumentError(
            "result must come from qham.simulate or qham.theory.solve_hydrodynamics, "
            f"not be a {type(result).__name__}"
        )
    times, shape = np.ravel(getattr(result, "times", np.inf)), (-1, len(x))
    return x, times, value.reshape(shape), None if error is None else error.reshape(shape)
