"""The stationary infinite system. `density` is ρ = N/L; `ell` may be a mean length."""

from __future__ import annotations

import numpy as np

from qham.arguments import is_symbolic
from qham.theory.values import Value, checked, formula, holes, require_positive

_NEWTON_STEPS = 100


@formula
def coverage_density(density: Value, ell: Value = 1) -> Value:
    """ℓρ, the fraction of sites that rods cover."""
    density, ell = checked(density=density, ell=ell)
    return ell * density


@formula
def hole_density(density: Value, ell: Value = 1) -> Value:
    """1 − ℓρ, the fraction of sites that are empty."""
    return holes(*checked(density=density, ell=ell))


@formula
def effective_density(density: Value, ell: Value = 1) -> Value:
    """χ = ρ/(1 − (ℓ−1)ρ): the density of the ASEP that is left when each rod shrinks to a site.

    >>> effective_density("1/4", ell=3)
    Fraction(1, 2)
    """
    density, ell = checked(density=density, ell=ell)
    return density / (density + holes(density, ell))


@formula
def fugacity(density: Value, ell: Value = 1) -> Value:
    """z = ρ(1 − (ℓ−1)ρ)^(ℓ−1)/(1 − ℓρ)^ℓ, the weight of a rod that gives this density.

    >>> fugacity("1/4", ell=2)
    Fraction(3, 4)
    """
    density, ell = checked(density=density, ell=ell)
    empty = holes(density, ell)
    require_positive("1 - ell * density", empty, "a full lattice has infinite fugacity")
    return density / empty * (1 + density / empty) ** (ell - 1)


@formula
def density_from_fugacity(fugacity: Value, ell: Value = 1) -> Value:
    """The density at fugacity z: the inverse of `fugacity`.

    For symbols and ℓ > 2 this is a SymPy function that can be differentiated and evaluated.

    >>> round(density_from_fugacity(0.75, ell=2), 12)
    0.25
    """
    fugacity, ell = checked(fugacity=fugacity, ell=ell)
    if is_symbolic(fugacity):
        from qham.theory.symbolic_density import RodDensity

        return RodDensity(fugacity, ell)
    fugacity, ell = np.asarray(fugacity, dtype=float), np.asarray(ell, dtype=float)
    # With u = ρ/(1 − ℓρ), z = u(1 + u)^(ℓ−1). Its logarithm is convex and rising in ln u, so
    # Newton's method descends to the root from u = z.
    target = np.log(np.where(fugacity > 0, fugacity, 1.0))
    log_u = target
    for _ in range(_NEWTON_STEPS):
        log_total = np.logaddexp(0, log_u)
        slope = 1 + (ell - 1) * np.exp(log_u - log_total)
        step = (log_u + (ell - 1) * log_total - target) / slope
        log_u = log_u - step
        if np.all(np.abs(step) < 1e-9):
            break
    u = np.exp(np.minimum(log_u, 100.0))
    return np.where(fugacity > 0, u / (1 + ell * u), 0.0)


@formula
def compressibility(density: Value, ell: Value = 1, length_variance: Value = 0) -> Value:
    """Var(N)/L = ρ(1 − (ℓ−1)ρ)(1 − ℓρ) + ρ³Var(ℓ), for rods of independent lengths with mean ℓ.

    >>> compressibility("1/4", ell=3), compressibility("1/4", ell=3, length_variance=4)
    (Fraction(1, 32), Fraction(3, 32))
    """
    density, ell, variance = checked(density=density, ell=ell, length_variance=length_variance)
    empty = holes(density, ell)
    return density * (density + empty) * empty + density**3 * variance
