"""The hydrodynamic equation of rods, derived from that of their gaps."""

from dataclasses import dataclass
from typing import Any

import sympy

from qham.arguments import as_number, to_sympy
from qham.runtime.precision import one_thread_at_a_time
from qham.runtime.progress import with_progress
from qham.theory.values import Value, checked


@dataclass(frozen=True)
class HydrodynamicEquation:
    """`equation` gives ∂ρ/∂t for `density` = ρ(x, t), and equals −∂`current`/∂x.

    `zrp_equation` is the equation for the gaps c(y, t) from which it was derived.
    """

    equation: sympy.Eq
    current: sympy.Expr
    zrp_equation: sympy.Eq
    density: sympy.Expr
    x: sympy.Symbol
    t: sympy.Symbol

    @one_thread_at_a_time()
    def __repr__(self) -> str:
        return f"HydrodynamicEquation({self.equation.lhs} = {self.equation.rhs})"

    @one_thread_at_a_time()
    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {sympy.latex(self.equation)}$"


@with_progress
@one_thread_at_a_time()
def hydrodynamic_equation(
    ell: Value = None, p: Value = None, q: Value = None
) -> HydrodynamicEquation:
    """Derive the equation for ρ(x, t), in lattice units. What is left out is a positive symbol.

    The ZRP's master equation is expanded to second order, closed by z = c/(1 + c), and carried from
    the rod's label y to its position x.

    >>> hydrodynamic_equation(ell=1, p=1, q=1).equation
    Eq(Derivative(rho(x, t), t), Derivative(rho(x, t), (x, 2)))
    """
    given = {"ell": ell, "p": p, "q": q}
    ell, p, q = checked(**{name: _or_symbol(name, value) for name, value in given.items()})
    x, y, t = sympy.symbols("x y t", real=True)
    c, rho = sympy.Function("c")(y, t), sympy.Function("rho")(x, t)
    z = sympy.Function("z")(y)
    gap_change = _expanded_master_equation(z, y, p, q)
    # x is the integral of c + ℓ over y, so a rod's velocity is the integral of ∂c/∂t.
    rod_velocity = sum(sympy.integrate(term, y) for term in sympy.Add.make_args(gap_change))

    gap = 1 / rho - ell

    def at_position(expression: Any) -> Any:
        """In terms of ρ(x, t), with ∂/∂y = (∂x/∂y) ∂/∂x."""
        values = [sympy.cancel(gap / (1 + gap))]
        for _ in range(2):
            values.append(sympy.factor((gap + ell) * values[-1].diff(x)))
        return expression.xreplace({z.diff(y, n): value for n, value in enumerate(values)})

    velocity = at_position(rod_velocity)
    # At a fixed label, ∂c/∂t is taken along the rod's path.
    (density_change,) = sympy.solve(
        gap.diff(t) + velocity * gap.diff(x) - at_position(gap_change),
        rho.diff(t),
        simplify=False,
        check=False,
    )
    return HydrodynamicEquation(
        equation=sympy.Eq(rho.diff(t), _by_gradients(density_change, rho, x)),
        current=_by_gradients(rho * velocity, rho, x),
        zrp_equation=sympy.Eq(c.diff(t), gap_change.xreplace({z: c / (1 + c)})),
        density=rho,
        x=x,
        t=t,
    )


def _or_symbol(name: str, value: Value) -> Any:
    return sympy.Symbol(name, positive=True) if value is None else to_sympy(as_number(name, value))


def _expanded_master_equation(z: Any, y: Any, p: Any, q: Any) -> Any:
    """∂c/∂t = q z(y−1) + p z(y+1) − (p+q) z(y), where z is the chance that a gap is open."""

    def shifted(by: int) -> Any:
        return sum(z.diff(y, n) * by**n / sympy.factorial(n) for n in range(3))

    change = sympy.expand(q * shifted(-1) + p * shifted(1) - (p + q) * z)
    return sympy.collect(change, [z.diff(y, 2), z.diff(y)], sympy.factor, exact=True)


def _by_gradients(expression: Any, rho: Any, x: Any) -> Any:
    """A polynomial in the derivatives of ρ, with factored coefficients."""
    plain = {rho.diff(x, n): sympy.Dummy() for n in range(3)}
    polynomial = sympy.Poly(sympy.together(expression.xreplace(plain)), *list(plain.values())[1:])
    back = {dummy: derivative for derivative, dummy in plain.items()}
    slope, curvature = polynomial.gens
    terms = (sympy.factor(c) * slope**i * curvature**j for (i, j), c in polynomial.terms())
    return sympy.Add(*terms).xreplace(back)
