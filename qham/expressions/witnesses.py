"""The search for a point at which an expression is not zero."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import sympy

from qham.expressions.balls import Point, excludes_zero, is_meromorphic
from qham.expressions.points import special_values
from qham.runtime.precision import working_precision

#: Enough for any expression whose terms do not cancel to 30 digits.
USUAL_BITS = 128
#: Each pair is the bits and the number of points. Many points find a part of the domain where an
#: identity fails, and many bits find a difference as small as 10^-4900 of its terms.
LADDER = ((USUAL_BITS, 100), (1024, 20), (16384, 2))
# Enough to meet a δ or a step in two symbols at once.
_SPECIAL_POINTS = 200
# How often the symbols of a rate that is not positive are drawn again.
_REPAIRS = 60

Values = dict[Any, Any]


def at_one_point(value: Any, positive: tuple[Any, ...]) -> Values | None:
    """A witness at the first point, where nearly every expression other than zero has one."""
    with working_precision(USUAL_BITS):
        for point in _points(value, positive, [{}]):
            if excludes_zero(point.ball(value)):
                return point.values
    return None


def search(value: Any, numerator: Any, positive: tuple[Any, ...]) -> Values | None:
    """A witness at any point and precision.

    `numerator` vanishes wherever the value does. Its large terms have cancelled exactly, so it may
    show a difference that no precision would.
    """
    for bits, count in LADDER:
        starts: Iterable[Values] = [{}] * (1 if value.is_number else count)
        if bits == USUAL_BITS and not _is_smooth(value):
            whole = sympy.Tuple(value, *positive)
            starts = itertools.chain(starts, special_values(whole, _SPECIAL_POINTS))
        with working_precision(bits):
            for point in _points(value, positive, starts):
                ball = point.ball(value)
                if ball.is_finite() and any(map(excludes_zero, (ball, point.ball(numerator)))):
                    return point.values
    return None


def _points(value: Any, positive: tuple[Any, ...], starts: Iterable[Values]) -> Iterator[Point]:
    """A meromorphic function that is not zero somewhere is not zero in any open set either."""
    conditions = () if not positive or _is_smooth(value) else positive
    for trial, start in enumerate(starts):
        point = Point(trial, start)
        for repair in range(1, _REPAIRS + 1):
            broken = [rate for rate in conditions if not _is_positive(point, rate)]
            if not broken:
                yield point
            # Drawn again, special values would be ordinary ones.
            if start or not broken:
                break
            again = set().union(*(rate.free_symbols for rate in broken))
            kept = {symbol: x for symbol, x in point.values.items() if symbol not in again}
            point = Point(trial * _REPAIRS + repair, kept)


def _is_positive(point: Point, rate: Any) -> bool:
    """A rate is real, so only rounding can have given it an imaginary part that may be zero."""
    ball = point.ball(rate)
    return bool(ball.real > 0 and ball.imag.contains(0))


def _is_smooth(value: Any) -> bool:
    return is_meromorphic(value) and not any(symbol.is_integer for symbol in value.free_symbols)
