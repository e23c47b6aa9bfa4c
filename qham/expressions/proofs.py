"""Exact arguments that an expression is zero. One that fails says nothing."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import sympy
from flint import fmpz_mpoly

from qham.expressions.algebraic import is_algebraic, is_algebraic_zero
from qham.expressions.balls import Point
from qham.expressions.rational_functions import FunctionField, Power, Ratio, powers_in
from qham.expressions.rewriting import modulus, rewritten
from qham.expressions.witnesses import USUAL_BITS
from qham.runtime.precision import working_precision

# Each split makes three cases.
_MOST_SPLITS = 5
_UNDEFINED = sympy.nan, sympy.zoo, sympy.oo, -sympy.oo
_NOT_ANALYTIC = sympy.Abs, sympy.re, sympy.im, sympy.conjugate


def reduced_numerator(value: Any) -> Any:
    """An expression that is zero exactly where the value is, and 0 if this proves the value zero.

    The value becomes a quotient of polynomials in exponentials, roots and whatever else is left.
    Powers of roots are reduced, and then each coefficient that is an algebraic number is tested.
    """
    try:
        if (plain := rewritten(value)).has(*_UNDEFINED):
            return value
        relations = _relations(plain)
        field = FunctionField(
            [plain, *(power for _, power in relations.values())], always_reduce=False
        )
        quotient = field.element(plain)
        top, bottom = (_reduced(field, relations, part) for part in (quotient.top, quotient.bottom))
    except ZeroDivisionError:
        return value
    return value if bottom == 0 else top.replace(modulus, sympy.Abs)


def by_other_means(value: Any) -> bool:
    """Whether a slower argument proves the value zero. SymPy's own simplification is the last."""
    if _in_every_case(_in_real_parts(value), _MOST_SPLITS) or _is_log_of_one(value):
        return True
    try:
        simpler = sympy.simplify(value)
    except (ArithmeticError, NotImplementedError, TypeError, ValueError, sympy.PolynomialError):
        return False
    return bool(reduced_numerator(simpler) == 0)


def _relations(value: Any) -> dict[Power, tuple[int, Any]]:
    """For each root or modulus, outermost first, the power of it that is known in simpler terms."""
    found = {}
    for key, _ in powers_in(value):
        if key.exponent == 1 and key.base.func == modulus:
            found[key] = 2, key.base.args[0] ** 2
        elif key.exponent == 1 and [inner for inner, _ in powers_in(key.base)] != [key]:
            found[key] = 1, key.base
        elif (key.base**key.exponent) ** 2 == 1:
            # This is (−1)ⁿ for a whole n.
            found[key] = 2, sympy.S.One
    for _, power in list(found.values()):
        for key, relation in _relations(power).items():
            # A root that lies within another must come after it.
            found.pop(key, None)
            found[key] = relation
    return found


def _reduced(
    field: FunctionField, relations: dict[Power, tuple[int, Any]], polynomial: fmpz_mpoly
) -> Any:
    """A polynomial with the relations used, times something other than zero."""
    for key, (exponent, power) in relations.items():
        polynomial = _remainder(
            polynomial, field.bases.index(key), exponent * field.roots[key], field.element(power)
        )
    algebraic = [is_algebraic(value) for value in field.values]
    if not any(algebraic):
        return field.polynomial(polynomial)
    # Terms that differ only in their algebraic factors make up one coefficient.
    groups: dict[tuple[int, ...], dict[Any, Any]] = defaultdict(dict)
    for monomial, coefficient in polynomial.to_dict().items():
        others = tuple(0 if known else n for n, known in zip(monomial, algebraic, strict=True))
        groups[others][tuple(n - m for n, m in zip(monomial, others, strict=True))] = coefficient
    terms, build = [], polynomial.context().from_dict
    for others, group in groups.items():
        if not is_algebraic_zero(number := field.polynomial(build(group))):
            terms.append(number * field.polynomial(build({others: 1})))
    return sympy.Add(*terms)


def _remainder(polynomial: fmpz_mpoly, place: int, degree: int, value: Ratio) -> fmpz_mpoly:
    """The numerator, once the variable in this place, to this degree, is replaced by the value."""
    parts: dict[int, dict[Any, Any]] = defaultdict(dict)
    for monomial, coefficient in polynomial.to_dict().items():
        times, left = divmod(int(monomial[place]), degree)
        parts[times][(*monomial[:place], left, *monomial[place + 1 :])] = coefficient
    most, build = max(parts, default=0), polynomial.context().from_dict
    terms = (build(part) * value.top**n * value.bottom ** (most - n) for n, part in parts.items())
    return sum(terms, 0 * polynomial)


def _in_real_parts(value: Any) -> Any:
    """Each complex symbol as x + i·y, if a function such as |z| needs that."""
    if not value.has(*_NOT_ANALYTIC) or value.has(sympy.Derivative, sympy.Indexed):
        return value
    parts = {
        symbol: sympy.Dummy(real=True) * sympy.I
        + (0 if symbol.is_imaginary else sympy.Dummy(real=True))
        for symbol in value.free_symbols
        if not symbol.is_extended_real
    }
    return value.subs(parts)


def _in_every_case(value: Any, splits: int) -> bool:
    """Split on the sign of something that a branch depends on, until no branch is left."""
    if reduced_numerator(value) == 0:
        return True
    if not splits or (switch := next(_switches(value), None)) is None:
        return False
    symbol, threshold = switch
    step = sympy.Dummy(positive=True)
    cases = (value.subs(symbol, threshold + offset) for offset in (step, -step, 0))
    return all(_in_every_case(_with_plain_conditions(case), splits - 1) for case in cases)


def _with_plain_conditions(value: Any) -> Any:
    """SymPy sees the sign of β·(x + d) − β·x only once it is factored."""
    conditions = value.atoms(sympy.Rel)
    return value.xreplace({c: c.func(sympy.factor(c.lhs - c.rhs), 0) for c in conditions})


def _switches(value: Any) -> Iterator[tuple[Any, Any]]:
    """Real symbols, each with a value at which the expression passes to another branch."""
    for part in sympy.preorder_traversal(value):
        if isinstance(part, sympy.Abs | sympy.sign | sympy.Heaviside):
            gap = part.args[0]
        elif isinstance(part, sympy.Rel | sympy.Max | sympy.Min | sympy.KroneckerDelta):
            gap = part.args[0] - part.args[1]
        else:
            continue
        for factor in sympy.Mul.make_args(sympy.factor(gap)):
            unknown = factor.is_real and factor.is_positive is None
            symbols = sorted(factor.atoms(sympy.Symbol), key=sympy.default_sort_key)
            for symbol in symbols if unknown else ():
                rest, term = factor.as_independent(symbol, as_Add=True)
                slope = term / symbol
                if symbol.is_real and rest.is_real and slope.is_number and slope.is_nonzero:
                    yield symbol, -rest / slope


def _is_log_of_one(value: Any) -> bool:
    """Whether a small constant x, such as a sum of logarithms or of angles, has exp(c·x) = 1."""
    if not value.is_number:
        return False
    shares = (term.as_coeff_Mul(rational=True)[0] for term in sympy.Add.make_args(value))
    # The inverse tangents are halves of logarithms.
    multiple = 2 * math.lcm(*(share.q for share in shares))
    with working_precision(USUAL_BITS):
        if not abs(Point().ball(value)) * multiple < 1:
            return False
    powers = (sympy.exp(unit * multiple * value, evaluate=False) for unit in (1, sympy.I))
    return any(reduced_numerator(power - 1) == 0 for power in powers)
