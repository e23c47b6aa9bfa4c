"""The density as a SymPy function of the fugacity, which has no form in radicals for most ℓ."""

from typing import Any

import mpmath
import sympy

_GUARD_BITS = 30
# Beyond this degree, the search for a rational root takes minutes.
_HIGHEST_DEGREE = 1000


class RodDensity(sympy.Function):
    """ρ(z, ℓ), the root in [0, 1/ℓ) of z(1 − ℓρ)^ℓ = ρ(1 − (ℓ−1)ρ)^(ℓ−1)."""

    @classmethod
    def eval(cls, z: Any, ell: Any) -> Any:
        if z.is_zero:
            return sympy.S.Zero
        if ell == 1:
            return z / (1 + z)
        if ell == 2:
            return (1 - 1 / sympy.sqrt(1 + 4 * z)) / 2
        if z.is_Rational and ell.is_Integer and z > 0 and ell <= _HIGHEST_DEGREE:
            u = sympy.Dummy()
            for root in sympy.Poly(u * (1 + u) ** (ell - 1) - z, u).ground_roots():
                if root > 0:
                    return root / (1 + ell * root)
        return None

    def fdiff(self, argindex: int = 1) -> Any:
        z, ell = self.args
        empty = 1 - ell * self
        by_fugacity = empty ** (ell + 1) / (self + empty) ** (ell - 2)
        if argindex == 1:
            return by_fugacity
        return -(self**2) - z * by_fugacity * sympy.log(1 + self / empty)

    def _eval_evalf(self, prec: int) -> Any:
        if self.free_symbols:
            return None
        # A context of its own, since mpmath's usual one is shared with the user and other threads.
        mp = mpmath.MPContext()
        mp.prec = prec + _GUARD_BITS
        z, ell = (mp.convert(argument._to_mpmath(mp.prec)) for argument in self.args)
        target = mp.log(z)
        log_u = mp.findroot(
            lambda x: x + (ell - 1) * mp.log1p(mp.exp(x)) - target,
            target,
            solver="newton",
            maxsteps=200,
        )
        return sympy.Expr._from_mpmath(1 / (ell + mp.exp(-log_u)), prec)
