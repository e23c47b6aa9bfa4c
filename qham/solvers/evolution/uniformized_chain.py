"""The step B of uniformization (see `numerics.poisson`) on a hierarchy, in double-double.

The step of a probability vector has no subtraction, so it serves defective and periodic chains, and
keeps small entries accurate. The extra digits pay for what cancels in a variance.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qham.arrays import DoubleDoubles, Floats, Integers, Words
from qham.generator.rows import Rows, entry, row
from qham.numerics import poisson
from qham.numerics.double_double import dd_add_to, dd_product, dd_sum, multiply, to_double_doubles
from qham.runtime.kernels import kernel
from qham.runtime.threads import in_threads, spans
from qham.solvers.evolution.hierarchy import Hierarchy

#: A thread's task: by trial, long enough to pay for handing it over.
ROWS_PER_TASK = 3 * 2**13


class UniformizedChain:
    """`vectors` holds the levels after `taken` steps, and `history` the outputs before each step.

    A level that feeds no other and is not observed needs no vector: its sum follows from the flows.
    """

    def __init__(self, system: Hierarchy) -> None:
        table, levels = system.table, len(system.levels)
        carried = sorted({0, *(level for _, level in system.functionals)})
        functions = len(system.couplings) + len(system.observables)
        table.require_memory(40 * len(carried) + 24 * functions + 96, _bytes_per_entry(system))
        place = {level: i for i, level in enumerate(carried)}
        self.system, self.tick, self.taken = system, poisson.tick_for(system.fastest), 0
        self._rows, self._first_moving = table.incoming, int(system.stationary)
        self._spans = spans(0, table.size, ROWS_PER_TASK)
        links = _triples([(place[c], j, place[b]) for c, j, b in system.links if c in place])
        wanted = enumerate(system.functionals)
        self._functionals = _triples([(r, j, place[b]) for r, (j, b) in wanted])
        self._fed = _triples(system.links)

        couplings = np.zeros((len(system.couplings), len(system.rates), 2))
        #: For each function and state: the value in double-double, and the size of its terms.
        self.functions = np.zeros((functions, table.size, 3))
        for j, weights in enumerate(couplings):
            factors = to_double_doubles(system.factors(j))[system.channel_kinds]
            weights[:] = multiply(factors, system.rates)
            self.functions[j] = system.outflow(weights)
        for j, values in enumerate(system.observables, len(couplings)):
            self.functions[j, :, 0], self.functions[j, :, 2] = values, np.abs(values)
        targets, entries = _only(self._rows, np.abs(couplings[:, :, 0]).sum(axis=0) > 0)
        cuts = np.searchsorted(targets, [start for start, _ in self._spans[1:]])
        self._counted = list(zip(np.split(targets, cuts), np.split(entries, cuts), strict=True))
        escape = system.outflow(system.rates)
        self._operator = system.rates, escape, couplings, links, self.tick, system.drift
        counted = len(couplings) * np.bincount(targets).max(initial=0)
        self.rounding = system.step_rounding(int(counted) + 1)

        self.vectors = np.zeros((len(carried), table.size, 2))
        self.vectors[: len(system.starts), :, 0] = system.starts
        self._next = self.vectors.copy()
        self._partial = np.zeros((len(self._spans), len(system.functionals), 3))
        self.history = np.zeros((64, levels + len(system.functionals), 3))
        for level, start in enumerate(system.starts):
            total = math.fsum(start)
            rest = math.fsum(np.append(start, -total))
            self.history[0, level] = total, rest, np.abs(start).sum()
        #: How large each output could be, for each power of the number of steps.
        self.bounds = self.history[0, :levels, 2].max() * np.array(
            [1.0] * levels + [self.functions[j, :, 2].max() for j, _ in system.functionals]
        )

    def step(self) -> None:
        if self.taken + 2 > len(self.history):
            self.history = np.concatenate([self.history, np.zeros_like(self.history)])
        in_threads(self._step_span, range(len(self._spans)))
        latest = self.history[self.taken : self.taken + 2]
        _record(self._partial, self._fed, self.tick, self.system.drift, latest)
        if self.taken == 0:
            # What a stationary level gives stays in `_partial`.
            self._functionals = self._functionals[self._functionals[:, 2] >= self._first_moving]
        self.vectors, self._next = self._next, self.vectors
        self.taken += 1

    def apply(self, old: DoubleDoubles, new: DoubleDoubles, first_level: int = 0) -> None:
        """One step of any vectors, without outputs."""
        in_threads(lambda span: self._move(span, old, new, first_level), range(len(self._spans)))

    def peek(self) -> DoubleDoubles:
        """The vectors after the next step, valid until that is taken."""
        self.apply(self.vectors, self._next, self._first_moving)
        return self._next

    def _step_span(self, number: int) -> None:
        if len(self._functionals):
            span, sums = self._spans[number], self._partial[number]
            _evaluate(self._functionals, self.functions, self.vectors, *span, sums)
        self._move(number, self.vectors, self._next, self._first_moving)

    def _move(self, number: int, old: DoubleDoubles, new: DoubleDoubles, first_level: int) -> None:
        span, counted = self._spans[number], self._counted[number]
        _step((self._rows, *counted), self._operator, first_level, span, old, new)


def _triples(rows: list[tuple[int, int, int]]) -> Integers:
    return np.array(rows, dtype=np.int64).reshape(-1, 3)


def _bytes_per_entry(system: Hierarchy) -> int:
    """For the list of counted transitions, if they are spread evenly over the channels."""
    if not system.couplings:
        return 0
    counted = np.array([step != 0 for step in system.steps])[system.channel_kinds]
    return 2 + round(14 * counted.sum() / max(1, len(counted)))


def _only(rows: Rows, channels: NDArray[np.bool_]) -> tuple[Integers, Words]:
    """The row of each entry of a marked channel, and those entries."""
    if not channels.any():
        return np.empty(0, np.int64), rows.entries[:0]
    kept = np.flatnonzero(channels[rows.entries & ((1 << rows.shift) - 1)])
    return np.searchsorted(rows.starts.astype(np.int64), kept, "right") - 1, rows.entries[kept]


@kernel
def _step(
    transitions: Any, operator: Any, first_level: int, span: Any, old: Floats, new: Floats
) -> None:
    """new = old + tick·A·old on a span of rows, where A is the matrix of the hierarchy."""
    rows, counted_targets, counted_entries = transitions
    (rates, escape, couplings, links, tick, drift), (start, stop) = operator, span
    bits, mask = np.uint64(rows.shift), np.uint64((1 << rows.shift) - 1)
    for level in range(first_level, len(old)):
        y, out = old[level], new[level]
        for i in range(np.uint64(start), np.uint64(stop)):
            high, low = dd_product(-escape[i, 0], -escape[i, 1], y[i, 0], y[i, 1])
            for e in row(rows, i):
                j, c = entry(rows, e)
                term, term_low = dd_product(y[j, 0], y[j, 1], rates[c, 0], rates[c, 1])
                high, low = dd_sum(high, low, term, term_low)
            out[i, 0], out[i, 1] = high, low
        for link in range(len(links)):
            if links[link, 0] != level:
                continue
            weights, z = couplings[links[link, 1]], old[links[link, 2]]
            for e in range(np.uint64(len(counted_entries))):
                k = np.uint64(counted_targets[e])
                j, c = counted_entries[e] >> bits, counted_entries[e] & mask
                term, term_low = dd_product(weights[c, 0], weights[c, 1], z[j, 0], z[j, 1])
                out[k, 0], out[k, 1] = dd_sum(out[k, 0], out[k, 1], term, term_low)
            if drift != 0 and links[link, 1] == 0:
                for i in range(np.uint64(start), np.uint64(stop)):
                    term, term_low = dd_product(z[i, 0], z[i, 1], -drift, 0.0)
                    out[i, 0], out[i, 1] = dd_sum(out[i, 0], out[i, 1], term, term_low)
        for i in range(np.uint64(start), np.uint64(stop)):
            high, low = dd_product(out[i, 0], out[i, 1], tick, 0.0)
            high, low = dd_sum(y[i, 0], y[i, 1], high, low)
            out[i, 0], out[i, 1] = dd_sum(high, 0.0, low, 0.0)


@kernel
def _evaluate(
    functionals: Integers, functions: Floats, vectors: Floats, start: int, stop: int, sums: Floats
) -> None:
    for p in range(len(functionals)):
        f, y = functions[functionals[p, 1]], vectors[functionals[p, 2]]
        high = low = size = 0.0
        for i in range(np.uint64(start), np.uint64(stop)):
            term, term_low = dd_product(f[i, 0], f[i, 1], y[i, 0], y[i, 1])
            high, low = dd_sum(high, low, term, term_low)
            size += f[i, 2] * abs(y[i, 0])
            if i % np.uint64(16) == 0:
                high, low = dd_sum(high, 0.0, low, 0.0)
        r = functionals[p, 0]
        sums[r, 0], sums[r, 1], sums[r, 2] = high, low, size


@kernel
def _record(partial: Floats, links: Integers, tick: float, drift: float, history: Floats) -> None:
    """Complete this step's outputs, and find the next step's sum of each level."""
    now, later = history[0], history[1]
    levels = len(now) - partial.shape[1]
    for sums in partial:
        for p, r in enumerate(range(levels, len(now))):
            dd_add_to(now, r, (sums[p, 0], sums[p, 1]))
            now[r, 2] += sums[p, 2]
    for c in range(levels):
        later[c, 0], later[c, 1], later[c, 2] = now[c, 0], now[c, 1], abs(now[c, 0])
    for p in range(len(links)):
        c, b, r = links[p, 0], links[p, 2], levels + p
        high, low = dd_product(now[b, 0], now[b, 1], -drift * (links[p, 1] == 0), 0.0)
        high, low = dd_sum(high, low, now[r, 0], now[r, 1])
        dd_add_to(later, c, dd_product(high, low, tick, 0.0))
        later[c, 2] += tick * now[r, 2]
