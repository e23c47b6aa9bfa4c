"""Motion among infinitely many rods. `density` is ρ = N/L; `ell` may be a mean length."""

from __future__ import annotations

import math

from qham.arguments import is_symbolic
from qham.theory.values import Value, checked, formula, require_positive, sqrt


@formula
def velocity(density: Value, ell: Value = 1, p: Value = 1, q: Value = 0) -> Value:
    """v = (p−q)(1 − ℓρ)/(1 − (ℓ−1)ρ), the mean velocity of a rod.

    >>> velocity("1/3", ell=2, p="7/10", q="3/10")
    Fraction(1, 5)
    >>> velocity([0, 0.25, 0.5], ell=2).round(3)
    array([1.   , 0.667, 0.   ])
    """
    given = checked(density=density, ell=ell, p=p, q=q)
    density, empty = given[0], given.holes()
    return given.bias() * (empty / (density + empty))


@formula
def current(density: Value, ell: Value = 1, p: Value = 1, q: Value = 0) -> Value:
    """j = ρv, the rods that cross a bond in unit time. It is concave in ρ for p > q.

    >>> current("1/6", ell=4)
    Fraction(1, 9)
    """
    return checked(density=density, ell=ell, p=p, q=q)[0] * velocity(density, ell, p, q)


@formula
def wave_speed(density: Value, ell: Value = 1, p: Value = 1, q: Value = 0) -> Value:
    """dj/dρ, the speed at which a small change of density travels."""
    density, ell, _, _ = given = checked(density=density, ell=ell, p=p, q=q)
    empty = given.holes()
    return given.bias() * (empty**2 - ell * density**2) / (density + empty) ** 2


@formula
def maximal_current(ell: Value = 1, p: Value = 1, q: Value = 0) -> Value:
    """(p−q)/(1 + √ℓ)², the current of greatest size.

    >>> maximal_current(ell=1)
    0.25
    """
    given = checked(ell=ell, p=p, q=q)
    return given.bias() / (1 + sqrt(given[0])) ** 2


@formula
def density_at_maximal_current(ell: Value = 1) -> Value:
    """1/(ℓ + √ℓ), where the current peaks."""
    (ell,) = checked(ell=ell)
    return 1 / (ell + sqrt(ell))


@formula
def single_file_variance(density: Value, t: Value, ell: Value = 1, p: Value = 1) -> Value:
    """Var x = 2c√(pt/π) of a tagged rod at large t, for p = q and a stationary start.

    c = 1/ρ − ℓ is the mean gap. Evenly spaced rods have a variance smaller by √2.

    >>> round(single_file_variance(0.5, t=400, p=0.5), 2)
    15.96
    """
    density, t, _, p = given = checked(density=density, t=t, ell=ell, p=p)
    require_positive("density", density, "a lone rod diffuses normally, with Var x = 2pt")
    if is_symbolic(t):
        from sympy import pi

        root = sqrt(p * t / pi)
    else:
        # In floats, pt may be out of range where its root is not.
        root = sqrt(p) * sqrt(t) / sqrt(math.pi)
    return 2 * given.holes() / density * root


@formula
def single_file_diffusion(density: Value, t: Value, ell: Value = 1, p: Value = 1) -> Value:
    """D(t) = d Var(x)/dt = c√(p/(πt)), with no factor ½; see `single_file_variance`."""
    time = checked(density=density, t=t, ell=ell, p=p)[1]
    require_positive("t", time, "the single-file law holds for large times")
    return single_file_variance(density, t, ell, p) / (2 * time)
