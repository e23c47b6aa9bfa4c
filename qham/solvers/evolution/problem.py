"""A block-triangular evolution: levels of vectors, each fed by lower ones through counted hops."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from qham.arrays import DoubleDoubles, Floats, Integers
from qham.generator.matrices import escape_rates
from qham.generator.table import TransitionTable
from qham.numerics.double_double import UNDERFLOW

Monomial = tuple[int, ...]


class Estimate(NamedTuple):
    """A number as a ball that holds its error, and the size of the terms that it is a sum of."""

    ball: Any
    terms: Any


class Probabilities(NamedTuple):
    """A probability vector, its error in the 1-norm, and its entries' worst relative error."""

    vector: Floats
    error: float
    entry_error: float


@dataclass(frozen=True)
class Problem:
    """dy/dt = (−H + Σ_j kicks[j]·W_j)·y, for a vector y of truncated polynomials.

    `levels` are the monomials that are kept, with 1 first. W_j has the entries
    rate·step^(j+1)/(j+1)!, where a channel's step is steps[kinds[channel]], at most 1 in size.
    `starts` has a row for each of the first levels, and the others start at zero. `at_rest` says
    that the first row is exactly stationary. `drift` is taken off the diagonal of W₀, so that the
    levels describe x − drift·t, whose variance is no small difference of large numbers.

    The readings at a time are the sum of each level, the `probes`, and the `growths` of the sums.
    """

    table: TransitionTable
    starts: Floats
    levels: Sequence[Monomial] = ((0,),)
    kicks: Sequence[Monomial] = ()
    steps: Sequence[Fraction] = (Fraction(0),)
    kinds: Integers | None = None
    observables: Sequence[Floats] = field(default_factory=list)
    at_rest: bool = False
    drift: float = 0.0

    @cached_property
    def rates(self) -> DoubleDoubles:
        return self.table.dd_rates

    @cached_property
    def products(self) -> list[tuple[int, int, int]]:
        """Each (c, a, b) with levels[c] = levels[a]·levels[b]."""
        number = {level: c for c, level in enumerate(self.levels)}
        return [
            (number[product], a, b)
            for a, left in enumerate(self.levels)
            for b, right in enumerate(self.levels)
            if (product := tuple(map(sum, zip(left, right, strict=True)))) in number
        ]

    @cached_property
    def splits(self) -> list[list[tuple[int, int]]]:
        """For each level c, those (a, b)."""
        splits: list[list[tuple[int, int]]] = [[] for _ in self.levels]
        for c, a, b in self.products:
            splits[c].append((a, b))
        return splits

    def convolve(self, first: Any, *others: Any) -> Any:
        """The product of truncated polynomials, each an array over the first few levels."""
        for other in others:
            splits = self.splits[: len(first)]
            first = np.array([sum(first[a] * other[b] for a, b in each) for each in splits])
        return first

    def growths(self, readings: Sequence[Any], drift: float) -> list[Any]:
        """For each level, the flows into it, plus `drift` times the sum that W₀ feeds it from."""
        rates = [0 * readings[0]] * len(self.levels)
        for r, (c, j, b) in enumerate(self.links, len(self.levels)):
            rates[c] = rates[c] + readings[r] + (drift * readings[b] if drift and j == 0 else 0)
        return rates

    def with_growths(self, readings: list[Estimate]) -> list[Estimate]:
        """All the readings, from the sums and the probes."""
        balls, terms = zip(*readings, strict=True)
        return [*readings, *map(Estimate, self.growths(balls, -self.drift), self.growths(terms, 0))]

    def with_underflow(self, readings: list[Estimate], time: float) -> list[Estimate]:
        """Readings made in floats, widened by an estimate of what underflow has taken from them.

        That is negligible, until a factorial or a power of the counter's unit scales a reading up.
        """
        if not time or not (any(self.steps) or self.observables):
            return readings
        pairs = zip(readings, self._underflows, strict=True)
        return [Estimate(ball + arb(0, lost), terms) for (ball, terms), lost in pairs]

    @cached_property
    def _underflows(self) -> list[float]:
        # A slow rate times an entry underflows before the entry does.
        entries = max(self.table.size, 1000)
        in_sum = UNDERFLOW * entries * max(1, 1 / self.fastest)
        in_flow = UNDERFLOW * max(entries, self.fastest)
        functions = [in_flow] * len(self.kicks)
        functions += [in_sum * max(1, float(abs(values).max())) for values in self.observables]
        levels = len(self.levels)
        return [in_sum] * levels + [functions[j] for j, _ in self.probes] + [in_flow] * levels

    @cached_property
    def links(self) -> list[tuple[int, int, int]]:
        """Each (c, j, b) such that W_j feeds level c from level b."""
        kick = {self.levels.index(monomial): j for j, monomial in enumerate(self.kicks)}
        return [(c, kick[a], b) for c, a, b in self.products if a in kick]

    @cached_property
    def probes(self) -> list[tuple[int, int]]:
        """Each (function, level) to be summed: the flow through each link, then the observables.

        The functions are the column sums of each W_j, and then the observables.
        """
        extra = range(len(self.kicks), len(self.kicks) + len(self.observables))
        flows = [(j, b) for _, j, b in self.links]
        return flows + [(j, b) for j in extra for b in range(len(self.levels))]

    @cached_property
    def degrees(self) -> list[int]:
        """The power of t that each reading may grow with, once the chain has relaxed."""
        own = [min(level) if self.kicks else 0 for level in self.levels]
        return own + [own[b] for _, b in self.probes]

    @cached_property
    def fastest(self) -> float:
        """The greatest escape rate, or 1 if nothing moves."""
        return float(escape_rates(self.table).max()) or 1.0

    @property
    def channel_kinds(self) -> Integers:
        return np.zeros(len(self.table.rates), np.int64) if self.kinds is None else self.kinds

    def factors(self, j: int) -> list[Fraction]:
        """What W_j multiplies a rate by, for each kind of step."""
        return [step ** (j + 1) / math.factorial(j + 1) for step in self.steps]
