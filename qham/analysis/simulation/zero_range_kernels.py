"""The compiled loops of the zero-range process, which also move rods by their gaps.

cells[s] holds the particles on site s, and how many have crossed the bond from s to s + 1 leftward
and rightward. Channel 2s is the first of these hops, and 2s + 1 the second. For rods, site s is the
gap behind rod s + 1, and one more row holds where rod 1 started.
"""

from typing import Any

from qham.bases.paths import Integers
from qham.generator.pattern import Floats
from qham.runtime.kernels import inlined, kernel

# Channels are drawn this many at a time, so that their cache misses overlap.
DRAWS = 256


@kernel
def attempt_hops(
    rng: Any,
    state: Integers,
    attempts: Integers,
    bonds: int,
    leftward_share: float,
    aliases: Floats,
    drawn: Integers,
    lengths: Integers,
    tally: Floats,
) -> int:
    """Try hops on channels drawn by rate, for g = 1, and tally after each column of `attempts`.

    `aliases` is empty if all bonds are alike. Returns the number of hops that were made.
    """
    sites, hops = state.shape[1] - 1, 0
    for run in range(len(state)):
        cells = state[run]
        for sample in range(attempts.shape[1]):
            left = attempts[run, sample]
            while left > 0:
                count = min(left, DRAWS)
                left -= count
                if len(aliases):
                    for i in range(count):
                        u = rng.random() * len(aliases)
                        column = int(u)
                        alias = int(aliases[column])
                        kept = u - column < aliases[column] - alias
                        drawn[i] = alias + kept * (column - alias)
                else:
                    for i in range(count):
                        u = rng.random() * bonds
                        drawn[i] = 2 * int(u) + (u - int(u) >= leftward_share)
                for i in range(count):
                    bond, rightward = drawn[i] >> 1, drawn[i] & 1
                    ahead = bond + 1 if bond + 1 < sites else 0
                    source = ahead + rightward * (bond - ahead)
                    moved = int(cells[source, 0] > 0)
                    cells[source, 0] -= moved
                    cells[bond + ahead - source, 0] += moved
                    cells[bond, 1 + rightward] += moved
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
