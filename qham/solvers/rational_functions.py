"""Rational functions on FLINT's polynomials, and the way from SymPy to them and back."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cmp_to_key, reduce
from operator import mul
from typing import NamedTuple

import sympy
from flint import fmpq, fmpz_mpoly, fmpz_mpoly_ctx, fmpz_poly


class Ratio:
    """A quotient of polynomials in lowest terms, whose denominator leads with a positive term."""

    __slots__ = ("bottom", "top")

    def __init__(self, top: fmpz_mpoly, bottom: fmpz_mpoly) -> None:
        """The two must have no common factor; `reduced` removes one."""
        if not bottom:
            raise ZeroDivisionError("a rational function was divided by zero")
        flip = bottom.leading_coefficient() < 0
        self.top, self.bottom = (-top, -bottom) if flip else (top, bottom)

    @classmethod
    def reduced(cls, top: fmpz_mpoly, bottom: fmpz_mpoly) -> Ratio:
        common = top.gcd(bottom)
        return cls(top / common, bottom / common)

    @classmethod
    def whole(cls, polynomial: fmpz_mpoly) -> Ratio:
        return cls(polynomial, polynomial.context().constant(1))

    def __bool__(self) -> bool:
        return bool(self.top)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ratio) and (self.top, self.bottom) == (other.top, other.bottom)

    def __add__(self, other: Ratio) -> Ratio:
        if not (self and other):
            return self or other
        shared = self.bottom.gcd(other.bottom)
        own, others = self.bottom / shared, other.bottom / shared
        top = self.top * others + other.top * own
        # Only the shared part of the denominators can cancel.
        common = top.gcd(shared)
        return Ratio(top / common, own * (other.bottom / common))

    def __sub__(self, other: Ratio) -> Ratio:
        return self + Ratio(-other.top, other.bottom)

    def __mul__(self, other: Ratio) -> Ratio:
        first, second = self.top.gcd(other.bottom), other.top.gcd(self.bottom)
        return Ratio(
            (self.top / first) * (other.top / second),
            (self.bottom / second) * (other.bottom / first),
        )

    def __rmul__(self, integer: int) -> Ratio:
        return self * Ratio.whole(self.top.context().constant(integer))

    def __truediv__(self, other: Ratio) -> Ratio:
        return self * other**-1

    def __pow__(self, exponent: int) -> Ratio:
        top, bottom = (self.top, self.bottom) if exponent >= 0 else (self.bottom, self.top)
        return Ratio(top ** abs(exponent), bottom ** abs(exponent))


class Line:
    """Rates and increments that depend on one variable, or on two only by a ratio and a scale.

    The second variable is then set to 1. The scale of the rates carries over to every cumulant.
    """

    def __init__(self, rates: Sequence[Ratio], steps: Sequence[Ratio]) -> None:
        self._context = rates[0].top.context()
        scales = {_scale(rate) for rate in rates if rate}
        self._scale = scales.pop() if len(scales) == 1 else None
        self.exists = self._context.nvars() == 1 or (
            self._context.nvars() == 2
            and self._scale is not None
            and all(_scale(step) == 0 for step in steps if step)
        )

    def value(self, ratio: Ratio, point: int) -> fmpq:
        values = (point, 1)[: self._context.nvars()]
        return fmpq(ratio.top(*values), ratio.bottom(*values))

    def cumulant(self, top: fmpz_poly, bottom: fmpz_poly) -> Ratio:
        """The cumulant rate that is top/bottom along the line."""
        ratio = Ratio.reduced(self._lifted(top), self._lifted(bottom))
        if self._context.nvars() == 1:
            return ratio
        missing = self._scale + bottom.degree() - top.degree()
        return ratio * Ratio.whole(self._context.gen(1)) ** missing

    def _lifted(self, polynomial: fmpz_poly) -> fmpz_mpoly:
        count, degree = self._context.nvars(), polynomial.degree()
        terms = enumerate(polynomial.coeffs())
        return self._context.from_dict({(n, degree - n)[:count]: c for n, c in terms if c})


def _scale(ratio: Ratio) -> int | None:
    """The degree of a homogeneous function."""
    tops, bottoms = ({int(sum(m)) for m in part.monoms()} for part in (ratio.top, ratio.bottom))
    return tops.pop() - bottoms.pop() if len(tops) == len(bottoms) == 1 else None


class _Power(NamedTuple):
    """base^exponent, left unevaluated so that its roots keep their usual form."""

    base: sympy.Expr
    exponent: sympy.Expr

    @property
    def is_integer(self) -> bool:
        return bool(self.base.is_Integer and self.exponent == 1)


class FunctionField:
    """The rational functions of whatever some expressions are built from.

    Each symbol, radical or function value is a variable. Powers of one base share a variable, as
    exp(E/2) and exp(−E) do. Any other relation is unknown to the field, which is safe: an identity
    between rational functions holds for related values too.
    """

    def __init__(self, expressions: Sequence[sympy.Expr]) -> None:
        self._roots: dict[_Power, int] = defaultdict(lambda: 1)
        for expression in set(expressions):
            for base, exponent in _powers(expression):
                self._roots[base] = math.lcm(self._roots[base], exponent.q)
        self._bases = sorted(self._roots, key=sympy.default_sort_key)
        self._values = [key.base ** (key.exponent / self._roots[key]) for key in self._bases]
        self._context = fmpz_mpoly_ctx.get(("x", max(1, len(self._bases))), "lex")
        self._variables = dict(zip(self._bases, self._context.gens(), strict=False))
        self._factored: dict[str, sympy.Expr] = {}
        self.one = Ratio.whole(self._context.constant(1))

    def element(self, expression: sympy.Expr) -> Ratio:
        """One of the expressions that the field was made for."""
        if expression.is_Rational:
            return Ratio(*map(self._context.constant, (expression.p, expression.q)))
        if expression.is_Add:
            return sum(map(self.element, expression.args), 0 * self.one)
        if expression.is_Mul:
            return reduce(mul, map(self.element, expression.args))
        if expression.is_Pow and expression.exp.is_Integer:
            return self.element(expression.base) ** int(expression.exp)
        powers = (
            Ratio.whole(self._variables[base]) ** int(exponent * self._roots[base])
            for base, exponent in _powers(expression)
        )
        return reduce(mul, powers)

    def expression(self, ratio: Ratio) -> sympy.Expr:
        """A rational function as a product of irreducible factors."""
        top, bottom = ratio.top, ratio.bottom
        for base, variable in self._variables.items():
            if base.is_integer:
                relation = variable ** self._roots[base] - int(base.base)
                top, bottom = top % relation, bottom % relation
                if self._roots[base] == 2 and (odd := bottom.derivative(self._bases.index(base))):
                    top, bottom = self._without_root(top, bottom, odd * variable, relation)
        ratio = Ratio.reduced(top, bottom)
        return sympy.Mul(*self._factors(ratio.top, 1), *self._factors(ratio.bottom, -1))

    def _without_root(
        self, top: fmpz_mpoly, bottom: fmpz_mpoly, odd: fmpz_mpoly, relation: fmpz_mpoly
    ) -> tuple[fmpz_mpoly, fmpz_mpoly]:
        """Clear a square root from a denominator that is a number, as one would by hand."""
        degrees = zip(self._bases, bottom.degrees(), strict=True)
        if any(degree > 0 and not base.is_integer for base, degree in degrees):
            return top, bottom
        conjugate = bottom - 2 * odd
        # With related roots, such as those of 2, 3 and 6, the conjugate may stand for zero.
        if self._sum(conjugate).is_zero is not False:
            return top, bottom
        return top * conjugate % relation, bottom * conjugate % relation

    def _factors(self, polynomial: fmpz_mpoly, sign: int) -> list[sympy.Expr]:
        content, factors = polynomial.factor()
        powers = [self._sum(factor) ** (sign * int(power)) for factor, power in factors]
        return [sympy.Integer(int(content)) ** sign, *powers]

    def _sum(self, polynomial: fmpz_mpoly) -> sympy.Expr:
        """Kept, because all the entries of a stationary vector share one long denominator."""
        key = str(polynomial)
        if key not in self._factored:
            self._factored[key] = sympy.Add(*self._terms(polynomial))
        return self._factored[key]

    def _terms(self, polynomial: fmpz_mpoly) -> Iterator[sympy.Expr]:
        monomials = [[(i, int(n)) for i, n in enumerate(m) if n] for m in polynomial.monoms()]
        powers = {(i, n): self._values[i] ** n for i, n in set().union(*monomials)}
        place_of = cmp_to_key(sympy.Basic.compare)
        order = sorted(powers, key=lambda key: place_of(powers[key]))
        rank = {key: place for place, key in enumerate(order)}
        # Powers of distinct symbols, in SymPy's own order, need none of its slow simplification.
        plain = all(value.is_Symbol for value in self._values)
        for monomial, coefficient in zip(monomials, polynomial.coeffs(), strict=True):
            factors = [powers[key] for key in sorted(monomial, key=rank.__getitem__)]
            number = [sympy.Integer(int(coefficient))] if coefficient != 1 else []
            yield sympy.Mul(*number, *factors, evaluate=not plain)


def _powers(expression: sympy.Expr) -> Iterator[tuple[_Power, sympy.Rational]]:
    """The bases, each with a rational exponent, that arithmetic joins into the expression."""
    if expression.is_Add or expression.is_Mul:
        for argument in expression.args:
            yield from _powers(argument)
    elif expression.is_Pow and expression.exp.is_Integer:
        yield from _powers(expression.base)
    elif not expression.is_Rational:
        base, exponent = expression.as_base_exp()
        for term in sympy.Add.make_args(sympy.expand_mul(exponent)):
            multiple, rest = term.as_coeff_Mul(rational=True)
            yield _Power(base, rest), multiple
