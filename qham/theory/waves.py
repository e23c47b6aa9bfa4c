"""Exact solutions of the hydrodynamic equation: shocks, fans and the travelling wave."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qham.arguments import as_floats
from qham.errors import ArgumentError, ConvergenceError
from qham.theory.thermodynamics import effective_density
from qham.theory.transport import wave_speed
from qham.theory.values import Value, checked, checked_floats, formula

_NEWTON_STEPS = 100
# Beyond these, a Gaussian tail is below 1e-11, and the lattice's own tail is short too.
_STANDARD_DEVIATIONS = 7
_SPARE_SITES = 10


@formula
def shock_speed(left: Value, right: Value, ell: Value = 1, p: Value = 1, q: Value = 0) -> Value:
    """The jump in the current divided by the jump in the density.

    >>> shock_speed("1/10", "3/10", ell=3)
    Fraction(-1, 16)
    """
    left, right, ell, _, _ = given = checked(left=left, right=right, ell=ell, p=p, q=q)
    free_left, free_right = given.holes("left"), given.holes("right")
    excess = free_left * free_right - ell * left * right
    return given.bias() * excess / ((left + free_left) * (right + free_right))


@formula
def step_solution(
    x: ArrayLike,
    t: float,
    left: float,
    right: float,
    ell: float = 1,
    p: float = 1,
    q: float = 0,
    *,
    cell_width: float = 0,
) -> Value:
    """The density on the Euler scale, from a step at x = 0.

    For p > q a step up is a shock, and a step down opens into a fan. With a `cell_width`, each
    value is the mean over a cell centred on x.

    >>> step_solution([-200, 0, 50, 200], 100, left=0.25, right=0, ell=4).round(4)
    array([0.2279, 0.1667, 0.1225, 0.    ])
    """
    x = as_floats("x", x)
    t, left, right, ell, _, _, width = given = checked_floats(
        t=t, left=left, right=right, ell=ell, p=p, q=q, cell_width=cell_width
    )
    drift, bounds = given.bias() * t, (min(left, right), max(left, right))

    def share_before(edge: float) -> NDArray[Any]:
        return np.clip((edge - x) / width + 0.5, 0, 1) if width else x < edge

    if np.sign(drift) * (right - left) >= 0:
        behind = share_before(drift * shock_speed(left, right, ell))
        return np.clip(behind * left + (1 - behind) * right, *bounds)

    def chi_at(x: NDArray[Any]) -> NDArray[Any]:
        """The inverse of dj/dρ = (p−q)(1 − 2χ − (ℓ−1)χ²)."""
        lag = np.clip(1 - x / drift, 0, ell + 1)
        return np.clip(lag / (1 + np.sqrt(1 + (ell - 1) * lag)), *effective_density(bounds, ell))

    # The mean of ρ over a stretch of the fan is ρ at the mean of χ at its two ends.
    chi = (chi_at(x - width / 2) + chi_at(x + width / 2)) / 2
    rear, front = map(share_before, drift * wave_speed([left, right], ell))
    within = (1.0 * front - rear) * chi / (1 + (ell - 1) * chi)
    return np.clip(rear * left + within + (1 - front) * right, *bounds)


@formula
def travelling_wave(
    x: ArrayLike, t: float, left: float, right: float, ell: float = 1, p: float = 1, q: float = 0
) -> Value:
    """The shock as the diffusive term shapes it. It holds the same mass as a step at x = 0, t = 0.

    >>> travelling_wave([-5, 0, 5], 0, left=0.25, right=0.75).round(4)
    array([0.2533, 0.5   , 0.7467])
    """
    x = as_floats("x", x)
    t, left, right, ell, p, q = given = checked_floats(
        t=t, left=left, right=right, ell=ell, p=p, q=q
    )
    if np.sign(bias := given.bias()) * (right - left) <= 0:
        raise ArgumentError(
            "a travelling wave needs p != q and a density that rises along the drift; "
            "other steps spread out: use step_solution or solve_hydrodynamics"
        )
    # In the ASEP's coordinate s the wave is a logistic curve, and x = s + (ℓ−1)∫χ ds.
    chi_left = effective_density(left, ell)
    jump = effective_density(right, ell) - chi_left
    steepness = 2 * bias * jump / (p + q)
    target = x - bias * shock_speed(left, right, ell) * t

    def chi_at(s: NDArray[Any]) -> NDArray[Any]:
        return chi_left + jump * np.exp(-np.logaddexp(0, -steepness * s))

    s = target
    # x(s) rises, and is convex or concave, so Newton's method converges from anywhere.
    for _ in range(_NEWTON_STEPS):
        softplus = np.logaddexp(0, steepness * s)
        excess = s + (ell - 1) * (chi_left * s + jump * softplus / steepness) - target
        terms = np.abs(target) + ell * max(chi_left, abs(jump)) * (np.abs(s) + 1 / steepness)
        s = s - excess / (1 + (ell - 1) * chi_at(s))
        if not np.any(np.abs(excess) > 1e-14 * terms):
            return chi_at(s) / (1 + (ell - 1) * chi_at(s))
    raise ConvergenceError("Newton's method did not find the travelling wave; use step_solution")


def step_reach(
    t: float, left: float, right: float, ell: float, p: float, q: float
) -> tuple[float, float]:
    """An interval round x = 0 outside which a step has not been felt, with or without diffusion."""
    speeds = [0.0, shock_speed(left, right, ell, p, q)]
    if (p - q) * (right - left) < 0:
        speeds += wave_speed([left, right], ell, p, q).tolist()
    spread = math.sqrt((p + q) * t) / (1 - (ell - 1) * max(left, right))
    margin = _STANDARD_DEVIATIONS * spread + (max(speeds) - min(speeds)) * t / 10 + _SPARE_SITES
    return min(speeds) * t - margin, max(speeds) * t + margin
