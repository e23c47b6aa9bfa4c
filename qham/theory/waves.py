"""Exact solutions of the hydrodynamic equation: shocks, fans and the travelling wave."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qham.arguments import as_floats
from qham.errors import ArgumentError
from qham.theory.thermodynamics import effective_density
from qham.theory.transport import current, wave_speed
from qham.theory.values import Value, checked, checked_floats, formula, holes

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
    left, right, ell, p, q = checked(left=left, right=right, ell=ell, p=p, q=q)
    free_left, free_right = holes(left, ell), holes(right, ell)
    excess = free_left * free_right - ell * left * right
    return (p - q) * excess / ((left + free_left) * (right + free_right))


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
    t, left, right, ell, p, q, width = checked_floats(
        t=t, left=left, right=right, ell=ell, p=p, q=q, cell_width=cell_width
    )
    bounds = min(left, right), max(left, right)

    def density_at(x: NDArray[Any]) -> NDArray[Any]:
        if (p - q) * t * (right - left) >= 0:
            return np.where(x < shock_speed(left, right, ell, p, q) * t, left, right)
        # The inverse of dj/dρ = (p−q)(1 − 2χ − (ℓ−1)χ²).
        lag = np.clip(1 - x / ((p - q) * t), 0, ell + 1)
        return np.clip(lag / (1 + np.sqrt(1 + (ell - 1) * lag) + (ell - 1) * lag), *bounds)

    if width == 0:
        return density_at(x)
    # xρ − t·j(ρ) is an integral of ρ over x. Taken from the cell's centre, so that little cancels.
    lower, upper = density_at(x - width / 2), density_at(x + width / 2)
    outflow = t * (current(upper, ell, p, q) - current(lower, ell, p, q))
    return np.clip((lower + upper) / 2 + (x * (upper - lower) - outflow) / width, *bounds)


@formula
def travelling_wave(
    x: ArrayLike, t: float, left: float, right: float, ell: float = 1, p: float = 1, q: float = 0
) -> Value:
    """The shock as the diffusive term shapes it. It holds the same mass as a step at x = 0, t = 0.

    >>> travelling_wave([-5, 0, 5], 0, left=0.25, right=0.75).round(4)
    array([0.2533, 0.5   , 0.7467])
    """
    x = as_floats("x", x)
    t, left, right, ell, p, q = checked_floats(t=t, left=left, right=right, ell=ell, p=p, q=q)
    if (p - q) * (right - left) <= 0:
        raise ArgumentError(
            "a travelling wave needs p != q and a density that rises along the drift; "
            "other steps spread out: use step_solution or solve_hydrodynamics"
        )
    # In the ASEP's coordinate s the wave is a logistic curve, and x = s + (ℓ−1)∫χ ds.
    chi_left = effective_density(left, ell)
    jump = effective_density(right, ell) - chi_left
    steepness = 2 * (p - q) * jump / (p + q)
    target = x - shock_speed(left, right, ell, p, q) * t
    s = target
    for _ in range(_NEWTON_STEPS):
        softplus = np.logaddexp(0, steepness * s)
        chi = chi_left + jump * np.exp(-np.logaddexp(0, -steepness * s))
        step = s + (ell - 1) * (chi_left * s + jump * softplus / steepness) - target
        if np.all(np.abs(step) <= 1e-14 * ell * (np.abs(target) + 1 / steepness)):
            break
        s = s - step / (1 + (ell - 1) * chi)
    return chi / (1 + (ell - 1) * chi)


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
