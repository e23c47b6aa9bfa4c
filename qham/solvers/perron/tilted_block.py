"""A tilted generator on one class of states that all reach one another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qham.arrays import DoubleDoubles, Floats, Integers
from qham.generator.kinds import kinds_of
from qham.generator.pattern import EdgePattern
from qham.generator.rows import Rows, entry, row, transpose
from qham.messages import counted
from qham.numerics.double_double import dd_sum
from qham.numerics.geometry import Geometry
from qham.runtime.kernels import kernel
from qham.solvers.graph.closed_classes import places_by_label
from qham.solvers.sparse_generator import SparseGenerator

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# What a solve takes, its warm starts included: some 36 floats for a state, a jump probability for
# an entry, and two copies of an exponent and an offset for a ghost.
_PERRON_BYTES = {"per_state": 290, "per_entry": 8, "per_ghost": 48}
# Sums of rates that agree this closely are equal but for the rounding of double-double.
_TIE = 1e-30


@dataclass(eq=False)
class TiltedBlock:
    """The matrix with rate·e^(s·step) for each entry of `rows`, less the escape rates.

    Row i of `escapes` lists every transition that leaves state i, even one that leaves the class.
    Channel c has the rate `table.rates[c]` and the step `steps[kinds[c]]`.
    """

    generator: SparseGenerator
    steps: Sequence[Fraction]
    kinds: Integers
    rows: Rows
    escapes: Rows

    def __post_init__(self) -> None:
        generator, rows, self.table = self.generator, self.rows, self.generator.table
        self.total = rows.size if generator.whole else generator.total
        self.extent = rows.size if generator.whole else generator.extent
        self.size, self.name = rows.size, f"λ(s) on {counted(self.total, 'state')}"
        #: Whether the rows hold all the escape rates, so that λ(0) = 0 with a constant vector.
        self.closed = rows is self.escapes

    @classmethod
    def whole(cls, generator: SparseGenerator, increments: Sequence[Fraction]) -> TiltedBlock:
        """The block on all the states of a table, with an increment for each channel."""
        generator.require_memory(**_PERRON_BYTES)
        return cls(generator, *kinds_of(increments), generator.rows, generator.rows)

    def chain(self) -> SparseGenerator:
        """The untilted chain of a closed class."""
        if self.total == self.generator.total:
            return self.generator
        return SparseGenerator(self.table.on(EdgePattern(self.size, *self.rows.edges()), True))

    def within(self, states: Integers, kept: NDArray[np.bool_] | None = None) -> TiltedBlock:
        """The block on some states, in rising order, and on those entries of `rows` kept."""
        escapes = _take(self.escapes, states)[0]
        rows, places = _take(self.rows, states)
        sources, targets, channels = rows.edges()
        numbers = np.minimum(np.searchsorted(states, targets), len(states) - 1)
        inside = (states[numbers] == targets) & (True if kept is None else kept[places])
        entries = (numbers << rows.shift | channels)[inside].astype(rows.entries.dtype)
        starts = np.searchsorted(sources[inside], np.arange(len(states) + 1))
        rows = Rows(starts.astype(rows.starts.dtype), entries, rows.shift)
        closed = len(rows.entries) == len(escapes.entries)
        return replace(self, rows=rows, escapes=rows if closed else escapes)

    def classes(
        self, states: Integers, kept: NDArray[np.bool_] | None = None
    ) -> list[tuple[Integers, TiltedBlock]]:
        """Split some states into classes, by the entries kept. λ is the greatest of theirs.

        A state on no cycle has minus its escape rate for λ, so only the slowest such is listed.
        """
        from scipy.sparse.csgraph import connected_components

        self.table.require_memory(per_entry=120)
        part = self.within(states, kept)
        _, labels = connected_components(part.graph(), connection="strong")
        sources, targets, _ = part.rows.edges()
        cyclic = np.isin(labels, labels[sources[labels[sources] == labels[targets]]])
        on_cycles = np.flatnonzero(cyclic)
        groups = [on_cycles[places] for places in places_by_label(labels[cyclic]).values()]
        if len(others := np.flatnonzero(~cyclic)):
            groups.append(others[np.lexsort(part.escape_rates[others].T[::-1])[:1]])
        return [(states[group], part.within(group)) for group in groups]

    def graph(self) -> csr_array:
        """A matrix with an entry for any two states that `rows` joins."""
        from scipy.sparse import csr_array

        sources, targets, _ = self.rows.edges()
        return csr_array((np.ones(len(sources)), (sources, targets)), shape=(self.size, self.size))

    def transposed(self) -> TiltedBlock:
        """The block with the same λ(s), whose vector is the one on the other side."""
        return replace(self, rows=transpose(self.rows))

    def exact_rate(self, channel: int) -> Fraction:
        return Fraction(self.table.unrounded[channel])

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.rows)

    @cached_property
    def longest_step(self) -> float:
        return float(max(map(abs, self.steps), default=0))

    @cached_property
    def escape_rates(self) -> DoubleDoubles:
        sums = np.empty((self.size, 2))
        _sum_rates(self.escapes, self.table.dd_rates, sums)
        return sums

    @cached_property
    def floor(self) -> Fraction:
        """Minus the least escape rate. λ(s) is at least this, as it is any diagonal entry."""
        return -sum(map(self.exact_rate, self._slowest_state[1]), Fraction())

    @cached_property
    def log_excess(self) -> Floats:
        """The logarithm of each escape rate less the least."""
        least = self._slowest_state[0]
        excess = (self.escape_rates - least).sum(axis=1)
        return np.log(excess, out=np.full(self.size, -math.inf), where=excess > _TIE * least[0])

    @cached_property
    def _slowest_state(self) -> tuple[list[float], list[int]]:
        """Its escape rate as a double-double, and the channels that leave it."""
        (starts, entries, shift), (high, low) = self.escapes, self.escape_rates.T
        found = [math.inf], list[int]()
        if self.size:
            state = int(np.argmin(np.where(high == high.min(), low, math.inf)))
            channels = entries[starts[state] : starts[state + 1]] & ((1 << shift) - 1)
            found = self.escape_rates[state].tolist(), channels.tolist()
        return min(self.generator.gather(found))


def _take(rows: Rows, states: Integers) -> tuple[Rows, Integers]:
    """Some rows, with their entries unchanged, and the places that those had."""
    first = rows.starts[states].astype(np.int64)
    lengths = rows.starts[states + 1].astype(np.int64) - first
    starts = np.concatenate([[0], np.cumsum(lengths)])
    places = np.repeat(first - starts[:-1], lengths) + np.arange(starts[-1])
    return Rows(starts.astype(rows.starts.dtype), rows.entries[places], rows.shift), places


@kernel
def _sum_rates(rows: Rows, rates: DoubleDoubles, sums: DoubleDoubles) -> None:
    for i in range(len(sums)):
        high = low = 0.0
        for k in row(rows, i):
            _, channel = entry(rows, k)
            high, low = dd_sum(high, low, rates[channel, 0], rates[channel, 1])
        sums[i, 0], sums[i, 1] = dd_sum(high, 0.0, low, 0.0)
