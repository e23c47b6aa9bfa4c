"""The stationary vector and the cumulant rates over any exact field.

The cumulants are the perturbation series of `stationary.cumulant_series`. Rationals and rational
functions share these steps, and differ only in the methods by which they factor the generator.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from math import comb
from typing import Any, Protocol

from qham.generator.table import TransitionTable
from qham.messages import counted, format_count
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress
from qham.solvers.graph.kolmogorov import clashes
from qham.solvers.methods import Evidence, Job, Method, Rejected

#: Entry [old][new] is the total rate between two different states.
RateRows = list[dict[int, Any]]


def require_bytes(needed: int, states: int, what: str = "an exact solution") -> None:
    advice = "choose a smaller system, or work in floats"
    require_memory(needed, f"{what} on {format_count(states)} states", advice)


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
        factorizations: Sequence[Method[Factors]],
    ) -> None:
        self._table, self._rates, self._one, self._zero = table, rates, one, 0 * one
        self._factorizations, self._on = factorizations, f"on {counted(table.size, 'state')}"
        self._edges = list(zip(*(column.tolist() for column in table.edges()), strict=True))

    @cached_property
    def stationary(self) -> list[Any]:
        """The stationary probabilities."""
        return [weight / self._total for weight in self._weights]

    def cumulant_rates(self, steps: Sequence[Any], order: int) -> list[Any]:
        """c₁…c_order."""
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
        Evidence("exact", "the perturbation series").report(f"exact cumulants {self._on}")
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
        return Job(
            f"exact linear solves {self._on}", self._factorizations, self._rows, self._one
        ).propose()

    @cached_property
    def _weights(self) -> list[Any]:
        methods = (
            Method("equal weights", self._equal_weights),
            Method("products of rates", self._products_of_rates),
            Method("elimination", lambda: self._factors.weights()),
        )
        job = Job(f"exact stationary state {self._on}", methods)
        weights = job.propose()
        Evidence("exact", "the arithmetic is exact throughout").report(job.name)
        return weights

    @cached_property
    def _total(self) -> Any:
        return sum(self._weights, self._zero)

    def _equal_weights(self) -> list[Any]:
        counts = self._table.pattern.multiplicity(0, self._table.size)
        weights, inflow = [int(count) * self._one for count in counts], [self._zero] * len(counts)
        for old, row in enumerate(self._rows):
            for new, rate in row.items():
                flow = rate * weights[old]
                inflow[new] += flow
                inflow[old] -= flow
        if any(inflow):
            raise Rejected("the flows do not balance")
        return weights

    def _products_of_rates(self) -> list[Any]:
        weights: dict[int, Any] = {}
        clash = any(clashes(self._rows.__getitem__, [0], self._one, weights))
        if clash or len(weights) < len(self._rows):
            raise Rejected("detailed balance does not hold")
        return [weights[state] for state in range(len(weights))]
