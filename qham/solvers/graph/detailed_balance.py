"""Detailed balance: the test for it, and the stationary weights that it gives by products alone.

Rounded rates balance only nearly, and many small misfits can add up. By the Markov chain tree
theorem, π(a)/π(b) is an average, over spanning trees, of the product of rate ratios along the
tree's path from b to a. So it differs from w(a)/w(b) by at most the misfits along one simple path.
The weights are carried to 32 digits, so that rates which balance exactly show no misfit.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from qham.arguments import EPSILON
from qham.arrays import DoubleDoubles, Floats, Integers, Words
from qham.generator.table import TransitionTable
from qham.numerics.double_double import dd_product, dd_quotient, dd_sum
from qham.runtime.kernels import inlined, kernel

#: The misfit that each step along a path may owe to rounding, in the rates or in plain floats.
ROUNDING_PER_STEP = 2 * EPSILON
# What a sum, a product and a quotient of pairs may lose, with room to spare.
_PAIR_ROUNDING = 64 * EPSILON**2


class Balance(NamedTuple):
    """Weights mantissas·2^exponents, which may lie beyond floats.

    `error` bounds the relative error of each, once they are normalized. `misfit` bounds the
    relative difference between the two flows that join any two states.
    """

    mantissas: Floats
    exponents: Integers
    error: float
    misfit: float

    def weights(self) -> Floats:
        """The weights relative to the largest. The smallest may underflow to zero."""
        return np.ldexp(self.mantissas, self.exponents - self.exponents.max())


def detailed_balance(table: TransitionTable) -> Balance | None:
    """The weights of an irreducible table, or None if a cycle is off by more than rounding."""
    table.require_memory(per_state=48)
    mantissas, rows = np.zeros((table.size, 2)), table.outgoing
    exponents, queue, depths = np.empty((3, table.size), dtype=np.int64)
    along_path, largest = _walk(*rows, table.dd_rates, mantissas, exponents, queue, depths)
    if along_path < 0:
        return None
    rounding = _PAIR_ROUNDING * len(rows.entries)
    # One ε is for the small parts that are dropped, and the factor for the rounding of the sum.
    error = math.expm1(along_path * (1 + EPSILON * (table.size + 4)) + rounding) + EPSILON
    return Balance(mantissas[:, 0].copy(), exponents, error, largest * (1 + 4 * EPSILON) + rounding)


def estimated_error(table: TransitionTable, balance: Balance) -> float:
    """An estimate of the weights' error, for a chain so large that the bound says too little.

    The bound allows for a path through every state. The paths that count follow the largest flows,
    so this takes the longest in a maximum spanning tree of the flows. About √n steps are added, for
    weaker paths of which there are so many that together they compete.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

    table.require_memory(per_state=64, per_entry=64)
    old, new, channels = table.edges()
    rising = old < new
    graph = csr_array(
        (table.weights[channels[rising]], (old[rising], new[rising])), shape=(table.size,) * 2
    )
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    flows = np.log2(graph.data) + np.repeat(
        np.log2(balance.mantissas) + balance.exponents, np.diff(graph.indptr)
    )
    # Flows within a factor of two count as equal, which makes them quicker to sort.
    graph.data = np.rint(flows.max() + 1 - flows)
    tree = minimum_spanning_tree(graph, overwrite=True)
    depth = dijkstra(tree, directed=False, indices=0, unweighted=True).max()
    return float(balance.misfit * 2 * (depth + math.sqrt(table.size))) + EPSILON


@inlined
def _rate(
    starts: Words, entries: Words, shift: int, rates: DoubleDoubles, old: Any, new: Any
) -> tuple[float, float, int]:
    """The sum over the channels from one state to another, as a pair and a power of two."""
    first, stop = np.int64(starts[old]), np.int64(starts[old + 1])
    last = stop
    while first < stop:
        middle = (first + stop) // 2
        if np.int64(entries[middle]) >> shift < new:
            first = middle + 1
        else:
            stop = middle
    high, low = 0.0, 0.0
    while first < last and np.int64(entries[first]) >> shift == new:
        channel = np.int64(entries[first]) & ((1 << shift) - 1)
        high, low = dd_sum(high, low, rates[channel, 0], rates[channel, 1])
        first += 1
    return _scaled(high, low)


@inlined
def _scaled(high: float, low: float) -> tuple[float, float, int]:
    """A pair as one between ½ and 1, and a power of two."""
    high, low = dd_sum(high, 0.0, low, 0.0)
    mantissa, exponent = math.frexp(high)
    return mantissa, low / high * mantissa if high > 0 else 0.0, exponent


@kernel
def _walk(
    starts: Words,
    entries: Words,
    shift: int,
    rates: DoubleDoubles,
    mantissas: DoubleDoubles,
    exponents: Integers,
    queue: Integers,
    depths: Integers,
) -> tuple[float, float]:
    """Spread weights breadth first, and return −1 at the first clash.

    Otherwise return a bound on the sum of the misfits along a simple path, and the largest misfit.
    """
    mantissas[0, 0], exponents[0], queue[0], depths[0] = 0.5, 0, 0, 0
    found, along_path, largest = 1, 0.0, 0.0
    for visited in range(len(queue)):
        i = queue[visited]
        # Each pair of states is checked from one end, and a simple path meets that end only once.
        worst, second = 0.0, 0.0
        for k in range(starts[i], starts[i + 1]):
            j = np.int64(entries[k]) >> shift
            back, back_low, back_power = _rate(starts, entries, shift, rates, j, i)
            # A sum of rates that has overflowed fails here too.
            if not 0 < back < 1:
                return -1.0, 0.0
            known = mantissas[j, 0] != 0
            if known and (depths[j] < depths[i] or (depths[j] == depths[i] and j <= i)):
                continue
            out, out_low, power = _rate(starts, entries, shift, rates, i, j)
            if not out < 1:
                return -1.0, 0.0
            flow, flow_low = dd_product(mantissas[i, 0], mantissas[i, 1], out, out_low)
            power += exponents[i] - back_power
            if not known:
                high, low = dd_quotient(flow, flow_low, back, back_low)
                mantissas[j, 0], mantissas[j, 1], exponent = _scaled(high, low)
                exponents[j], depths[j], queue[found] = power + exponent, depths[i] + 1, j
                found += 1
                continue
            near, near_low = dd_product(mantissas[j, 0], mantissas[j, 1], back, back_low)
            scale = 2.0 ** max(-4, min(4, power - exponents[j]))
            gap = (flow * scale - near) + (flow_low * scale - near_low)
            misfit = abs(gap) / min(near, flow * scale)
            if misfit > ROUNDING_PER_STEP * (depths[i] + 2):
                return -1.0, 0.0
            worst, second = max(worst, misfit), max(second, min(worst, misfit))
        along_path, largest = along_path + worst + second, max(largest, worst)
    return along_path, largest
