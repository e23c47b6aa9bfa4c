"""Fraction-free GTH elimination, for rates that are rational functions.

Removing state k adds rate(i → k)·rate(k → j)/escape(k) to rate(i → j) (Grassmann, Taksar and Heyman
1985). Rows stay polynomial, as in Bareiss (1968). Dividing each by its content takes out all that
his rule would, and also the factors that a solvable model cancels.
"""

from functools import reduce
from typing import NamedTuple

from flint import fmpz_mpoly

from qham.expressions.rational_functions import Ratio
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress
from qham.solvers.exact.field_chain import RateRows

# A term's exponents and coefficient, times a guess of 16 at how a product lengthens a polynomial.
_BYTES_PER_TERM = 64 * 16


class _PolynomialRow(NamedTuple):
    """The rates out of a state: a scale, times polynomials without a common factor."""

    scale: Ratio
    entries: dict[int, fmpz_mpoly]


class _Step(NamedTuple):
    """A state that was removed, its row then, and the rates into it over its escape rate."""

    state: int
    row: _PolynomialRow
    pivot: fmpz_mpoly
    multipliers: dict[int, Ratio]


class FractionFree:
    """The factors. The state whose removal makes the least work goes first."""

    def __init__(self, rates: RateRows, one: Ratio) -> None:
        self._one, self._size = one, len(rates)
        self._rows = {state: _cleared(row, one) for state, row in enumerate(rates)}
        self._sources: list[set[int]] = [set() for _ in rates]
        for old, row in enumerate(rates):
            for new in row:
                self._sources[new].add(old)
        self._steps: list[_Step] = []
        with Progress("eliminating symbols", self._size - 1, "states") as progress:
            while len(self._rows) > 1:
                self._steps.append(self._remove(min(self._rows, key=self._cost)))
                progress.advance()

    def weights(self) -> list[Ratio]:
        weights = [self._one] * self._size
        with Progress("stationary weights", len(self._steps), "states") as progress:
            for step in reversed(self._steps):
                inflows = (weights[old] * factor for old, factor in step.multipliers.items())
                weights[step.state] = sum(inflows, 0 * self._one)
                progress.advance()
        return weights

    def solve(self, right_side: list[Ratio]) -> list[Ratio]:
        source, solution = list(right_side), [0 * self._one] * self._size
        with Progress("substituting", 2 * len(self._steps), "states") as progress:
            for step in self._steps:
                for old, multiplier in step.multipliers.items():
                    source[old] += multiplier * source[step.state]
                progress.advance()
            for state, row, pivot, _ in reversed(self._steps):
                onward = (Ratio.whole(rate) * solution[new] for new, rate in row.entries.items())
                solution[state] = sum(onward, source[state] / row.scale) / Ratio.whole(pivot)
                progress.advance()
        return solution

    def _cost(self, state: int) -> tuple[bool, int]:
        terms = sum(map(len, self._rows[state].entries.values()))
        return not terms, len(self._sources[state]) * terms

    def _remove(self, state: int) -> _Step:
        row = self._rows.pop(state)
        pivot = sum(row.entries.values(), 0 * self._one.top)
        escape, multipliers = row.scale * Ratio.whole(pivot), {}
        if not escape:
            raise ZeroDivisionError("a state has no way out")
        for new in row.entries:
            self._sources[new].remove(state)
        for old in sorted(self._sources[state]):
            scale, entries = self._rows[old]
            longest = max(map(len, entries.values())) + max(map(len, row.entries.values()))
            require_memory(
                _BYTES_PER_TERM * longest * (len(entries) + len(row.entries)),
                "the next step of a symbolic solution",
                "choose a smaller system, or give numbers for some of the symbols",
            )
            into = entries.pop(state)
            multipliers[old] = scale * Ratio.whole(into) / escape
            common = pivot.gcd(into)
            own, through = pivot / common, into / common
            merged = {new: own * rate for new, rate in entries.items()}
            for new, rate in row.entries.items():
                if new != old:
                    merged[new] = merged.get(new, 0) + through * rate
                    self._sources[new].add(old)
            self._rows[old] = _primitive(scale / Ratio.whole(own), merged)
        return _Step(state, row, pivot, multipliers)


def _cleared(rates: dict[int, Ratio], one: Ratio) -> _PolynomialRow:
    bottoms = (rate.bottom for rate in rates.values())
    multiple = reduce(lambda a, b: a * (b / a.gcd(b)), bottoms, one.top)
    entries = {new: rate.top * (multiple / rate.bottom) for new, rate in rates.items()}
    return _primitive(one / Ratio.whole(multiple), entries)


def _primitive(scale: Ratio, entries: dict[int, fmpz_mpoly]) -> _PolynomialRow:
    """Divide by the content. A trial division is much cheaper than a greatest common divisor."""
    content = min(filter(None, entries.values()), key=len, default=scale.top**0)
    quotients: dict[int, fmpz_mpoly] = {}
    for new, entry in entries.items():
        quotient, remainder = divmod(entry, content) if quotients else (None, entry)
        if remainder or quotient is None:
            smaller = content.gcd(entry)
            surplus, content = content / smaller, smaller
            quotients = {state: surplus * known for state, known in quotients.items()}
            quotient = entry / content
        quotients[new] = quotient
    return _PolynomialRow(scale * Ratio.whole(content), quotients)
