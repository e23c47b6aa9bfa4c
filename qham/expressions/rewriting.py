"""An expression in few kinds of function, so that equal things come to be written alike.

Circular and hyperbolic functions and symbolic powers become exponentials, and their inverses
logarithms. The arguments of all that remains are factored, and positive factors are taken out of
roots, logarithms and moduli. Each step holds on the principal branch, where the value is defined.
"""

import functools
from collections.abc import Callable
from typing import Any

import sympy
from sympy import I

from qham.expressions.rational_functions import FunctionField

#: |x| for a real x. SymPy would rewrite its own `Abs`, once x is in complex exponentials.
modulus = sympy.Function("modulus", nonnegative=True)

# Trial division up to here splits the logarithm of any integer that is typed by hand.
_LARGEST_FACTOR = 2**15

# As functions of z = exp(x), or of z = exp(i·x).
_HYPERBOLIC: dict[Any, Callable[[Any], Any]] = {
    sympy.exp: lambda z: z,
    sympy.sinh: lambda z: (z - 1 / z) / 2,
    sympy.cosh: lambda z: (z + 1 / z) / 2,
    sympy.tanh: lambda z: (z - 1 / z) / (z + 1 / z),
    sympy.coth: lambda z: (z + 1 / z) / (z - 1 / z),
    sympy.sech: lambda z: 2 / (z + 1 / z),
    sympy.csch: lambda z: 2 / (z - 1 / z),
}
_CIRCULAR: dict[Any, Callable[[Any], Any]] = {
    sympy.sin: lambda z: (z - 1 / z) / (2 * I),
    sympy.cos: _HYPERBOLIC[sympy.cosh],
    sympy.tan: lambda z: -I * _HYPERBOLIC[sympy.tanh](z),
    sympy.cot: lambda z: I * _HYPERBOLIC[sympy.coth](z),
    sympy.sec: _HYPERBOLIC[sympy.sech],
    sympy.csc: lambda z: I * _HYPERBOLIC[sympy.csch](z),
}
_INVERSES = sympy.asin, sympy.acos, sympy.atan, sympy.asinh, sympy.acosh, sympy.atanh

#: Pairs of a base that is not negative and a whole exponent.
Factors = list[tuple[Any, Any]]


@functools.lru_cache(maxsize=2**14)
def rewritten(value: Any) -> Any:
    """The same value. ZeroDivisionError means that it is defined nowhere."""
    kind, arguments = value.func, value.args
    if value.is_Add or value.is_Mul:
        return kind(*map(rewritten, arguments))
    if value.is_Pow:
        return _power(*arguments)
    if kind in _HYPERBOLIC:
        return _HYPERBOLIC[kind](_exponential(_canonical(*arguments)))
    if kind in _CIRCULAR:
        return _CIRCULAR[kind](_exponential(I * _canonical(*arguments)))
    if kind in _INVERSES:
        return rewritten(value.rewrite(sympy.log, deep=False))
    if kind is sympy.log:
        return _logarithm(*arguments)
    if kind is sympy.Abs:
        return _absolute(*arguments)
    if kind in (sympy.Max, sympy.Min):
        a, b = arguments[0], kind(*arguments[1:])
        gap = _real_modulus(_canonical(a - b))
        return (rewritten(a) + rewritten(b) + (gap if kind is sympy.Max else -gap)) / 2
    if value is sympy.GoldenRatio:
        return (1 + sympy.sqrt(5)) / 2
    if value.is_Function and all(isinstance(argument, sympy.Expr) for argument in arguments):
        return kind(*map(_canonical, arguments))
    return sympy.S.Zero if value.is_Symbol and value.is_zero else value


def _canonical(value: Any) -> Any:
    """Rewritten, and in lowest terms."""
    if (value := rewritten(value)).is_Atom:
        return value
    field = FunctionField([value], always_reduce=False)
    return field.expression(field.element(value))


def _exponential(exponent: Any) -> Any:
    terms = sympy.Add.make_args(sympy.expand(exponent, log=False, power_base=False))
    return sympy.Mul(*map(sympy.exp, terms))


def _power(base: Any, exponent: Any) -> Any:
    if exponent.is_Integer:
        return rewritten(base) ** exponent
    if (power := _canonical(exponent)).is_Rational:
        factors, rest = _split(_canonical(base))
        return sympy.Mul(*(factor ** (n * power) for factor, n in factors)) * rest**power
    if (whole := _canonical(base)) == 0:
        return whole**power
    if exponent.is_integer:
        # A whole power does not see which branch the logarithm takes.
        logs = (n * _logarithm(factor) for factor, n in _factors(whole))
        return _exponential(power * sympy.Add(*logs))
    return _exponential(power * _logarithm(base))


def _logarithm(value: Any) -> Any:
    factors, rest = _split(_canonical(value))
    total = sympy.log(rest)
    for factor, n in factors:
        if factor.is_Rational:
            primes = sympy.factorrat(factor, limit=_LARGEST_FACTOR).items()
            total += n * sympy.Add(*(count * sympy.log(prime) for prime, count in primes))
        elif factor.is_Pow and factor.exp.is_real and factor.base.is_positive:
            total += n * factor.exp * _logarithm(factor.base)
        else:
            total += n * sympy.log(factor)
    return total


def _absolute(value: Any) -> Any:
    if value.is_real:
        return _real_modulus(_canonical(value))
    return _power(value * sympy.conjugate(value), sympy.S.Half)


def _real_modulus(product: Any) -> Any:
    factors, rest = _split(product)
    real = [factor for factor in sympy.Mul.make_args(rest) if factor.is_real]
    # The product is real, so what its real factors leave of it is real too.
    others = sympy.Mul(*(factor for factor in sympy.Mul.make_args(rest) if not factor.is_real))
    moduli = (_modulus(factor) for factor in (*real, others))
    return sympy.Mul(*(factor**n for factor, n in factors), *moduli)


def _modulus(real: Any) -> Any:
    if real.is_Rational:
        return abs(real)
    return modulus(-real if real.could_extract_minus_sign() else real)


def _split(product: Any) -> tuple[Factors, Any]:
    """The factors that are not negative, and the product of the rest."""
    factors, rest = [], sympy.S.One
    for factor, n in _factors(product):
        if factor == 0:
            return [], factor
        if factor.is_nonnegative:
            factors.append((factor, n))
        elif factor.is_nonpositive:
            factors.append((-factor, n))
            rest *= (-1) ** (n % 2)
        elif factor.is_real:
            factors.append((_modulus(factor), n - n % 2))
            rest *= factor ** (n % 2)
        else:
            rest *= factor**n
    return [(factor, n) for factor, n in factors if n], rest


def _factors(product: Any) -> list[tuple[Any, Any]]:
    """With whole exponents. SymPy multiplies a number into a lone sum, so that is undone."""
    if product.is_Add:
        return [(part, sympy.S.One) for part in product.primitive()]
    return [
        factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, sympy.S.One)
        for factor in sympy.Mul.make_args(product)
    ]
