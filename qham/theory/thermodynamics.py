"""The stationary infinite system. `density` is ρ = N/L; `ell` may be a mean length."""

from __future__ import annotations

import math
import numbers
import sys
from fractions import Fraction

import numpy as np

from qham.arguments import as_float, as_floats, is_symbolic
from qham.errors import ConvergenceError
from qham.theory.values import Value, checked, formula, is_inexact, require_digits, require_positive

# Far from the root, a step lowers ln u by about 1, and ln u is above −750.
_NEWTON_STEPS = 800


@formula
def coverage_density(density: Value, ell: Value = 1) -> Value:
    """ℓρ, the fraction of sites that rods cover."""
    density, ell = checked(density=density, ell=ell)
    return ell * density


@formula
def hole_density(density: Value, ell: Value = 1) -> Value:
    """1 − ℓρ, the fraction of sites that are empty."""
    return checked(density=density, ell=ell).holes()


@formula
def effective_density(density: Value, ell: Value = 1) -> Value:
    """χ = ρ/(1 − (ℓ−1)ρ): the density of the ASEP that is left when each rod shrinks to a site.

    >>> effective_density("1/4", ell=3)
    Fraction(1, 2)
    """
    density, _ = given = checked(density=density, ell=ell)
    return density / (density + given.holes())


@formula
def fugacity(density: Value, ell: Value = 1) -> Value:
    """z = ρ(1 − (ℓ−1)ρ)^(ℓ−1)/(1 − ℓρ)^ℓ, the weight of a rod that gives this density.

    >>> fugacity("1/4", ell=2)
    Fraction(3, 4)
    """
    density, ell = given = checked(density=density, ell=ell)
    empty = given.holes()
    require_positive("1 - ell * density", empty, "a full lattice has infinite fugacity")
    u = density / empty
    if is_inexact(u) or (isinstance(ell, Fraction) and ell.denominator > 1):
        # The power of a rounded 1 + u would be off by ℓ roundings.
        u, power = (x if is_inexact(x) else as_float("the fugacity", x) for x in (u, ell - 1))
        return u * np.exp(power * np.log1p(u))
    if all(isinstance(x, numbers.Rational) for x in (u, ell)):
        digits = min(int(ell) - 1, sys.maxsize) * math.log10(u.numerator + u.denominator)
        require_digits(digits, "the exact fugacity", "give the density as a float")
    return u * (1 + u) ** (ell - 1)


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
    fugacity, ell = as_floats("fugacity", fugacity), as_floats("ell", ell)
    # With u = ρ/(1 − ℓρ), z = u(1 + u)^(ℓ−1). Its logarithm is convex and rising in ln u, so
    # Newton's method descends to the root from u = z. As f″ ≤ f′, a step δ leaves less than δ².
    target = np.log(np.where(fugacity > 0, fugacity, 1.0))
    log_u = target
    for _ in range(_NEWTON_STEPS):
        log_total = np.logaddexp(0, log_u)
        slope = 1 + (ell - 1) * np.exp(log_u - log_total)
        step = (log_u + (ell - 1) * log_total - target) / slope
        log_u = log_u - step
        if np.all(np.abs(step) < 1e-9):
            break
    else:
        raise ConvergenceError("Newton's method did not find the density; give SymPy numbers")
    u = np.exp(np.minimum(log_u, 100.0))
    return np.where(fugacity > 0, u / (1 + ell * u), 0.0)


@formula
def compressibility(density: Value, ell: Value = 1, length_variance: Value = 0) -> Value:
    """Var(N)/L = ρ(1 − (ℓ−1)ρ)(1 − ℓρ) + ρ³Var(ℓ), for rods of independent lengths with mean ℓ.

    >>> compressibility("1/4", ell=3), compressibility("1/4", ell=3, length_variance=4)
    (Fraction(1, 32), Fraction(3, 32))
    """
    given = checked(density=density, ell=ell, length_variance=length_variance)
    (density, _, variance), empty = given, given.holes()
    return density * (density + empty) * empty + density**3 * variance
