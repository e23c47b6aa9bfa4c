"""The stationary vector and the cumulant rates over any exact field.

Rationals, residues modulo a prime and rational functions share these steps, and differ only in how
they solve a linear system.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from math import comb
from typing import Any, Protocol

from qham.generator.table import TransitionTable
from qham.runtime.progress import Progress

#: Entry [old][new] is the total rate between two different states.
RateRows = list[dict[int, Any]]


class Factors(Protocol):
    """The factored generator of an irreducible chain."""

    def weights(self) -> list[Any]:
        """A solution of H·x = 0 other than zero."""

    def solve(self, right_side: list[Any]) -> list[Any]:
        """A solution of Hᵀ·x = right_side, which must lie in the range."""


class FieldChain:
    """An irreducible table whose rates lie in the field that `one` belongs to."""

    def __init__(
        self,
        table: TransitionTable,
        rates: Sequence[Any],
        one: Any,
        factorize: Callable[[RateRows], Factors],
    ) -> None:
        self._table, self._rates, self._one, self._factorize = table, rates, one, factorize
        self._zero = 0 * one
        self._edges = list(zip(*(column.tolist() for column in table.edges()), strict=True))

    @cached_property
    def stationary(self) -> list[Any]:
        """The stationary probabilities."""
        return [weight / self._total for weight in self._weights]

    def cumulant_rates(self, steps: Sequence[Any], order: int) -> list[Any]:
        """c₁…c_order, by the series of `qham.solvers.perturbation`."""
        vectors, cumulants = [[self._one] * self._table.size], [self._zero]
        if not any(steps):
            return cumulants * order
        with Progress("exact cumulants", order, "orders") as progress:
            for n in range(1, order + 1):
                source = [self._zero] * self._table.size
                for k in range(1, n + 1):
                    h = vectors[n - k]
                    pairs = zip(self._rates, steps, strict=True)
                    couplings = [comb(n, k) * rate * step**k for rate, step in pairs]
                    for old, new, channel in self._edges:
                        if couplings[channel]:
                            source[old] += couplings[channel] * h[new]
                    if k < n:
                        factor = comb(n, k) * cumulants[k]
                        source = [f - factor * value for f, value in zip(source, h, strict=True)]
                terms = (weight * f for weight, f in zip(self._weights, source, strict=True))
                cumulants.append(sum(terms, self._zero) / self._total)
                if n < order:
                    centred = [f - cumulants[n] for f in source]
                    vectors.append(self._factors.solve(centred) if any(centred) else centred)
                progress.advance()
        return cumulants[1:]

    @cached_property
    def _rows(self) -> RateRows:
        rows: RateRows = [defaultdict(lambda: self._zero) for _ in range(self._table.size)]
        for old, new, channel in self._edges:
            if old != new:
                rows[old][new] += self._rates[channel]
        return [{new: rate for new, rate in row.items() if rate} for row in rows]

    @cached_property
    def _factors(self) -> Factors:
        return self._factorize(self._rows)

    @cached_property
    def _weights(self) -> list[Any]:
        """Two guesses, each checked against the generator, often spare the elimination."""
        counts = self._table.pattern.multiplicity(0, self._table.size)
        uniform = [int(count) * self._one for count in counts]
        if self._is_stationary(uniform):
            return uniform
        return self._detailed_balance() or self._factors.weights()

    @cached_property
    def _total(self) -> Any:
        return sum(self._weights, self._zero)

    def _is_stationary(self, weights: list[Any]) -> bool:
        inflow = [self._zero] * len(weights)
        for old, row in enumerate(self._rows):
            for new, rate in row.items():
                flow = rate * weights[old]
                inflow[new] += flow
                inflow[old] -= flow
        return not any(inflow)

    def _detailed_balance(self) -> list[Any] | None:
        weights, queue = {0: self._one}, [0]
        for old in queue:
            for new, rate in self._rows[old].items():
                if old not in self._rows[new]:
                    return None
                weight = weights[old] * rate / self._rows[new][old]
                if new not in weights:
                    weights[new] = weight
                    queue.append(new)
                elif weights[new] != weight:
                    return None
        complete = len(weights) == len(self._rows)
        return [weights[state] for state in range(len(weights))] if complete else None
