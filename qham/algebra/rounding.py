"""The comparison of operators that were built from floats, and so differ by their rounding.

A difference counts as rounding if it is at most `rtol` times the largest number in the two sides.
Those numbers are the coefficients of the terms where the sides can be multiplied out, and else the
entries of their matrices. Symbols are given a few ordinary values, and it must hold at each.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Any

from qham.algebra.coefficients import Coefficient, Word, tidy
from qham.algebra.interface import Operator
from qham.algebra.operators import LocalSum
from qham.algebra.subspaces import Subspace, WordSpace
from qham.algebra.survivors import require_few_words, survivor
from qham.algebra.tabulated import Tabulated
from qham.arguments import is_symbolic
from qham.errors import TooLargeError
from qham.runtime.precision import working_precision

_MOST_TERMS = 200_000  # About a second's work.
_POINTS = 4  # Enough for both signs of any two neighbouring symbols.
_BITS = 200  # Far beyond the rounding that is sought.


class Sizes:
    """The logarithms of coefficients' moduli, at one choice of the symbols."""

    def __init__(self, symbols: frozenset[Any], trial: int = 0) -> None:
        self._symbols, self._trial = symbols, trial
        self._bounds = functools.cache(self._find_bounds)

    def largest(self, values: Iterable[Coefficient]) -> float:
        return max((self._bounds(value)[0] for value in values), default=-math.inf)

    def is_within(self, value: Coefficient, allowed: float) -> bool:
        """What cannot be evaluated is not."""
        return self._bounds(value)[1] <= allowed

    def above(self, combination: Mapping[Any, Coefficient], allowed: float) -> dict[Any, Any]:
        return {key: c for key, c in combination.items() if not self.is_within(c, allowed)}

    @functools.cached_property
    def _point(self) -> Any:
        from qham.expressions.balls import Point
        from qham.expressions.points import ordinary_values

        return Point(values=ordinary_values(self._symbols, self._trial))

    def _find_bounds(self, value: Coefficient) -> tuple[float, float]:
        if not is_symbolic(value):
            top, bottom = Fraction(abs(value)).as_integer_ratio()
            return (log := math.log(top) - math.log(bottom) if top else -math.inf), log
        with working_precision(_BITS):
            if not (ball := self._point.ball(value)).is_finite():
                return -math.inf, math.inf
            ends = ball.abs_lower(), ball.abs_upper()
            lower, upper = (float(end.log()) if end > 0 else -math.inf for end in ends)
            return lower, upper


def beyond_rounding(
    residue: Operator, sides: tuple[Operator, Operator], subspace: Subspace | None, rtol: float
) -> Word | None:
    """A word on which the sides differ by more. Without a subspace it is sought everywhere."""
    parts = [residue, *sides, *(factor for side in sides for factor in side._cancelled)]
    symbols = frozenset().union(*(part.free_symbols for part in parts))
    points = [Sizes(symbols, trial) for trial in range(_POINTS if symbols else 1)]
    if subspace is None:
        try:
            if isinstance(expanded := residue.chain._deciding_form(residue), LocalSum):
                return _first(_by_terms(expanded, sides, sizes, rtol) for sizes in points)
        except TooLargeError:
            # Only words can be listed instead.
            if not isinstance(residue.chain, WordSpace):
                raise
    return _first(_by_entries(residue, sides, subspace, sizes, rtol) for sizes in points)


def _by_terms(residue: LocalSum, sides: Iterable[Operator], sizes: Sizes, rtol: float) -> Word:
    def are_close(a: Coefficient, b: Coefficient) -> bool:
        return sizes.is_within(tidy(a - b), math.log(rtol) + sizes.largest([a]))

    chain = residue.chain
    allowed = _allowed(sides, rtol, lambda a: sizes.largest(a.expand(_MOST_TERMS).terms.values()))
    terms = sizes.above(chain._arithmetic.with_distinct_bases(residue.terms, are_close), allowed)
    normal = chain._from_terms(terms).normal_form(_MOST_TERMS)
    return chain._survivor(chain._from_terms(sizes.above(normal.terms, allowed)))


def _by_entries(
    residue: Operator, sides: Iterable[Operator], on: Subspace | None, sizes: Sizes, rtol: float
) -> Word:
    def words(operator: Operator) -> Any:
        chain = operator.chain
        return chain._varying_words(operator) if on is None else chain._deciding_words(operator, on)

    def largest_entry(operator: Operator) -> float:
        if isinstance(operator, Tabulated):
            return sizes.largest(operator.extremes())
        listed, count = words(operator)
        require_few_words(count)
        return sizes.largest(c for word in listed for c in operator.act({word: 1}).values())

    allowed = _allowed(sides, rtol, largest_entry)
    return survivor(lambda state: sizes.above(residue.act(state), allowed), *words(residue))


def _allowed(sides: Iterable[Operator], rtol: float, size: Callable[[Operator], float]) -> float:
    """As a logarithm. A commutator is as large as its two products, which have cancelled."""
    return math.log(rtol) + max(sum(map(size, side._cancelled or [side])) for side in sides)


def _first(words: Iterable[Word | None]) -> Word | None:
    return next(filter(None, words), None)
