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
from qham.runtime.kernels import kernel
from qham.runtime.progress import Progress

#: For BiCGStab with this hierarchy. No other method is as likely to succeed.
EFFORT = Effort(15, 100)

# The levels with their transposes, and the products that make them.
_BYTES_PER_MOVE = 160
_COARSEST_SIZE = 300
# A link is strong if it has a quarter of the greatest flow, as Notay has it. States whose flows
# are so alike keep their order, and a near tie goes to the first: a lattice gets regular lumps.
_STRONG, _TIE = math.log(0.25), 0.05
_SWEEPS = 4
# These keep sums and products within floats, and every lump joined to its neighbours.
_LEAST, _LARGEST_LOG_RATIO, _LARGEST_FACTOR = 1e-270, 620.0, 1e100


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

    def settle(self, change: float, most_cycles: int) -> None:
        """Improve the weights until no logarithm changes by more."""
        with Progress("aggregating", unit="cycles") as progress:
            for _ in range(most_cycles):
                self.coarsenings, before = [], self.logs
                self.logs = self._cycle(self._chain, before)
                self.logs -= self.logs.max()
                if not np.ptp(self.logs - before) > change:
                    break
                progress.advance()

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

    def longest_time(self) -> float:
        """Roughly how long the deepest well holds the chain."""
        with np.errstate(all="ignore"):
            times = self.hierarchy().cycle(np.ones(self._chain.size), forward=False)
        return float(np.nan_to_num(times.max(), nan=math.inf))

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

    out, into = (
        each._replace(rates=np.log(each.rates)) for each in (level.outgoing, level.incoming)
    )
    fullest_out = logs + np.maximum.reduceat(out.rates, out.starts[:-1])
    fullest_in = np.maximum.reduceat(logs[into.states] + into.rates, into.starts[:-1])
    busiest = np.argsort(np.ceil(fullest_out / _STRONG), kind="stable")
    lumps = _pair(out, into, logs, fullest_out, fullest_in, busiest)
    count = int(lumps.max()) + 1
    tops = np.full(count, -np.inf)
    np.maximum.at(tops, lumps, logs)
    shares = np.maximum(np.exp(logs - tops[lumps]), _LEAST)
    totals = np.bincount(lumps, shares)
    layout, shape = (lumps, np.arange(level.size + 1, dtype=lumps.dtype)), (level.size, count)
    spread = csr_array((np.ones(level.size), *layout), shape=shape)
    average = csr_array((shares / totals[lumps], *layout), shape=shape).T.tocsr()
    fine = level.rates
    rates = off_diagonal(average @ csr_array((fine.data, lumps[fine.indices], fine.indptr), shape))
    np.maximum(rates.data, _LEAST, out=rates.data)
    return Coarsening(average, spread, Level(rates, average @ level.losses)), tops + np.log(totals)


@kernel
def _smoothed(incoming: Links, escape: Floats, logs: Floats, sweeps: int) -> Floats:
    """Sweeps of weight = inflow/escape rate, on factors that stay near 1."""
    size, anchor = len(logs), np.argmax(logs)
    shares, factors = np.empty(len(incoming.rates)), np.ones(size)
    for i in range(size if sweeps else 0):
        for k in row(incoming, i):
            ratio = math.exp(min(logs[incoming.states[k]] - logs[i], _LARGEST_LOG_RATIO))
            shares[k] = incoming.rates[k] * ratio / escape[i]
    for _ in range(sweeps):
        for turn in range(2 * size):
            i, total = min(turn, 2 * size - 1 - turn), 0.0
            for k in row(incoming, i):
                total += shares[k] * factors[incoming.states[k]]
            if i != anchor:
                factors[i] = min(max(total, 1 / _LARGEST_FACTOR), _LARGEST_FACTOR)
    for i in range(size):
        factors[i] = logs[i] + math.log(factors[i])
    return factors


@kernel
def _pair(
    out: Links, into: Links, logs: Floats, fullest_out: Floats, fullest_in: Floats, order: Integers
) -> Any:
    """Each state takes the free neighbour with most flow, or joins a pair, or stays alone.

    A weight follows those that feed it, so a link must be a strong one among the inflows of its
    target. A state joins only by way of a founder, or a lump could creep over a barrier. Rates and
    flows are logarithms here.
    """
    size = len(logs)
    founders, has_founded = np.full(size, -1, np.int32), np.zeros(size, np.bool_)
    for i in order:
        if founders[i] >= 0:
            continue
        free, paired, with_free, with_paired = i, i, -np.inf, -np.inf
        for k in row(out, i):
            j, flow = out.states[k], logs[i] + out.rates[k]
            strong = flow >= max(fullest_in[j], fullest_in[i], fullest_out[i]) + _STRONG
            if strong and founders[j] < 0 and flow > with_free + _TIE:
                free, with_free = j, flow
        for k in row(into, i):
            j = into.states[k]
            flow = logs[j] + into.rates[k]
            if flow >= fullest_in[i] + _STRONG:
                if founders[j] < 0 and flow > with_free + _TIE:
                    free, with_free = j, flow
                if has_founded[j] and flow > with_paired:
                    paired, with_paired = j, flow
        if free == i and paired != i:
            founders[i] = founders[paired]
        else:
            founders[i] = founders[free] = i
            has_founded[i] = has_founded[free] = True
    # Lumps keep the order of their states, which the sweeps follow.
    numbers, count = np.full(size, -1, np.int32), 0
    for i in range(size):
        if numbers[founders[i]] < 0:
            numbers[founders[i]] = count
            count += 1
        founders[i] = numbers[founders[i]]
    return founders
