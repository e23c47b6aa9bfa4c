"""Rational (Cauchy) interpolation: functions of one variable, from exact values at whole numbers.

If f takes the values and m vanishes at the points, each step of Euclid's algorithm on m and f gives
a top ≡ bottom·f (mod m). The right one comes just before an unusually long quotient (Monagan 2004).
That is done modulo primes, which the Chinese remainder theorem joins. The work follows the degree
of the answer, which is often far below that of any step of an elimination.
"""

import itertools
import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from flint import fmpq, fmpz, fmpz_mpoly, fmpz_poly, nmod, nmod_poly

from qham.expressions.rational_functions import Ratio
from qham.runtime.progress import Progress
from qham.solvers.exact.lifting import common_fraction
from qham.solvers.methods import Evidence

#: A numerator and a denominator.
Quotient = tuple[fmpz_poly, fmpz_poly]

# A fit is tried only if it needs this many points fewer than there are. The check decides.
_SPARE_POINTS = 2
# Positive rates give no poles at all, so this many in a row mean that every point is one.
_MOST_POLES_IN_A_ROW = 50
# The size of the random point, which sets the chance that a wrong fit passes.
_CHECK_BITS = 64


class RateLine:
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


def interpolate(evaluate: Callable[[int], list[fmpq]]) -> list[Quotient]:
    """The functions whose values are given. `evaluate` may raise ZeroDivisionError at some points.

    The result agrees exactly with spare points, and with one more that is drawn from 2⁶⁴. Two
    different functions of degree d agree there with a chance of 2d/2⁶⁴ at most.
    """
    draws = random.Random(0)
    rising, checks = itertools.count(2), (draws.getrandbits(_CHECK_BITS) for _ in itertools.count())
    points, rows, due = [], [], 2 * _SPARE_POINTS
    with Progress("interpolating", unit="points") as progress:
        while True:
            point, row = _sample(evaluate, rising)
            points.append(point)
            rows.append(row)
            progress.advance()
            if len(points) < due:
                continue
            due += 2 + due // 10
            # The highest order has the highest degree, and so fails soonest.
            attempts = (_fit(points, column) for column in reversed([*zip(*rows, strict=True)]))
            found = [fit for fit in itertools.takewhile(bool, attempts) if fit][::-1]
            if len(found) == len(row) and _agrees(found, *_sample(evaluate, checks)):
                argument = f"it fits {len(points)} exact values, and one at a random point of 2⁶⁴"
                Evidence("estimate", argument).report("rational interpolation")
                return found


def _sample(evaluate: Callable[[int], list[fmpq]], points: Iterator[int]) -> tuple[int, list[fmpq]]:
    """The next point that is no pole, and the values there."""
    for point in itertools.islice(points, _MOST_POLES_IN_A_ROW + 1):
        with suppress(ZeroDivisionError):
            return point, evaluate(point)
    raise ZeroDivisionError("every point is a pole")


def _agrees(functions: list[Quotient], point: int, values: list[fmpq]) -> bool:
    pairs = zip(functions, values, strict=True)
    return all(bottom(point) and top(point) == y * bottom(point) for (top, bottom), y in pairs)


def _fit(points: list[int], values: tuple[fmpq, ...]) -> Quotient | None:
    """Fit modulo one prime after another, until the coefficients settle as fractions."""
    known: list[fmpz] = []
    modulus, split, previous = fmpz(1), 0, None
    for prime in (n for n in itertools.count(2**62 + 1, 2) if fmpz(n).is_prime()):
        if any(value.q % prime == 0 for value in values):
            continue
        if (fit := _fit_modulo(points, values, prime)) is None:
            return None
        residues = [int(coefficient) for part in fit for coefficient in part.coeffs()]
        if not known:
            known, split = [fmpz(0)] * len(residues), len(fit[0])
        if (len(residues), len(fit[0])) != (len(known), split):
            return None
        inverse = pow(int(modulus), -1, prime)
        pairs = zip(known, residues, strict=True)
        known = [old + (new - old) * inverse % prime * modulus for old, new in pairs]
        modulus *= prime
        if (fractions := common_fraction(known, modulus)) is not None:
            found = fmpz_poly(fractions[0][:split]), fmpz_poly(fractions[0][split:])
            if found == previous:
                return found
            previous = found
    return None


def _fit_modulo(
    points: list[int], values: tuple[fmpq, ...], prime: int
) -> tuple[nmod_poly, nmod_poly] | None:
    """Euclid's algorithm on the interpolating polynomial. A long quotient marks points to spare."""
    before, top = nmod_poly([1], prime), nmod_poly([], prime)
    for point, value in zip(points, values, strict=True):
        top += before * ((nmod(value.p, prime) / value.q - top(point)) / before(point))
        before *= nmod_poly([-point, 1], prime)
    earlier, bottom = nmod_poly([], prime), nmod_poly([1], prime)
    best, spare = None, _SPARE_POINTS
    if not top:
        return top, bottom
    while top:
        quotient, rest = divmod(before, top)
        if quotient.degree() > spare:
            best, spare = (top, bottom), quotient.degree()
        before, top, earlier, bottom = top, rest, bottom, earlier - quotient * bottom
    if best is None:
        return None
    common = best[0].gcd(best[1]) * best[1].leading_coefficient()
    return best[0] // common, best[1] // common
