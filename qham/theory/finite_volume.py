"""The hydrodynamic equation ∂ρ/∂t + ∂j/∂x = S ∂²χ/∂x², with S = (p+q)/2, by finite volumes.

The flux between two cells is F⁺(left) + F⁻(right), where F⁺ rises, F⁻ falls and F⁺ + F⁻ = j. It is
centred at densities where diffusion alone keeps that so, and upwind (Engquist–Osher) at the others.
Heun's method averages monotone Euler steps, so the whole step is monotone too.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qham.arguments import as_choice, as_floats, as_times, sampled
from qham.errors import ArgumentError
from qham.runtime.kernels import kernel
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress, with_progress
from qham.theory.thermodynamics import effective_density
from qham.theory.transport import current, wave_speed
from qham.theory.values import checked_floats, require_density

_BOUNDARIES = ("ring", "closed", "fixed")
_RING, _CLOSED = 0, 1
_COURANT = 0.9
_UPDATES_PER_CALL = 20_000_000
_MOST_UPDATES = 1e12


@dataclass(frozen=True, repr=False, eq=False)
class HydrodynamicProfile:
    """The mean `density` of each cell, centred on `x`, with a row for each of several `times`."""

    x: NDArray[Any]
    times: NDArray[Any]
    density: NDArray[Any]
    steps: int

    def __repr__(self) -> str:
        return (
            f"HydrodynamicProfile({self.x.size} cells from x={self.x[0]:g} to {self.x[-1]:g}, "
            f"to t={self.times.max(initial=0):g} in {self.steps} steps)"
        )


@with_progress
def solve_hydrodynamics(
    profile: ArrayLike | Callable[[Any], ArrayLike],
    times: ArrayLike,
    ell: float = 1,
    p: float = 1,
    q: float = 0,
    *,
    x: ArrayLike | None = None,
    boundary: str = "ring",
    diffusion: bool = True,
) -> HydrodynamicProfile:
    """Evolve a density profile, in lattice units.

    `profile` holds the density of each cell, or is a function of `x`: the cells' evenly spaced
    centres, by default the sites 1, 2, …. `boundary` is "ring", "closed", or "fixed" to hold the
    two end densities outside. `diffusion=False` gives the Euler scale.

    With diffusion and cells no wider than (p+q)/|p−q|, the error is of second order in their
    width. Otherwise it is of first order, with a factor ln(1/width) in a fan. No tolerance is
    checked: to estimate the error, solve again on finer cells.

    >>> solve_hydrodynamics([0.5, 0, 0, 0], 100, ell=2, p=1, q=1).density.round(6)
    array([0.125, 0.125, 0.125, 0.125])
    """
    ell, p, q = given = checked_floats(ell=ell, p=p, q=q)
    ends = _BOUNDARIES.index(as_choice("boundary", boundary, _BOUNDARIES))
    times = as_times("times", times)
    x, width, start = _cells(profile, x)
    require_density("profile", start, ell)
    require_memory(8 * x.size * (times.size + 4), f"{times.size:,} profiles of {x.size:,} cells")
    start = np.minimum(start, 1 / ell)
    bounds = (0.0, 1 / ell) if ends == _CLOSED else (start.min(), start.max())
    # A drift to the left is the mirror image of one to the right.
    mirror = slice(None, None, -1 if given.bias() < 0 else 1)
    bias, smoothing = abs(float(given.bias())), (p + q) / (2 * width) if diffusion else 0.0
    flux = _split_flux(ell, bias, smoothing)
    pace = _fastest_change(bounds, ell, bias, smoothing) / (width * _COURANT)
    total = pace * times.max(initial=0)
    if total * max(x.size, 10) > _MOST_UPDATES:
        raise ArgumentError(
            f"this would take {total:.3g} steps of {x.size:,} cells; "
            "use wider cells or a shorter time"
        )

    # Rows: the density and Heun's stage, each with a ghost cell at both ends, then F⁺ and F⁻.
    work = np.tile(np.pad(start[mirror], 1, mode="edge"), (4, 1))
    density = np.empty((times.size, x.size))
    now, taken = 0.0, 0
    with Progress("hydrodynamics", total) as progress:
        for index in np.argsort(times, axis=None):
            span, now = times.flat[index] - now, times.flat[index]
            steps = math.ceil(span * pace)
            at_once = max(1, _UPDATES_PER_CALL // work.shape[1])
            for done in range(0, steps, at_once):
                count = min(at_once, steps - done)
                _advance(work, count, span / steps / width, flux, ends)
                progress.advance(count)
            taken += steps
            # Only rounding can leave the bounds.
            density[index] = np.clip(work[0, 1:-1][mirror], *bounds)
    return HydrodynamicProfile(x, times, density.reshape(*times.shape, x.size), taken)


def _cells(profile: Any, x: ArrayLike | None) -> tuple[NDArray[Any], float, NDArray[Any]]:
    """The centres, width and densities of the cells."""
    if x is None and callable(profile):
        raise ArgumentError("profile is a function, so give x: the centres of the cells")
    centres = None if x is None else as_floats("x", x)
    if centres is not None and callable(profile):
        profile = sampled(profile, centres)
    density = as_floats("profile", profile)
    if centres is None:
        centres = np.arange(1.0, density.size + 1)
    if density.ndim != 1 or density.size < 2 or density.shape != centres.shape:
        raise ArgumentError(
            "profile must give one density for each x, on at least two cells, "
            f"but it has shape {density.shape} and x has shape {centres.shape}"
        )
    width = (centres[-1] - centres[0]) / (centres.size - 1)
    if width <= 0 or np.abs(np.diff(centres) - width).max() > 1e-6 * width:
        raise ArgumentError("x must rise in equal steps")
    return centres, float(width), density


def _split_flux(ell: float, bias: float, smoothing: float) -> tuple[float, ...]:
    """The constants of F⁺: j below `low`, j/2 + Sχ/Δx + `offset` up to `high`, then `plateau`."""

    def density_where(ratio: float) -> float:
        """Where j′/χ′ is `ratio` times the bias."""
        ratio = min(max(ratio, -1 / ell), 1)
        return (1 - ratio) / (ell + math.sqrt(ell * (1 + (ell - 1) * ratio)))

    def centred(density: float) -> float:
        return current(density, ell, bias) / 2 + smoothing * effective_density(density, ell)

    ratio = 2 * smoothing / bias if bias else math.inf
    low, high = density_where(ratio), min(density_where(-ratio), 1 / ell)
    offset = current(low, ell, bias) - centred(low)
    return ell, bias, smoothing, low, high, offset, centred(high) + offset


def _fastest_change(bounds: tuple[Any, Any], ell: float, bias: float, smoothing: float) -> float:
    """The greatest slope of F⁺ − F⁻ between two densities, which bounds Δx/Δt."""
    drift = np.abs(wave_speed(bounds, ell, bias)).max()
    return float(max(drift, 2 * smoothing / (1 - (ell - 1) * bounds[1]) ** 2))


@kernel
def _advance(work: NDArray[Any], steps: int, ratio: float, flux: Any, ends: int) -> None:
    ell, bias, smoothing, low, high, offset, plateau = flux
    density, stage, rising, falling = work[0], work[1], work[2], work[3]
    cells = density.size - 2
    for half in range(2 * steps):
        values = stage if half % 2 else density
        if ends == _RING:
            values[0], values[cells + 1] = values[cells], values[1]
        for i in range(cells + 2):
            rho = values[i]
            chi = rho / (1 - (ell - 1) * rho)
            drift = bias * chi * (1 - ell * rho)
            forward = drift if rho < low else 0.5 * drift + smoothing * chi + offset
            forward = plateau if rho > high else forward
            rising[i], falling[i] = forward, drift - forward
        # From here on, rising[i] is the whole flux from cell i to the next.
        for i in range(cells + 1):
            rising[i] += falling[i + 1]
        if ends == _CLOSED:
            rising[0] = rising[cells] = 0.0
        if half % 2:
            for i in range(cells):
                density[i + 1] = 0.5 * (
                    density[i + 1] + stage[i + 1] + ratio * (rising[i] - rising[i + 1])
                )
        else:
            for i in range(cells):
                stage[i + 1] = density[i + 1] + ratio * (rising[i] - rising[i + 1])
