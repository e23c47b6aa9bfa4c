"""A bound on every stationary weight, from the rates that would make given weights exact.

It needs no solve, and holds behind any barrier. Join the states into clusters by their flows, the
largest first, as Kruskal's algorithm does. When a move with the flow f joins two clusters, the net
flow d into the smaller one is sent on to the other, along the moves that made the two. These carry
f or more, and are fewer than the m states of both, so their rates change by at most m·d/f in all.
In the end every state balances. If all the relative changes sum to ε, then no spanning tree's
weight, and by the Markov chain tree theorem no state's, has changed by more than a factor 1 − ε.

d is summed over the cluster's border, where no flow exceeds f, so the large flows inside a well
cannot drown it in rounding. The rounding of a flow itself counts as a change in its rate.
"""

import math
from typing import NamedTuple

import numpy as np

from qham.arrays import DoubleDoubles, Integers, Words
from qham.generator.rows import Rows, entry, row
from qham.numerics.double_double import ROUNDING, Scaled, dd_product, dd_scaled, dd_sum
from qham.runtime.kernels import kernel
from qham.solvers.methods import Evidence

#: The moves with their flows, their order, and the lists of them by state.
BYTES_PER_MOVE = 60

# Flows this many powers of two below f are taken at that size, as an error.
_NEGLIGIBLE = 200
# A flow is off by the rounding of its rate and of one product. A tree has one for each state.
_FLOW_ROUNDING = 4 * ROUNDING
# Below this, the low part of a rate may have underflowed.
_LEAST_RATE = 2.0**-960


class _Moves(NamedTuple):
    """Those at state i, in or out, are at[starts[i]:starts[i+1]]."""

    sources: Words
    targets: Words
    flows: Scaled
    starts: Integers
    at: Words


def bound(rows: Rows, rates: DoubleDoubles, weights: Scaled) -> Evidence:
    """For weights of an irreducible chain, once they are normalized."""
    change = math.inf
    if (weights.mantissas[:, 0] > 0).all() and not (
        (rates[:, 0] > 0) & (rates[:, 0] < _LEAST_RATE)
    ).any():
        moves = _moves(rows, rates, weights)
        order = np.argsort(-moves.flows.exponents, kind="stable")
        # Flows of one exponent count as equal, and may differ by a factor of 2. The rest is spare.
        change = 3 * _total_change(moves, order) + _FLOW_ROUNDING * rows.size
    error = 2 * change / (1 - 2 * change) if change < 0.25 else math.inf
    return Evidence("bound", "for every entry, the change of rates that balances all flows", error)


def _moves(rows: Rows, rates: DoubleDoubles, weights: Scaled) -> _Moves:
    count, starts = len(rows.entries), np.zeros(rows.size + 2, dtype=np.int64)
    sources, targets = np.empty((2, count), dtype=np.uint32)
    flows = Scaled(np.empty((count, 2)), np.empty(count, dtype=np.int64))
    moves = _Moves(sources, targets, flows, starts, np.empty(2 * count, dtype=np.uint32))
    _fill(rows, rates, weights, moves)
    return moves._replace(starts=starts[:-1])


@kernel
def _fill(rows: Rows, rates: DoubleDoubles, weights: Scaled, moves: _Moves) -> None:
    sources, targets, (flows, exponents), starts, at = moves
    for i in range(len(rows.starts) - 1):
        for k in row(rows, i):
            j, channel = entry(rows, k)
            high, low, power = dd_scaled(rates[channel, 0], rates[channel, 1])
            high, low = dd_product(high, low, weights.mantissas[i, 0], weights.mantissas[i, 1])
            flows[k, 0], flows[k, 1], more = dd_scaled(high, low)
            sources[k], targets[k], exponents[k] = i, j, weights.exponents[i] + power + more
            starts[i + 2] += 1
            starts[np.int64(j) + 2] += 1
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    for k in range(len(sources)):
        for end in np.int64(sources[k]), np.int64(targets[k]):
            at[starts[end + 1]] = k
            starts[end + 1] += 1


@kernel
def _total_change(moves: _Moves, order: Integers) -> float:
    """Σ m·d/f. A cluster has the name of one member, and `following` is a ring through them all."""
    size, (flows, exponents) = len(moves.starts) - 1, moves.flows
    names, following, sizes = np.arange(size), np.arange(size), np.ones(size, np.int64)
    halves, total = 0.5 ** np.arange(_NEGLIGIBLE + 1), 0.0
    for joining in order:
        small, large = names[moves.sources[joining]], names[moves.targets[joining]]
        if small == large:
            continue
        if sizes[small] > sizes[large]:
            small, large = large, small
        i, high, low, lost = small, 0.0, 0.0, 0.0
        for _ in range(sizes[small]):
            for k in moves.at[moves.starts[i] : moves.starts[i + 1]]:
                sign = (names[moves.targets[k]] == small) - (names[moves.sources[k]] == small)
                if sign:
                    scale = sign * halves[min(exponents[joining] - exponents[k], _NEGLIGIBLE)]
                    high, low = dd_sum(high, low, scale * flows[k, 0], scale * flows[k, 1])
                    high, low = dd_sum(high, 0.0, low, 0.0)
                    lost += ROUNDING * (abs(high) + abs(scale)) + halves[-1]
            i = following[i]
        for _ in range(sizes[small]):
            names[i], i = large, following[i]
        following[small], following[large] = following[large], following[small]
        sizes[large] += sizes[small]
        total += sizes[large] * (abs(high) + lost) / flows[joining, 0]
    return total if sizes[names[0]] == size else np.inf
