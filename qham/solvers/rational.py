"""The stationary vector and the cumulant rates in rational numbers, by FLINT."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from math import comb

from flint import fmpq, fmpq_mat

from qham.arguments import Rate, to_fraction
from qham.generator.table import TransitionTable
from qham.runtime.memory import format_count, require_memory
from qham.runtime.progress import Progress

# The dense matrix, its copy without denominators, and its factors modulo a prime.
_BYTES_PER_ELEMENT = 64


def stationary(table: TransitionTable) -> list[Fraction]:
    """The stationary vector of an irreducible table."""
    return list(map(_to_fraction, _Chain(table).stationary))


def cumulant_rates(
    table: TransitionTable, increments: Sequence[Rate], order: int
) -> list[Fraction]:
    """c₁…c_order for an irreducible table, by the series of `qham.solvers.perturbation`."""
    chain, steps = _Chain(table), list(map(_to_fmpq, increments))
    vectors, cumulants = [[fmpq(1)] * table.size], [fmpq(0)]
    with Progress("exact cumulants", order, "orders") as progress:
        for n in range(1, order + 1):
            source = [fmpq(0)] * table.size
            for k in range(1, n + 1):
                h = vectors[n - k]
                weights = [comb(n, k) * r * x**k for r, x in zip(chain.rates, steps, strict=True)]
                for old, new, channel in chain.edges:
                    source[old] += weights[channel] * h[new]
                if k < n:
                    factor = comb(n, k) * cumulants[k]
                    source = [f - factor * value for f, value in zip(source, h, strict=True)]
            cumulants.append(sum(p * f for p, f in zip(chain.stationary, source, strict=True)))
            if n < order:
                vectors.append(chain.solve([f - cumulants[n] for f in source]))
            progress.advance()
    return list(map(_to_fraction, cumulants[1:]))


def require_room(table: TransitionTable) -> None:
    """Refuse a table whose dense matrix would not fit."""
    require_memory(
        _BYTES_PER_ELEMENT * table.size**2,
        f"an exact solution on {format_count(table.size)} states",
        "choose a smaller system, or work in floats",
    )


class _Chain:
    def __init__(self, table: TransitionTable) -> None:
        require_room(table)
        self._table = table
        self.rates = list(map(_to_fmpq, table.rates))
        self.edges = list(zip(*(column.tolist() for column in table.edges()), strict=True))

    @cached_property
    def stationary(self) -> list[fmpq]:
        size = self._table.size
        weights = [fmpq(int(count)) for count in self._table.pattern.multiplicity(0, size)]
        inflow = [fmpq(0)] * size
        for old, new, channel in self.edges:
            flow = self.rates[channel] * weights[old]
            inflow[new] += flow
            inflow[old] -= flow
        if any(inflow):
            correction = _solve(self._pinned.transpose(), inflow)
            weights = [weight + change for weight, change in zip(weights, correction, strict=True)]
        total = sum(weights)
        return [weight / total for weight in weights]

    def solve(self, right_side: list[fmpq]) -> list[fmpq]:
        """A solution of Hᵀ·x = right_side."""
        return _solve(self._pinned, right_side) if any(right_side) else right_side

    @cached_property
    def _pinned(self) -> fmpq_mat:
        """Hᵀ without its last row and column."""
        last = self._table.size - 1
        matrix = fmpq_mat(last, last)
        for old, new, channel in self.edges:
            if old < last:
                matrix[old, old] += self.rates[channel]
                if new < last:
                    matrix[old, new] -= self.rates[channel]
        return matrix


def _solve(matrix: fmpq_mat, right_side: list[fmpq]) -> list[fmpq]:
    column = fmpq_mat(len(right_side) - 1, 1, right_side[:-1])
    return [*matrix.solve(column, algorithm="dixon").entries(), fmpq(0)]


def _to_fmpq(number: Rate) -> fmpq:
    fraction = to_fraction(number)
    return fmpq(fraction.numerator, fraction.denominator)


def _to_fraction(number: fmpq) -> Fraction:
    return Fraction(int(number.p), int(number.q))
