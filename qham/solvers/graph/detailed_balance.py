"""Detailed balance in floats: Kolmogorov's criterion, and the weights that it gives by products.

A breadth-first search sets w(j) = w(i)·rate(i → j)/rate(j → i). Every link outside its tree closes
a cycle, and its misfit is the relative difference between the two flows along it. The weights are
double-doubles, so that rates which balance exactly show no misfit.

Rounded rates balance only nearly, and many small misfits can add up. By the Markov chain tree
theorem, π(a)/π(b) is an average, over spanning trees, of the product of rate ratios along the
tree's path from b to a. So it differs from w(a)/w(b) by at most the misfits along one simple path.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from qham.arguments import EPSILON
from qham.arrays import DoubleDoubles, Floats, Integers
from qham.generator.rows import Rows, entry, row
from qham.generator.table import TransitionTable
from qham.numerics.double_double import dd_product, dd_quotient, dd_scaled, dd_sum
from qham.runtime.kernels import inlined, kernel

#: The misfit that each level of the search may owe to rates that were rounded to floats.
ROUNDED_RATES = 2 * EPSILON
#: What a sum, a product and a quotient of double-doubles may lose, with room to spare.
ROUNDED_ARITHMETIC = 64 * EPSILON**2
#: The weights and the queue.
BYTES_PER_STATE = 40
#: The columns of a weight: (high + low)·2^exponent, and the length of the path that gave it.
HIGH, LOW, EXPONENT, DEPTH = range(4)


class Balance(NamedTuple):
    """Weights mantissas·2^exponents, which may lie beyond floats.

    `error` bounds the relative error of each, once they are normalized. `misfit` bounds the
    relative difference between the two flows that join any two states. `depth` is the search's.
    """

    mantissas: Floats
    exponents: Integers
    error: float
    misfit: float
    depth: float

    @classmethod
    def of(cls, weights: Floats, along_path: float, largest: float, size: int, links: int) -> Self:
        """From the results of `search`, with the rounding of its arithmetic added."""
        rounding = ROUNDED_ARITHMETIC * links
        # One ε is for the small parts that are dropped, and the factor for the rounding of the sum.
        error = math.expm1(along_path * (1 + EPSILON * (size + 4)) + rounding) + EPSILON
        misfit, depth = largest * (1 + 4 * EPSILON) + rounding, weights[:, DEPTH].max(initial=0)
        exponents = weights[:, EXPONENT].astype(np.int64)
        return cls(weights[:, HIGH].copy(), exponents, error, misfit, depth)

    def weights(self, greatest: Callable[[Integers], Any] = np.max) -> Floats:
        """The weights relative to the largest. The smallest may underflow to zero."""
        return np.ldexp(self.mantissas, self.exponents - int(greatest(self.exponents)))

    def error_along(self, steps: float, size: int) -> float:
        """An estimate, if the paths that count go out and back by so many steps.

        About √n are added, for weaker paths of which there are so many that together they compete.
        """
        return float(self.misfit * 2 * (steps + math.sqrt(size))) + EPSILON


def detailed_balance(
    table: TransitionTable,
    rtol: float = 0.0,
    rates: DoubleDoubles | None = None,
    per_level: float = ROUNDED_RATES,
) -> Balance | None:
    """The weights of a table, or None if a cycle is off by more than rtol and rounding.

    Each connected part has a scale of its own. Other `rates` may take the place of the table's.
    """
    table.require_memory(per_state=BYTES_PER_STATE + 16)
    rows, rates = table.outgoing, table.dd_rates if rates is None else rates
    weights, queue = np.zeros((table.size, 4)), np.empty(table.size, dtype=np.int64)
    found = search(rows, rates, rtol, per_level, table.size, weights, queue, 0)
    return None if found[0] < 0 else Balance.of(weights, *found, table.size, len(rows.entries))


def estimated_error(table: TransitionTable, balance: Balance) -> float:
    """An estimate of the weights' error, for a chain so large that the bound says too little.

    The bound allows for a path through every state. The paths that count follow the largest flows,
    so this takes the longest in a maximum spanning tree of the flows.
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
    return balance.error_along(depth, table.size)


@inlined
def _rate(rows: Rows, rates: DoubleDoubles, old: Any, new: Any) -> tuple[float, float, int]:
    """The sum over the channels from one state to another, as in `dd_scaled`."""
    starts, entries, shift = rows
    first, stop = np.int64(starts[old]), np.int64(starts[old + 1])
    last = stop
    while first < stop:
        middle = (first + stop) // 2
        if np.int64(entries[middle]) >> shift < new:
            first = middle + 1
        else:
            stop = middle
    high, low, scale, power = 0.0, 0.0, 1.0, 0
    while first < last and np.int64(entries[first]) >> shift == new:
        channel = np.int64(entries[first]) & ((1 << shift) - 1)
        if high + scale * rates[channel, 0] > 1e308:
            # The sum is about to overflow.
            high, low, scale, power = high / 4, low / 4, scale / 4, power + 2
        high, low = dd_sum(high, low, scale * rates[channel, 0], scale * rates[channel, 1])
        first += 1
    high, low, exponent = dd_scaled(high, low)
    return high, low, exponent + power


@kernel
def search(
    rows: Rows,
    rates: DoubleDoubles,
    rtol: float,
    per_level: float,
    own: int,
    weights: Floats,
    queue: Integers,
    seeds: int,
) -> tuple[float, float]:
    """Spread weights from the first `seeds` states of the queue; with none, over every state.

    Return a bound on the sum of the misfits along a simple path, and the largest misfit; or −1 at
    the first misfit that is too large. States from `own` on are ghosts: they only give weights.
    """
    found, visited, root, along_path, largest = seeds, 0, 0, 0.0, 0.0
    while visited < (found if seeds else own):
        if visited == found:
            while weights[root, HIGH]:
                root += 1
            weights[root, HIGH], queue[found], found = 0.5, root, found + 1
        i, visited = queue[visited], visited + 1
        # Each link is checked from one end, and a simple path meets that end only once.
        depth, worst, second = weights[i, DEPTH], 0.0, 0.0
        for k in row(rows, i):
            j = np.int64(entry(rows, k)[0])
            back, back_low, back_power = _rate(rows, rates, j, i)
            if not back > 0:
                return -1.0, 0.0
            known = weights[j, HIGH] != 0
            if j >= own or (known and i < own and (weights[j, DEPTH], j) <= (depth, np.int64(i))):
                continue
            out, out_low, out_power = _rate(rows, rates, i, j)
            flow, flow_low = dd_product(weights[i, HIGH], weights[i, LOW], out, out_low)
            power = weights[i, EXPONENT] + out_power - back_power
            if not known:
                high, low = dd_quotient(flow, flow_low, back, back_low)
                weights[j, HIGH], weights[j, LOW], exponent = dd_scaled(high, low)
                weights[j, EXPONENT], weights[j, DEPTH] = power + exponent, depth + 1
                queue[found], found = j, found + 1
                continue
            near, near_low = dd_product(weights[j, HIGH], weights[j, LOW], back, back_low)
            scale = 2.0 ** int(max(-4, min(4, power - weights[j, EXPONENT])))
            gap = (flow * scale - near) + (flow_low * scale - near_low)
            misfit = abs(gap) / min(near, flow * scale)
            if misfit > rtol + (1 + rtol) * per_level * (max(depth, weights[j, DEPTH] - 1) + 2):
                return -1.0, 0.0
            worst, second = max(worst, misfit), max(second, min(worst, misfit))
        along_path, largest = along_path + worst + second, max(largest, worst)
    return along_path, largest
