"""The compiled loops of the zero-range process, which also move rods by their gaps.

cells[s] holds the particles on site s, and how many have crossed the bond from s to s + 1 leftward
and rightward. Channel 2s is the first of these hops, and 2s + 1 the second. For rods, site s is the
gap behind rod s + 1, and one more row holds where rod 1 started.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types, uint64
from numba.core import cgutils
from numba.extending import intrinsic

from qham.arrays import Floats, Integers
from qham.runtime.kernels import inlined, kernel

# Channels are drawn this many at a time, so that their cache misses overlap.
DRAWS = 256
_CELL_BYTES = 24  # Three 64-bit integers.


@intrinsic
def _prefetch(typing_context: Any, address: Any) -> Any:
    """Ask the processor to fetch the memory at an address, without waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # For reading, into every level of the cache, as data.
        builder.call(function, [pointer, flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.void(types.int64), generate


@inlined
def _prefetch_bond(cells_address: int, channel: int) -> None:
    """Ask for the cells on both sides of a channel's bond."""
    _prefetch(cells_address + _CELL_BYTES * (channel >> 1))
    _prefetch(cells_address + _CELL_BYTES * (channel >> 1) + _CELL_BYTES)


@kernel
def attempt_hops(
    rng: Any,
    state: Integers,
    attempts: Integers,
    bonds: int,
    leftward_share: float,
    aliases: Floats,
    fractions: Floats,
    channels: Integers,
    lengths: Integers,
    tally: Floats,
) -> int:
    """Try hops on channels drawn by rate, for g = 1, and tally after each column of `attempts`.

    `aliases` is empty if all bonds are alike. Returns the number of hops that were made.
    """
    sites, hops = state.shape[1] - 1, 0
    unequal, aliases_address = len(aliases) > 0, aliases.ctypes.data
    columns = len(aliases) if unequal else bonds
    for run in range(len(state)):
        cells = state[run]
        cells_address = cells.ctypes.data
        for sample in range(attempts.shape[1]):
            for done in range(0, attempts[run, sample], DRAWS):
                count = min(attempts[run, sample] - done, DRAWS)
                for i in range(count):
                    u = rng.random() * columns
                    column = int(u)
                    channels[i] = column if unequal else 2 * column + (u - column >= leftward_share)
                    fractions[i] = u - column
                    # A channel is often kept, so its cell is asked for before that is known.
                    _prefetch_bond(cells_address, channels[i])
                    _prefetch(aliases_address + 8 * column * unequal)
                for i in range(count if unequal else 0):
                    entry = aliases[uint64(channels[i])]
                    alias = int(entry)
                    # 0 or 1. A comparison would compile to a branch that cannot be predicted.
                    kept = math.ceil(entry - alias - fractions[i])
                    channels[i] = alias + kept * (channels[i] - alias)
                    _prefetch_bond(cells_address, channels[i])
                for i in range(count):
                    bond, rightward = channels[i] >> 1, channels[i] & 1
                    ahead = bond + 1 if bond + 1 < sites else 0
                    source = ahead + rightward * (bond - ahead)
                    # Unsigned indices spare the test for negative ones.
                    moved = int(cells[uint64(source), 0] > 0)
                    cells[uint64(source), 0] -= moved
                    cells[uint64(bond + ahead - source), 0] += moved
                    cells[uint64(bond), uint64(1 + rightward)] += moved
                    hops += moved
            if tally.size:
                record(cells, lengths, tally[run])
    return hops


@kernel
def make_hops(
    rng: Any,
    state: Integers,
    interval: float,
    samples: int,
    site_rates: Floats,
    g: Floats,
    tree: Floats,
    lengths: Integers,
    tally: Floats,
) -> int:
    """Make only hops that can happen, found in a tree of sums, and tally after each interval.

    site_rates[s] holds the rates leftward and rightward. Returns the number of hops.
    """
    sites, leaves, hops = state.shape[1] - 1, len(tree) // 2, 0
    for run in range(len(state)):
        cells = state[run]
        for site in range(sites):
            tree[leaves + site] = _escape_rate(cells, site, site_rates, g)
        for node in range(leaves - 1, 0, -1):
            tree[node] = tree[2 * node] + tree[2 * node + 1]
        for _ in range(samples):
            clock = 0.0
            while tree[1] > 0:
                clock += rng.standard_exponential() / tree[1]
                if clock > interval:
                    break
                u, node = rng.random() * tree[1], 1
                while node < leaves:
                    node *= 2
                    # Rounding must not lead into an empty branch.
                    second = (u >= tree[node]) & (tree[node + 1] > 0)
                    u -= second * tree[node]
                    node += second
                source = node - leaves
                leftward, rightward = site_rates[source, 0], site_rates[source, 1]
                if rng.random() * (leftward + rightward) < leftward:
                    target = source - 1 if source else sites - 1
                    cells[target, 1] += 1
                else:
                    target = source + 1 if source + 1 < sites else 0
                    cells[source, 2] += 1
                cells[source, 0] -= 1
                cells[target, 0] += 1
                hops += 1
                for site in (source, target):
                    node, total = leaves + site, _escape_rate(cells, site, site_rates, g)
                    tree[node] = total
                    while node > 1:
                        total += tree[node ^ 1]
                        node >>= 1
                        tree[node] = total
            if tally.size:
                record(cells, lengths, tally[run])
    return hops


@inlined
def _escape_rate(cells: Integers, site: int, site_rates: Floats, g: Floats) -> float:
    return g[min(cells[site, 0], len(g) - 1)] * (site_rates[site, 0] + site_rates[site, 1])


@kernel
def record(cells: Integers, lengths: Integers, tally: Floats) -> None:
    """Add the particles to the tally or, if there are `lengths`, the rods' right ends."""
    if len(lengths) == 0:
        for site in range(len(cells) - 1):
            tally[site] += cells[site, 0]
        return
    end = (cells[-1, 0] - 1 + cells[0, 1] - cells[0, 2]) % len(tally)
    tally[end] += 1
    for rod in range(1, len(lengths)):
        end += cells[rod, 0] + lengths[rod]
        end -= len(tally) * (end >= len(tally))
        tally[end] += 1


@kernel
def pair_aliases(shares: Floats, order: Integers, small: int, aliases: Integers) -> None:
    """Walker's alias method: top up the shares below 1, which are the first `small` of `order`."""
    donor = small
    for position in range(len(order)):
        if position >= donor or donor == len(order):
            break
        column = order[position]
        aliases[column] = order[donor]
        shares[order[donor]] -= 1 - shares[column]
        if shares[order[donor]] < 1 and donor + 1 < len(order):
            donor += 1
