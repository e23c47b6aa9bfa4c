"""The uniformized chain, y → y + tick·A·y, one sparse step at a time in double-length arithmetic.

The step of a probability vector has no subtraction, so it serves defective and periodic chains, and
keeps small entries accurate. The extra digits pay for what cancels in a variance.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from qham.arrays import DoubleDoubles, Floats, Integers, Words
from qham.generator.rows import Rows
from qham.numerics.double_double import dd_product, dd_sum, multiply, to_double_doubles
from qham.runtime.kernels import kernel
from qham.runtime.threads import in_threads, spans
from qham.solvers.evolution.problem import Problem

# A chance to stay put keeps a periodic chain from oscillating for ever.
_LAZINESS = 1.02
_ROWS_PER_SPAN = 3 * 2**13
_SECONDS_PER_ENTRY = 2e-9
_SECONDS_PER_CALL = 2e-5


def tick_of(problem: Problem) -> float:
    """The mean time of one step."""
    return 1 / (_LAZINESS * problem.fastest)


def seconds_per_step(problem: Problem) -> float:
    """A rough cost, from sizes alone, so that the same call always takes the same route."""
    table = problem.table
    passes = max(1, len(problem.levels) - 1) + len(problem.links) / 4
    entries = passes * table.pattern.entry_bound + len(problem.probes) * table.size
    return _SECONDS_PER_CALL + _SECONDS_PER_ENTRY * entries


def rounding_of(problem: Problem, longest_sum: int) -> float:
    """A bound on the rounding of one step, relative to the sizes of the entries that it mixes.

    In a sum of n terms the small part grows to n·2⁻⁵³ of them, and is itself rounded n times.
    """
    return 2.0**-106 * ((longest_sum + 8) ** 2 + 6 * most_exits(problem))


def most_exits(problem: Problem) -> int:
    """The greatest number of transitions out of one state."""
    return int(_outflow(problem.table.incoming, np.ones_like(problem.rates))[:, 2].max())


def longest_row(problem: Problem) -> int:
    """The greatest number of transitions into one state."""
    return int(np.diff(problem.table.incoming.starts).max())


def complement_of_escape(problem: Problem, total: float) -> DoubleDoubles:
    """For each state, the total less its escape rate."""
    rows = problem.table.incoming
    sums = np.zeros((rows.size, 3))
    sums[:, 0] = total
    _add_outflow(*rows, -problem.rates, sums)
    return sums[:, :2]


def _outflow(rows: Rows, weights: DoubleDoubles) -> Floats:
    """For each state, the weights of the transitions out of it: their sum as a pair, and size."""
    sums = np.zeros((rows.size, 3))
    _add_outflow(*rows, weights, sums)
    return sums


class Walk:
    """`vectors` holds the levels after `taken` steps, and `history` the readings before each step.

    A level that feeds no other and is not observed needs no vector: its sum follows from the flows.
    """

    def __init__(self, problem: Problem) -> None:
        table, levels = problem.table, len(problem.levels)
        carried = sorted({0, *(level for _, level in problem.probes)})
        functions = len(problem.kicks) + len(problem.observables)
        table.require_memory(40 * len(carried) + 24 * functions + 96, _bytes_per_entry(problem))
        place = {level: i for i, level in enumerate(carried)}
        self.problem, self.tick, self.taken = problem, tick_of(problem), 0
        self._rows, self._rates = table.incoming, problem.rates
        self._drift = problem.drift
        self._first_moving = int(problem.at_rest)
        self._spans = spans(0, table.size, _ROWS_PER_SPAN)
        self._links = _triples([(place[c], j, place[b]) for c, j, b in problem.links if c in place])
        self._probes = _triples([(r, j, place[b]) for r, (j, b) in enumerate(problem.probes)])
        self._fed = _triples(problem.links)

        self._kicks = np.zeros((len(problem.kicks), len(self._rates), 2))
        self.functions = np.zeros((functions, table.size, 3))
        for j, weights in enumerate(self._kicks):
            weights[:] = multiply(
                to_double_doubles(problem.factors(j))[problem.channel_kinds], self._rates
            )
            self.functions[j] = _outflow(self._rows, weights)
        for function, values in zip(
            self.functions[len(problem.kicks) :], problem.observables, strict=True
        ):
            function[:, 0], function[:, 2] = values, np.abs(values)
        targets, entries = _only(self._rows, np.abs(self._kicks[:, :, 0]).sum(axis=0) > 0)
        cuts = np.searchsorted(targets, [start for start, _ in self._spans[1:]])
        self._counted = list(zip(np.split(targets, cuts), np.split(entries, cuts), strict=True))
        self._escape = _outflow(self._rows, self._rates)
        counted = len(problem.kicks) * np.bincount(targets).max(initial=0)
        self.rounding = rounding_of(problem, longest_row(problem) + int(counted) + 1)

        self.vectors = np.zeros((len(carried), table.size, 2))
        self.vectors[: len(problem.starts), :, 0] = problem.starts
        self._next = self.vectors.copy()
        self._partial = np.zeros((len(self._spans), len(problem.probes), 3))
        self.history = np.zeros((64, levels + len(problem.probes), 3))
        for level, start in enumerate(problem.starts):
            total = math.fsum(start)
            rest = math.fsum(np.append(start, -total))
            self.history[0, level] = total, rest, np.abs(start).sum()
        #: How large each reading could be, for each power of the number of steps.
        self.bounds = self.history[0, :levels, 2].max() * np.array(
            [1.0] * levels + [self.functions[j, :, 2].max() for j, _ in problem.probes]
        )

    def step(self) -> None:
        if self.taken + 2 > len(self.history):
            self.history = np.concatenate([self.history, np.zeros_like(self.history)])
        in_threads(self._step_span, range(len(self._spans)))
        latest = self.history[self.taken : self.taken + 2]
        _record(self._partial, self._fed, self.tick, self._drift, latest)
        if self.taken == 0:
            # What a level at rest reads stays in `_partial`.
            self._probes = self._probes[self._probes[:, 2] >= self._first_moving]
        self.vectors, self._next = self._next, self.vectors
        self.taken += 1

    def apply(self, old: DoubleDoubles, new: DoubleDoubles, first_level: int = 0) -> None:
        """One step of any vectors, without readings."""
        in_threads(lambda span: self._move(span, old, new, first_level), range(len(self._spans)))

    def peek(self) -> DoubleDoubles:
        """The vectors after the next step, valid until that is taken."""
        self.apply(self.vectors, self._next, self._first_moving)
        return self._next

    def _step_span(self, number: int) -> None:
        start, stop = self._spans[number]
        if len(self._probes):
            _probe(self._probes, self.functions, self.vectors, start, stop, self._partial[number])
        self._move(number, self.vectors, self._next, self._first_moving)

    def _move(self, number: int, old: DoubleDoubles, new: DoubleDoubles, first_level: int) -> None:
        _step(
            *self._rows,
            *self._counted[number],
            self._rates,
            self._kicks,
            self._escape,
            self._links,
            self.tick,
            self._drift,
            first_level,
            *self._spans[number],
            old,
            new,
        )


def _triples(rows: list[tuple[int, int, int]]) -> Integers:
    return np.array(rows, dtype=np.int64).reshape(-1, 3)


def _bytes_per_entry(problem: Problem) -> int:
    """For the list of counted transitions, if they are shared out evenly among the channels."""
    if not problem.kicks:
        return 0
    counted = np.array([step != 0 for step in problem.steps])[problem.channel_kinds]
    return 2 + round(14 * counted.sum() / max(1, len(counted)))


def _only(rows: Rows, channels: NDArray[np.bool_]) -> tuple[Integers, Words]:
    """The row of each entry of a marked channel, and those entries."""
    if not channels.any():
        return np.empty(0, np.int64), rows.entries[:0]
    kept = np.flatnonzero(channels[rows.entries & ((1 << rows.shift) - 1)])
    return np.searchsorted(rows.starts.astype(np.int64), kept, "right") - 1, rows.entries[kept]


@kernel
def _add_outflow(
    starts: Words, entries: Words, shift: int, weights: DoubleDoubles, sums: Floats
) -> None:
    for entry in entries:
        i, channel = np.int64(entry) >> shift, np.int64(entry) & ((1 << shift) - 1)
        high, low = dd_sum(sums[i, 0], sums[i, 1], weights[channel, 0], weights[channel, 1])
        sums[i, 0], sums[i, 1] = dd_sum(high, 0.0, low, 0.0)
        sums[i, 2] += abs(weights[channel, 0])


@kernel
def _step(
    starts: Words,
    entries: Words,
    shift: int,
    counted_targets: Integers,
    counted_entries: Words,
    rates: DoubleDoubles,
    kicks: DoubleDoubles,
    escape: Floats,
    links: Integers,
    tick: float,
    drift: float,
    first_level: int,
    start: int,
    stop: int,
    old: DoubleDoubles,
    new: DoubleDoubles,
) -> None:
    bits, mask, one = np.uint64(shift), np.uint64((1 << shift) - 1), np.uint64(1)
    for level in range(first_level, len(old)):
        y, out = old[level], new[level]
        for i in range(np.uint64(start), np.uint64(stop)):
            high, low = dd_product(-escape[i, 0], -escape[i, 1], y[i, 0], y[i, 1])
            for e in range(np.uint64(starts[i]), np.uint64(starts[i + one])):
                j, c = entries[e] >> bits, entries[e] & mask
                term, term_low = dd_product(y[j, 0], y[j, 1], rates[c, 0], rates[c, 1])
                high, low = dd_sum(high, low, term, term_low)
            out[i, 0], out[i, 1] = high, low
        for link in range(len(links)):
            if links[link, 0] != level:
                continue
            weights, z = kicks[links[link, 1]], old[links[link, 2]]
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
def _probe(
    probes: Integers, functions: Floats, vectors: DoubleDoubles, start: int, stop: int, sums: Floats
) -> None:
    for p in range(len(probes)):
        f, y = functions[probes[p, 1]], vectors[probes[p, 2]]
        high = low = size = 0.0
        for i in range(np.uint64(start), np.uint64(stop)):
            term, term_low = dd_product(f[i, 0], f[i, 1], y[i, 0], y[i, 1])
            high, low = dd_sum(high, low, term, term_low)
            size += f[i, 2] * abs(y[i, 0])
            if i % np.uint64(16) == 0:
                high, low = dd_sum(high, 0.0, low, 0.0)
        r = probes[p, 0]
        sums[r, 0], sums[r, 1], sums[r, 2] = high, low, size


@kernel
def _record(partial: Floats, links: Integers, tick: float, drift: float, history: Floats) -> None:
    """Complete this step's readings, and find the next step's sum of each level."""
    now, later = history[0], history[1]
    levels = len(now) - partial.shape[1]
    for span in range(len(partial)):
        for p in range(partial.shape[1]):
            r = levels + p
            high, low = dd_sum(now[r, 0], now[r, 1], partial[span, p, 0], partial[span, p, 1])
            now[r, 0], now[r, 1] = dd_sum(high, 0.0, low, 0.0)
            now[r, 2] += partial[span, p, 2]
    for c in range(levels):
        later[c, 0], later[c, 1], later[c, 2] = now[c, 0], now[c, 1], abs(now[c, 0])
    for p in range(len(links)):
        c, b, r = links[p, 0], links[p, 2], levels + p
        high, low = dd_product(now[b, 0], now[b, 1], -drift * (links[p, 1] == 0), 0.0)
        high, low = dd_sum(high, low, now[r, 0], now[r, 1])
        high, low = dd_product(high, low, tick, 0.0)
        high, low = dd_sum(later[c, 0], later[c, 1], high, low)
        later[c, 0], later[c, 1] = dd_sum(high, 0.0, low, 0.0)
        later[c, 2] += tick * now[r, 2]
