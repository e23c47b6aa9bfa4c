"""Multilevel aggregation (Horton and Leutenegger 1994), for metastable chains and any dimension.

States between which much probability flows are lumped in pairs (Notay 2010), and the pairs again,
until few are left. No lump straddles a barrier before the wells beside it are whole. A lump's rates
are its members', averaged with their stationary weights, so every level is a Markov chain.

Those weights come from the same levels, by iterative aggregation and disaggregation: sweep, solve
the lumped chain, and scale each lump to its new weight. They are held as logarithms.
"""

import math
from typing import Any

import numpy as np

from qham.arrays import Floats, Integers
from qham.generator.rows import row
from qham.numerics import gth
from qham.numerics.bicgstab import PATIENT_EFFORT, USUAL_EFFORT, Effort
from qham.numerics.geometry import Geometry
from qham.numerics.multigrid import Coarsening, Hierarchy, Level, Links, off_diagonal
from qham.runtime.kernels import inlined, kernel
from qham.runtime.progress import Progress

#: For BiCGStab with this hierarchy. No other method is as likely to succeed.
EFFORT = Effort(15, 100)

# The levels with their transposes, and the products that make them.
_BYTES_PER_MOVE = 160
_COARSEST_SIZE = 300
# A partner must take this share of a state's greatest flow. Notay's value.
_STRONG = 0.25
# Flows within a factor of e^this count as equal. Regular chains then get regular lumps.
_LIKE_FLOWS = 1.4
_SWEEPS = 4
# These keep sums and products within floats, and every lump joined to its neighbours.
_LEAST_SHARE, _LEAST_RATE, _LARGEST_LOG_RATIO = 1e-100, 1e-200, 230.0


def suits(geometry: Geometry) -> bool:
    return geometry.has_room(_BYTES_PER_MOVE)


def effort_before(geometry: Geometry) -> Effort:
    """For Gauss–Seidel: no more steps than aggregation would cost, if there is room for that."""
    return USUAL_EFFORT._replace(most_steps=250) if suits(geometry) else USUAL_EFFORT


def effort_after(geometry: Geometry) -> Effort:
    """For Gauss–Seidel as a last resort: some ten seconds, if aggregation has failed already."""
    steps = min(PATIENT_EFFORT.most_steps, 2 * 10**9 // len(geometry.rows.entries))
    return PATIENT_EFFORT._replace(most_steps=steps) if suits(geometry) else PATIENT_EFFORT


class Aggregation:
    """`logs` are rough stationary weights of a chain, whose losses play no part in them."""

    def __init__(self, chain: Level, logs: Floats) -> None:
        self._chain, self.logs = chain, logs
        self.coarsenings: list[Coarsening] = []

    def settle(self, change: float, most_cycles: int) -> float:
        """Improve the weights until no logarithm changes by more. Return the last change."""
        with Progress("aggregating", unit="cycles") as progress:
            for _ in range(most_cycles):
                self.coarsenings, before = [], self.logs
                self.logs = self._cycle(self._chain, before)
                self.logs -= self.logs.max()
                if not (last := float(np.ptp(self.logs - before))) > change:
                    break
                progress.advance()
        return last

    def adopt(self, logs: Floats) -> None:
        """Lump by weights that are known."""
        self.coarsenings, self.logs = [], logs - logs.max()
        self._cycle(self._chain, self.logs, sweeps=0)

    def hierarchy(self) -> Hierarchy:
        """The levels of the last cycle."""
        level = self.coarsenings[-1].level if self.coarsenings else self._chain
        if level.size == 1:
            return Hierarchy(self._chain, self.coarsenings, lambda right_side, _: 0 * right_side)
        if level.losses.any():
            self.coarsest.factorize(level.rates.data, level.losses)
        return Hierarchy(self._chain, self.coarsenings, self.coarsest.solve)

    def _cycle(self, level: Level, logs: Floats, sweeps: int = _SWEEPS) -> Floats:
        if level.size == 1:
            return logs
        if level.size <= _COARSEST_SIZE:
            sources, targets = np.array(level.rates.tocoo().coords, dtype=np.int64)
            self.coarsest = gth.Factors(sources, targets, int(np.argmax(logs)))
            return np.log(self.coarsest.pin_likely_state(level.rates.data).clip(1e-300, 1e300))
        logs = _smoothed(level.incoming, level.escape, logs, sweeps)
        # A lump that holds nearly everything is seldom left. A sweep would divide by that rate.
        level.anchor = int(np.argmax(logs))
        coarsening, lumped = _lump(level, logs)
        self.coarsenings.append(coarsening)
        logs += coarsening.prolongation @ (self._cycle(coarsening.level, lumped, sweeps) - lumped)
        return _smoothed(level.incoming, level.escape, logs, sweeps)


def _lump(level: Level, logs: Floats) -> tuple[Coarsening, Floats]:
    """The lumped chain, and the logarithms of its weights."""
    from scipy.sparse import csr_array

    busiest = np.argsort(-np.floor((logs + np.log(level.escape)) / _LIKE_FLOWS), kind="stable")
    lumps, count = _pair(level.outgoing, level.incoming, logs, busiest)
    tops = np.full(count, -np.inf)
    np.maximum.at(tops, lumps, logs)
    shares = np.maximum(np.exp(logs - tops[lumps]), _LEAST_SHARE)
    totals = np.bincount(lumps, shares)
    layout, shape = (lumps, np.arange(level.size + 1, dtype=lumps.dtype)), (level.size, count)
    spread = csr_array((np.ones(level.size), *layout), shape=shape)
    average = csr_array((shares / totals[lumps], *layout), shape=shape).T.tocsr()
    fine = level.rates
    rates = off_diagonal(average @ csr_array((fine.data, lumps[fine.indices], fine.indptr), shape))
    np.maximum(rates.data, _LEAST_RATE, out=rates.data)
    return Coarsening(average, spread, Level(rates, average @ level.losses)), tops + np.log(totals)


@inlined
def _ratio(logs: Floats, j: int, i: int) -> float:
    return math.exp(min(logs[j] - logs[i], _LARGEST_LOG_RATIO))


@kernel
def _smoothed(incoming: Links, escape: Floats, logs: Floats, sweeps: int) -> Floats:
    """Sweeps of weight = inflow/escape rate, on factors that stay near 1."""
    size = len(logs)
    shares, factors = np.empty(len(incoming.rates)), np.ones(size)
    for i in range(size if sweeps else 0):
        for k in row(incoming, i):
            shares[k] = incoming.rates[k] * _ratio(logs, incoming.states[k], i) / escape[i]
    for _ in range(sweeps):
        for turn in range(2 * size):
            i, total = min(turn, 2 * size - 1 - turn), 0.0
            for k in row(incoming, i):
                total += shares[k] * factors[incoming.states[k]]
            factors[i] = min(max(total, _LEAST_SHARE), 1 / _LEAST_SHARE)
    for i in range(size):
        factors[i] = logs[i] + math.log(factors[i])
    return factors


@kernel
def _pair(out: Links, into: Links, logs: Floats, order: Integers) -> tuple[Any, int]:
    """Each state takes the free neighbour with most flow, or joins a pair, or stays alone.

    It joins only by way of a founder, or a lump could creep up a slope and over the barrier.
    """
    size = len(logs)
    founders, flows = np.full(size, -1, np.int32), np.zeros(size)
    has_founded, neighbours = np.zeros(size, np.bool_), np.empty(size, np.uint32)
    for i in order:
        if founders[i] >= 0:
            continue
        count = 0
        for side, links in enumerate((out, into)):
            for k in row(links, i):
                j = links.states[k]
                if flows[j] == 0:
                    neighbours[count] = j
                    count += 1
                flows[j] += links.rates[k] * (_ratio(logs, j, i) if side else 1.0) + 1e-300
        greatest = to_free = to_pair = 0.0
        free = paired = i
        for j in neighbours[:count]:
            flow, flows[j] = flows[j], 0
            greatest = max(greatest, flow)
            # A near tie goes to the first, which keeps the pairs of a lattice parallel.
            if founders[j] < 0 and flow > 1.05 * to_free:
                free, to_free = j, flow
            if has_founded[j] and flow > to_pair:
                paired, to_pair = j, flow
        if to_free < _STRONG * greatest <= to_pair:
            founders[i] = founders[paired]
        else:
            free = free if to_free >= _STRONG * greatest else i
            founders[i] = founders[free] = i
            has_founded[i] = has_founded[free] = True
    # Lumps keep the order of their states, which the sweeps follow.
    numbers, count = np.full(size, -1, np.int32), 0
    for i in range(size):
        if numbers[founders[i]] < 0:
            numbers[founders[i]] = count
            count += 1
        founders[i] = numbers[founders[i]]
    return founders, count
