"""Rational functions on FLINT's polynomials, and the way from SymPy to them and back."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cmp_to_key, reduce
from operator import mul
from typing import NamedTuple

import sympy
from flint import fmpz_mpoly, fmpz_mpoly_ctx

from qham.expressions import witnesses

# A common divisor takes work that grows with the degree, however few the terms are.
_HIGHEST_REDUCED_DEGREE = 1000


class Ratio:
    """A quotient of polynomials in lowest terms, whose denominator leads with a positive term."""

    __slots__ = ("bottom", "top")

    gcd = staticmethod(fmpz_mpoly.gcd)

    def __init__(self, top: fmpz_mpoly, bottom: fmpz_mpoly) -> None:
        """The two must have no common factor; `reduced` removes one."""
        if not bottom:
            raise ZeroDivisionError("a rational function was divided by zero")
        flip = bottom.leading_coefficient() < 0
        self.top, self.bottom = (-top, -bottom) if flip else (top, bottom)

    @classmethod
    def reduced(cls, top: fmpz_mpoly, bottom: fmpz_mpoly) -> Ratio:
        common = cls.gcd(top, bottom)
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
        shared = self.gcd(self.bottom, other.bottom)
        own, others = self.bottom / shared, other.bottom / shared
        top = self.top * others + other.top * own
        # Only the shared part of the denominators can cancel.
        common = self.gcd(top, shared)
        return type(self)(top / common, own * (other.bottom / common))

    def __sub__(self, other: Ratio) -> Ratio:
        return self + Ratio(-other.top, other.bottom)

    def __mul__(self, other: Ratio) -> Ratio:
        first, second = self.gcd(self.top, other.bottom), self.gcd(other.top, self.bottom)
        return type(self)(
            (self.top / first) * (other.top / second),
            (self.bottom / second) * (other.bottom / first),
        )

    def __rmul__(self, integer: int) -> Ratio:
        return self * Ratio.whole(self.top.context().constant(integer))

    def __truediv__(self, other: Ratio) -> Ratio:
        return self * other**-1

    def __pow__(self, exponent: int) -> Ratio:
        top, bottom = (self.top, self.bottom) if exponent >= 0 else (self.bottom, self.top)
        return type(self)(top ** abs(exponent), bottom ** abs(exponent))


class _Unreduced(Ratio):
    """A quotient that cancels only monomials and equal parts, and so may have any degree."""

    __slots__ = ()

    @staticmethod
    def gcd(first: fmpz_mpoly, second: fmpz_mpoly) -> fmpz_mpoly:
        if first == second or not (first and second):
            return first or second
        return first.term_content().gcd(second.term_content())


class Power(NamedTuple):
    """base^exponent, left unevaluated so that its roots keep their usual form."""

    base: sympy.Expr
    exponent: sympy.Expr

    @property
    def is_integer(self) -> bool:
        return bool(self.base.is_Integer and self.exponent == 1)


class FunctionField:
    """The rational functions of whatever some expressions are built from.

    Each symbol, radical or function value is a variable. Powers of one base share a variable, as
    exp(E/2) and exp(−E) do. Any other relation is unknown to the field. An identity between
    rational functions holds for related values too, but an element other than 0 may stand for 0.

    If not `always_reduce`, results of a high degree are neither in lowest terms nor factored. That
    happens with exp(0.123456·E) beside exp(E).
    """

    def __init__(self, expressions: Sequence[sympy.Expr], always_reduce: bool = True) -> None:
        self.roots: dict[Power, int] = defaultdict(lambda: 1)
        powers = {power for expression in set(expressions) for power in powers_in(expression)}
        for base, exponent in powers:
            self.roots[base] = math.lcm(self.roots[base], exponent.q)
        degree = max((abs(exponent) * self.roots[base] for base, exponent in powers), default=0)
        self._kind = Ratio if always_reduce or degree <= _HIGHEST_REDUCED_DEGREE else _Unreduced
        self.bases = sorted(self.roots, key=sympy.default_sort_key)
        self.values = [key.base ** (key.exponent / self.roots[key]) for key in self.bases]
        self._context = fmpz_mpoly_ctx.get(("x", max(1, len(self.bases))), "lex")
        self.variables = dict(zip(self.bases, self._context.gens(), strict=False))
        self._factored: dict[str, sympy.Expr] = {}
        self.one = self._kind.whole(self._context.constant(1))

    def element(self, expression: sympy.Expr) -> Ratio:
        """One of the expressions that the field was made for."""
        if expression.is_Rational:
            return self._kind(*map(self._context.constant, (expression.p, expression.q)))
        if expression.is_Add:
            return sum(map(self.element, expression.args), 0 * self.one)
        if expression.is_Mul:
            return reduce(mul, map(self.element, expression.args))
        if expression.is_Pow and expression.exp.is_Integer:
            return self.element(expression.base) ** int(expression.exp)
        powers = (
            self._kind.whole(self.variables[base]) ** int(exponent * self.roots[base])
            for base, exponent in powers_in(expression)
        )
        return reduce(mul, powers)

    def expression(self, ratio: Ratio) -> sympy.Expr:
        """A rational function as a product of irreducible factors."""
        top, bottom = ratio.top, ratio.bottom
        for base, variable in self.variables.items():
            if base.is_integer:
                relation = variable ** self.roots[base] - int(base.base)
                top, bottom = top % relation, bottom % relation
                if self.roots[base] == 2 and (odd := bottom.derivative(self.bases.index(base))):
                    top, bottom = self._without_root(top, bottom, odd * variable, relation)
        ratio = self._kind.reduced(top, bottom)
        return sympy.Mul(*self._factors(ratio.top, 1), *self._factors(ratio.bottom, -1))

    def _without_root(
        self, top: fmpz_mpoly, bottom: fmpz_mpoly, odd: fmpz_mpoly, relation: fmpz_mpoly
    ) -> tuple[fmpz_mpoly, fmpz_mpoly]:
        """Clear a square root from a denominator that is a number, as one would by hand."""
        degrees = zip(self.bases, bottom.degrees(), strict=True)
        if any(degree > 0 and not base.is_integer for base, degree in degrees):
            return top, bottom
        conjugate = bottom - 2 * odd
        # With related roots, such as those of 2, 3 and 6, the conjugate may stand for zero.
        if witnesses.search(number := self.polynomial(conjugate), number, ()) is None:
            return top, bottom
        return top * conjugate % relation, bottom * conjugate % relation

    def _factors(self, polynomial: fmpz_mpoly, sign: int) -> list[sympy.Expr]:
        if self._kind is _Unreduced:
            return [self.polynomial(polynomial) ** sign]
        content, factors = polynomial.factor()
        powers = [self.polynomial(factor) ** (sign * int(power)) for factor, power in factors]
        return [sympy.Integer(int(content)) ** sign, *powers]

    def polynomial(self, polynomial: fmpz_mpoly) -> sympy.Expr:
        """As a sum. It is kept, because a stationary vector's entries share one denominator."""
        key = str(polynomial)
        if key not in self._factored:
            self._factored[key] = sympy.Add(*self._terms(polynomial))
        return self._factored[key]

    def _terms(self, polynomial: fmpz_mpoly) -> Iterator[sympy.Expr]:
        monomials = [[(i, int(n)) for i, n in enumerate(m) if n] for m in polynomial.monoms()]
        powers = {(i, n): self.values[i] ** n for i, n in set().union(*monomials)}
        place_of = cmp_to_key(sympy.Basic.compare)
        order = sorted(powers, key=lambda key: place_of(powers[key]))
        rank = {key: place for place, key in enumerate(order)}
        # Powers of distinct symbols, in SymPy's own order, need none of its slow simplification.
        plain = all(value.is_Symbol for value in self.values)
        for monomial, coefficient in zip(monomials, polynomial.coeffs(), strict=True):
            factors = [powers[key] for key in sorted(monomial, key=rank.__getitem__)]
            number = [sympy.Integer(int(coefficient))] if coefficient != 1 else []
            yield sympy.Mul(*number, *factors, evaluate=not plain)


def powers_in(expression: sympy.Expr) -> Iterator[tuple[Power, sympy.Rational]]:
    """The bases, each with a rational exponent, that arithmetic joins into the expression."""
    if expression.is_Add or expression.is_Mul:
        for argument in expression.args:
            yield from powers_in(argument)
    elif expression.is_Pow and expression.exp.is_Integer:
        yield from powers_in(expression.base)
    elif not expression.is_Rational:
        base, exponent = expression.as_base_exp()
        for term in sympy.Add.make_args(sympy.expand_mul(exponent)):
            multiple, rest = term.as_coeff_Mul(rational=True)
            yield Power(base, rest), multiple
