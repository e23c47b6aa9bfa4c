"""The value of an expression at a point, as a ball that is sure to hold it.

A ball that is not finite says nothing. It stands for a pole, and for a function that is not known.
"""

import functools
import math
import operator
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import sympy
from flint import acb, arb, ctx, fmpq, fmpz_poly
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from qham.expressions.points import allowed_value, facts_of

# SymPy works exactly, so it is handed no value that could make a factorial or a sum long.
_LARGEST_FOR_SYMPY = 100
# SymPy narrows a root by bisection, so it is asked only for enough to tell the roots apart.
_ROOT_BOX = sympy.Rational(1, 2**40)
# Quadrature takes minutes at thousands of bits.
_MOST_BITS_FOR_INTEGRALS = 128
# A smooth integrand needs a few hundred. FLINT returns a wider ball when they run out.
_MOST_NODES = 1000
# A number cannot stand for their variable, and SymPy may search for an antiderivative for minutes.
_NOT_FOR_SYMPY = sympy.Derivative, sympy.Integral
_OTHERWISE_ZERO = sympy.S.Zero, sympy.true

# Functions without a branch cut, which FLINT knows by the same name.
_MEROMORPHIC = frozenset(
    getattr(sympy, name)
    for family in (
        ("exp", "sin", "cos", "tan", "cot", "sec", "csc"),
        ("sinh", "cosh", "tanh", "coth", "sech", "csch"),
        ("gamma", "erf", "erfc", "erfi"),
    )
    for name in family
)
_SAME_NAME = _MEROMORPHIC | {
    getattr(sympy, name) for name in ("log", "asin", "acos", "atan", "asinh", "acosh", "atanh")
}
_CONSTANTS: dict[Any, Callable[[], Any]] = {
    sympy.I: lambda: 1j,
    sympy.pi: arb.pi,
    sympy.E: arb.const_e,
    sympy.EulerGamma: arb.const_euler,
    sympy.Catalan: arb.const_catalan,
    sympy.GoldenRatio: lambda: (1 + arb(5).sqrt()) / 2,
}
# Each has SymPy's arguments and SymPy's branch.
_FUNCTIONS: dict[tuple[Any, int], Callable[..., Any]] = {
    **{(function, 1): getattr(acb, function.__name__) for function in _SAME_NAME},
    (sympy.Pow, 2): operator.pow,
    (sympy.Abs, 1): abs,
    (sympy.re, 1): lambda z: z.real,
    (sympy.im, 1): lambda z: z.imag,
    (sympy.arg, 1): lambda z: math.nan if z.contains(0) else z.arg(),
    (sympy.conjugate, 1): acb.conjugate,
    (sympy.sign, 1): acb.sgn,
    (sympy.floor, 1): lambda z: acb(z.real.floor(), z.imag.floor()),
    (sympy.ceiling, 1): lambda z: acb(z.real.ceil(), z.imag.ceil()),
    (sympy.frac, 1): lambda x: _real(x) - _real(x).floor(),
    (sympy.Mod, 2): lambda x, y: x - y * _real(x / y).floor(),
    (sympy.sinc, 1): acb.sinc,
    (sympy.acot, 1): lambda z: (1 / z).atan(),
    (sympy.acoth, 1): lambda z: (1 / z).atanh(),
    (sympy.asec, 1): lambda z: (1 / z).acos(),
    (sympy.acsc, 1): lambda z: (1 / z).asin(),
    (sympy.asech, 1): lambda z: (1 / z).acosh(),
    (sympy.acsch, 1): lambda z: (1 / z).asinh(),
    (sympy.atan2, 2): lambda y, x: arb.atan2(_real(y), _real(x)),
    (sympy.factorial, 1): lambda z: (z + 1).gamma(),
    (sympy.binomial, 2): lambda n, k: (n + 1).gamma() * (k + 1).rgamma() * (n - k + 1).rgamma(),
    (sympy.RisingFactorial, 2): acb.rising,
    (sympy.uppergamma, 2): lambda s, z: z.gamma_upper(s),
    (sympy.expint, 2): lambda s, z: z.expint(s),
    (sympy.Ci, 1): acb.ci,
    (sympy.beta, 2): lambda a, b: a.gamma() * b.gamma() * (a + b).rgamma(),
    (sympy.loggamma, 1): acb.lgamma,
    (sympy.polygamma, 2): lambda n, z: z.polygamma(n) if _real(n) >= 0 else math.nan,
    (sympy.zeta, 1): acb.zeta,
    (sympy.polylog, 2): lambda s, z: z.polylog(s),
    (sympy.LambertW, 1): acb.lambertw,
    (sympy.Ei, 1): acb.ei,
    (sympy.Si, 1): acb.si,
    (sympy.elliptic_k, 1): acb.elliptic_k,
    (sympy.elliptic_e, 1): acb.elliptic_e,
    (sympy.erfinv, 1): lambda x: _real(x).erfinv(),
    (sympy.fresnels, 1): acb.fresnel_s,
    (sympy.fresnelc, 1): acb.fresnel_c,
    (sympy.airyai, 1): acb.airy_ai,
    (sympy.airybi, 1): acb.airy_bi,
    (sympy.besselj, 2): lambda order, z: z.bessel_j(order),
    (sympy.bessely, 2): lambda order, z: z.bessel_y(order),
    (sympy.besseli, 2): lambda order, z: z.bessel_i(order),
    (sympy.besselk, 2): lambda order, z: z.bessel_k(order),
}
_JOINS: dict[Any, Callable[[acb, acb], acb]] = {
    sympy.Add: operator.add,
    sympy.Mul: operator.mul,
    sympy.Max: lambda a, b: acb(_real(a).max(_real(b))),
    sympy.Min: lambda a, b: acb(_real(a).min(_real(b))),
}


class Point:
    """One choice of the symbols and the undefined functions, made as each is met.

    Use it within a single `working_precision`.
    """

    def __init__(self, trial: int = 0, values: dict[Any, Any] | None = None) -> None:
        self.values = dict(values or {})
        self._trial, self._drawn = trial, len(self.values)
        self._balls: dict[Any, acb] = {}
        self._graphs: dict[Hashable, list[tuple[list[acb], Any]]] = defaultdict(list)

    def ball(self, expression: Any) -> acb:
        if expression not in self._balls:
            # Marked as unknown meanwhile, since SymPy may hand the same expression back.
            self._balls[expression] = acb(math.nan)
            self._balls[expression] = acb(self._evaluate(expression))
        return self._balls[expression]

    def _evaluate(self, expression: Any) -> Any:
        kind, arguments = expression.func, expression.args
        if expression.is_Rational:
            return arb(fmpq(expression.p, expression.q))
        if kind in _JOINS:
            return functools.reduce(_JOINS[kind], map(self.ball, arguments))
        if expression.is_Pow and expression.exp.is_Integer:
            return self.ball(expression.base) ** int(expression.exp)
        if (function := _FUNCTIONS.get((kind, len(arguments)))) is not None:
            balls = list(map(self._argument, arguments))
            if all(map(acb.is_finite, balls)) and (ball := acb(function(*balls))).is_finite():
                return ball
        elif isinstance(expression, sympy.Symbol):
            if expression not in self.values:
                self.values[expression] = self._draw(expression)
            return self._ball_of(self.values[expression])
        elif expression in _CONSTANTS:
            return _CONSTANTS[expression]()
        elif isinstance(expression, AppliedUndef):
            return self._undefined(kind, arguments, expression)
        elif isinstance(expression, sympy.Indexed):
            return self._undefined(expression.base, expression.indices, expression)
        elif isinstance(expression, MatrixElement) and expression.parent.is_symbol:
            return self._undefined(expression.parent, expression.indices, expression)
        elif isinstance(expression, sympy.Idx):
            return self._index(expression)
        elif _is_free_derivative(expression):
            return self._derivative(expression, {})
        elif isinstance(expression, sympy.Subs) and _is_free_derivative(expression.expr):
            return self._derivative(arguments[0], dict(zip(*arguments[1:], strict=True)))
        elif isinstance(expression, sympy.Integral):
            return self._integral(expression)
        elif isinstance(expression, sympy.KroneckerDelta):
            return self._branch([(sympy.S.One, sympy.Eq(*arguments[:2])), _OTHERWISE_ZERO])
        elif isinstance(expression, sympy.Heaviside):
            step, middle = arguments
            return self._branch(
                [(middle, sympy.Eq(step, 0)), (sympy.S.One, step > 0), _OTHERWISE_ZERO]
            )
        elif isinstance(expression, sympy.Piecewise):
            return self._branch(arguments)
        elif isinstance(expression, sympy.hyper):
            above, below = (list(map(self.ball, row)) for row in (expression.ap, expression.bq))
            return self._argument(expression.argument).hypgeom(above, below)
        elif isinstance(expression, sympy.CRootOf):
            return _root(expression)
        return math.nan if expression.is_Pow else self._through_sympy(expression)

    def _argument(self, expression: Any) -> acb:
        """Rounding must not blur a real number across a branch cut."""
        ball = self.ball(expression)
        blurred = not ball.imag.is_zero() and ball.imag.contains(0)
        return acb(ball.real) if blurred and expression.is_real else ball

    def _ball_of(self, value: Any) -> Any:
        return math.nan if value is None else self.ball(value)

    def _draw(self, unknown: Any) -> Any:
        self._drawn += 1
        return allowed_value(facts_of(unknown), self._trial, self._drawn)

    def _undefined(self, name: Hashable, arguments: Sequence[Any], like: Any) -> Any:
        """A function may take any values, provided that arguments which may be equal get one."""
        place = list(map(self.ball, arguments))
        if not all(ball.is_finite() for ball in place):
            return math.nan
        graph = self._graphs[name, len(place)]
        taken = {value for known, value in graph if all(map(acb.overlaps, known, place))}
        if len(taken) > 1:
            return math.nan
        graph.append((place, taken.pop() if taken else self._draw(like)))
        return self._ball_of(graph[-1][1])

    def _derivative(self, derivative: Any, at: dict[Any, Any]) -> Any:
        inner = derivative.expr
        orders = tuple(derivative.variables.count(symbol) for symbol in inner.args)
        place = [at.get(symbol, symbol) for symbol in inner.args]
        return self._undefined((inner.func, orders), place, inner)

    def _index(self, index: Any) -> Any:
        """The value of its label, brought into its range."""
        value = _real(self.ball(index.label))
        for limit, join in ((index.upper, arb.min), (index.lower, arb.max)):
            if limit is not None and not limit.is_infinite:
                value = join(value, _real(self.ball(limit)))
        return value

    def _integral(self, integral: Any) -> Any:
        """By FLINT's rigorous quadrature, which needs an integrand without branch cuts."""
        (variable, *ends), *outer = integral.limits
        function = integral.function
        if outer or len(ends) != 2 or ctx.prec > _MOST_BITS_FOR_INTEGRALS:
            return math.nan
        known = {symbol: self.ball(symbol) for symbol in function.free_symbols - {variable}}
        limits = list(map(self.ball, ends))
        if not (is_meromorphic(function) and all(map(acb.is_finite, [*limits, *known.values()]))):
            return math.nan

        # The error is bounded from values off the real axis, so the variable must not be real.
        free = sympy.Dummy()
        function = function.xreplace({variable: free})

        def integrand(place: acb, _: bool) -> acb:
            point = Point()
            point._balls = {**known, free: place}
            return point.ball(function)

        return acb.integral(integrand, *limits, eval_limit=_MOST_NODES)

    def _branch(self, pieces: Sequence[Any]) -> Any:
        for value, condition in pieces:
            if (holds := self._holds(condition)) is not False:
                return self.ball(value) if holds else math.nan
        return math.nan

    def _holds(self, condition: Any) -> bool | None:
        if condition in (sympy.true, sympy.false):
            return bool(condition)
        if condition.is_Relational:
            gap = self._argument(difference := condition.lhs - condition.rhs)
            # No ball shows that 1/3 − 1/3 is zero.
            doubtful = gap.is_finite() and gap.contains(0) and difference.is_rational_function()
            if doubtful and difference.xreplace(self.values) == 0:
                gap = acb(0)
            for sign, sure in ((0, gap.is_zero()), (1, _real(gap) > 0), (-1, _real(gap) < 0)):
                if sure:
                    return bool(condition.func(sign, 0))
        elif isinstance(condition, sympy.And | sympy.Or | sympy.Not):
            parts = list(map(self._holds, condition.args))
            return None if None in parts else bool(condition.func(*parts))
        return None

    def _through_sympy(self, expression: Any) -> Any:
        """For what SymPy evaluates at numbers, such as a finite sum or a Legendre polynomial."""
        if not isinstance(expression, sympy.Expr) or expression.has(*_NOT_FOR_SYMPY):
            return math.nan
        arrays = {entry.base.label for entry in expression.atoms(sympy.Indexed)}
        free = (expression.free_symbols & expression.atoms(sympy.Symbol)) - arrays
        symbols = sorted(free, key=sympy.default_sort_key)
        if not all(abs(self.ball(symbol)) < _LARGEST_FOR_SYMPY for symbol in symbols):
            return math.nan
        try:
            exact = expression.subs({symbol: self.values[symbol] for symbol in symbols}).doit()
        except (ArithmeticError, TypeError, ValueError):
            return math.nan
        return self.ball(exact)


def excludes_zero(ball: acb) -> bool:
    """Whether a ball is sure to hold a finite number other than zero."""
    return bool(ball.is_finite() and not ball.contains(0))


def is_meromorphic(value: Any) -> bool:
    """Whether it has no branch cut and no step, in any of its symbols."""
    if value.is_Symbol:
        return True
    smooth = value.is_Add or value.is_Mul or value.func in _MEROMORPHIC
    smooth |= value.is_Pow and bool(value.exp.is_Integer or value.base.is_number)
    return bool(value.is_number or (smooth and all(map(is_meromorphic, value.args))))


def _real(ball: acb) -> arb:
    return ball.real if ball.imag.is_zero() else arb.nan()


def _is_free_derivative(derivative: Any) -> bool:
    """Whether it is that of an undefined function by its arguments, which may take any value."""
    if not isinstance(derivative, sympy.Derivative):
        return False
    inner = derivative.expr
    return (
        isinstance(inner, AppliedUndef)
        and facts_of(inner) <= facts_of(sympy.Symbol("positive", positive=True))
        and len(set(inner.args)) == len(inner.args)
        and all(argument.is_Symbol for argument in inner.args)
        and all(count.is_Integer for _, count in derivative.variable_count)
        and set(derivative.variables) <= set(inner.args)
    )


def _root(root: Any) -> Any:
    """FLINT's ball for the root that SymPy has isolated."""
    centre = Point().ball(root.eval_rational(_ROOT_BOX, _ROOT_BOX))
    side = arb(0, 2 * float(_ROOT_BOX))
    polynomial = fmpz_poly([int(c) for c in reversed(root.poly.all_coeffs())])
    near = [z for z, _ in polynomial.complex_roots() if z.overlaps(centre + acb(side, side))]
    return near[0] if len(near) == 1 else math.nan
