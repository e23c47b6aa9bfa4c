"""Section 4.1 and the summary: the hydrodynamic equation and its current.

The equation that the library derives by a change of coordinates is held against the printed forms,
against the generator, and against a simulation.
"""

from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from qham.analysis.simulation import step
from qham.theory import transport
from qham.theory.equation import HydrodynamicEquation, hydrodynamic_equation
from qham.theory.finite_volume import solve_hydrodynamics
from qham.verify.checks import Erratum, Finding, claim
from qham.verify.distances import exact_distance
from qham.verify.settings import LEFT, RIGHT, P, Q
from qham.verify.tracer import infinite_ring_velocity

_B, _S = P - Q, (P + Q) / 2
_RHO = sympy.Symbol("rho", positive=True)
# Rods and holes, by rising density.
_FILLINGS = ((1, 2), (1, 1), (2, 1))
# In ℓρ: five standard errors of the simulation, and the terms that the equation leaves out.
_SAMPLING = 0.02


@claim("4.1", "∂c/∂t = B ∂z/∂y + S ∂²z/∂y², with B = p − q and S = (p + q)/2")
def _zero_range_equation(ell: int) -> Finding:
    equation = hydrodynamic_equation(ell).zrp_equation
    c = equation.lhs.expr
    z, y = c / (1 + c), c.args[0]
    expected = _B * z.diff(y) + _S * z.diff(y, 2)
    return Finding("any rates", exact_distance(equation.rhs.doit(), expected))


@claim("4.1", "∂ρ/∂t = −B ∂[χ(1 − ℓρ)]/∂x + S ∂²χ/∂x², with χ = ρ/(1 − (ℓ−1)ρ)")
def _equation(ell: int) -> Finding:
    length = sympy.Symbol("ell", positive=True)
    derived = hydrodynamic_equation(length)
    rho, x, chi = derived.density, derived.x, _chi(derived.density, length)
    expected = -_B * (chi * (1 - length * rho)).diff(x) + _S * chi.diff(x, 2)
    return Finding("any ℓ, any rates", exact_distance(derived.equation.rhs, expected))


@claim("4.1", "for ℓ = 1, ∂ρ/∂t = −B ∂[ρ(1 − ρ)]/∂x + S ∂²ρ/∂x²")
def _burgers(ell: int) -> Finding:
    derived = hydrodynamic_equation(1)
    rho, x = derived.density, derived.x
    expected = -_B * (rho * (1 - rho)).diff(x) + _S * rho.diff(x, 2)
    return Finding("ℓ=1, any rates", exact_distance(derived.equation.rhs, expected))


@claim(
    "4.1",
    "∂ρ/∂t = −B ∂[vρ]/∂x − S ∂²v/∂x², with v = 1 − χ",
    Erratum(7, "with the tagged rod's v = (p−q)(1 − χ)"),
)
def _velocity_form(ell: int) -> Finding:
    derived = hydrodynamic_equation(ell)
    rho, x = derived.density, derived.x
    mended, printed = (
        exact_distance(derived.equation.rhs, -_B * (v * rho).diff(x) - _S * v.diff(x, 2))
        for v in (1 - _chi(rho, ell), transport.velocity(_RHO, ell, P, Q).subs(_RHO, rho))
    )
    return Finding(f"ℓ={ell}, any rates", mended, printed=printed)


@claim("4.1", "the hydrodynamic current is ρv, with the generator's v as L → ∞")
def _current(ell: int) -> Finding:
    densities, currents = _generator_currents(ell)
    j = _uniform_current(hydrodynamic_equation(ell, RIGHT, LEFT))
    residual = exact_distance([j.subs(_RHO, rho) for rho in densities], currents)
    return Finding(f"three densities, ℓ={ell}, p={RIGHT} q={LEFT}", residual)


@claim("4.1", "rods that start from a step follow the equation")
def _simulated_step(ell: int) -> Finding:
    return _step(ell, f"ℓ={ell}")


@claim("6", "well mixed lengths follow the equation of their mean")
def _simulated_mixture(ell: int) -> Finding:
    return _step(ell + 0.5, f"lengths {ell} and {ell + 1}")


@claim("6", "the current is concave for p > q: j″ = −2(p−q)/(1 − (ℓ−1)ρ)³", Erratum(14, "convex"))
def _curvature(ell: int) -> Finding:
    j = _uniform_current(hydrodynamic_equation(ell))
    mended = exact_distance(j.diff(_RHO, 2), -2 * _B / (1 - (ell - 1) * _RHO) ** 3)
    densities, currents = _generator_currents(ell)
    slopes = np.diff(currents) / np.diff(densities)
    # The slope of a convex current never falls.
    return Finding(f"ℓ={ell}", mended, printed=max(0.0, float(slopes[0] - slopes[1])))


@claim("6", "the current peaks where rods cover √ℓ/(1 + √ℓ) of the sites: half only for ℓ = 1")
def _asymmetry(ell: int) -> Finding:
    length = sympy.Symbol("root", positive=True) ** 2
    j = _uniform_current(hydrodynamic_equation(length))
    peak = transport.density_at_maximal_current(length)
    found = [j.diff(_RHO).subs(_RHO, peak), j.subs(_RHO, peak)]
    return Finding(
        "any ℓ, any rates", exact_distance(found, [0, transport.maximal_current(length, P, Q)])
    )


def _chi(rho: Any, ell: Any) -> sympy.Expr:
    return rho / (1 - (ell - 1) * rho)


def _uniform_current(derived: HydrodynamicEquation) -> sympy.Expr:
    return derived.current.subs(derived.density, _RHO).doit()


def _generator_currents(ell: int) -> tuple[list[Any], list[Any]]:
    densities = [Fraction(N, ell * N + M) for N, M in _FILLINGS]
    speeds = (infinite_ring_velocity(ell, N, M) for N, M in _FILLINGS)
    return densities, [rho * v for rho, v in zip(densities, speeds, strict=True)]


def _step(ell: float, lengths: str) -> Finding:
    t, p, q, left, right = 200, 1, 0.8, 0.7 / ell, 0.2 / ell
    width, bins = round(8 * ell), 6
    window = range(-bins * width, bins * width, width)
    simulated, _ = step.simulate_step(window, t, left, right, ell, p, q, runs=1500)
    x = np.arange(3 * window.start, 3 * window.stop) + 0.5
    solved = solve_hydrodynamics(np.where(x < 0, left, right), t, ell, p, q, x=x, boundary="fixed")
    means = solved.density.reshape(-1, width).mean(axis=1)[2 * bins : 4 * bins]
    residual = ell * float(np.abs(simulated.value - means).max())
    return Finding(f"simulated, {lengths}, p={p} q={q}, t={t}", residual, _SAMPLING)
