"""The pattern of hops round a uniform ring, lumped into the zero-momentum sector."""

import numpy as np

from qham.arrays import Floats, Integers
from qham.bases.orbits import (
    OrbitIndex,
    Orbits,
    following_orbit,
    following_rotation,
    orbit_of_path,
    second_lap,
)
from qham.bases.paths import advance
from qham.generator.hops import LEFT, RIGHT
from qham.generator.pattern import Pattern, RowBlock, ZeroRange
from qham.runtime.kernels import kernel


class OrbitHops(Pattern):
    """The hops of `Hops` between orbits of gaps, with the channels 2·level + direction."""

    writes_incoming = False

    def __init__(self, orbits: Orbits, levels: int = 1) -> None:
        self._orbits, self._levels = orbits, levels
        self.key = (OrbitHops, orbits.sites, orbits.particles, levels)
        # With more levels, a hop's channel depends on the gap that it leaves.
        self.mirror_images = orbits.mirror_images if levels == 1 else None

    @property
    def size(self) -> int:
        return self._orbits.size

    @property
    def longest_row(self) -> int:
        return 2 * min(self._orbits.sites, self._orbits.particles)

    @property
    def entry_bound(self) -> int:
        N, holes = self._orbits.sites, self._orbits.particles
        # Orbits shorter than the ring, at most about √size of them, may lie above the mean row.
        short = 2 ** (self.size.bit_length() // 2 + 3)
        return 2 * N * holes * self.size // max(1, N + holes - 1) + short * self.longest_row

    def prepare(self) -> None:
        _ = self._orbits.tables

    def multiplicity(self, start: int, stop: int) -> Floats:
        return self._orbits.lengths(start, stop)

    def zero_range(self) -> ZeroRange | None:
        orbits = self._orbits
        own = np.tile(2 * np.arange(self._levels), (orbits.sites, 1))
        process = ZeroRange(own + LEFT, own + RIGHT, orbits.particles, orbits.occupations)
        return process if orbits.sites > 1 else None

    def write(self, start: int, stop: int, incoming: bool, block: RowBlock) -> None:
        number, sums = self._orbits.path(start)
        origins, followings = np.empty((2, self._orbits.sites + 1), dtype=np.int64)
        tables = self._orbits.tables
        _write_orbit_hops(tables, self._levels, number, sums, origins, followings, block)


@kernel
def _write_orbit_hops(
    tables: OrbitIndex,
    levels: int,
    number: int,
    sums: Integers,
    origins: Integers,
    followings: Integers,
    block: RowBlock,
) -> None:
    """A hop moves one partial sum. The new path starts where it is lowest under the diagonal."""
    floor, later, last, bits, bits_before, _, _ = tables
    ends, states, channels = block
    N = later.shape[0]
    holes = sums[N]
    count = 0
    for row in range(len(ends)):
        while not (bits[number >> 6] >> np.uint64(number & 63)) & np.uint64(1):
            advance(sums, floor, N - 1)
            number += 1
        second_lap(sums, N)
        touches = 1
        origins[0] = 0
        for k in range(1, N):
            origins[touches] = k
            touches += N * sums[k] == k * holes
        followings[0] = last - number
        for t in range(1, touches):
            followings[t] = following_rotation(later, sums, origins[t], sums[origins[t]])

        # The possible hops are listed first, since a branch on each would be a coin toss.
        first = count
        for k in range(N):
            channels[np.uint64(count)] = 2 * k + LEFT
            count += sums[np.uint64(k + N)] > sums[np.uint64(k + N - 1)]
        for k in range(N - 1, -1, -1):
            channels[np.uint64(count)] = 2 * k + RIGHT
            count += sums[np.uint64(k + 1)] > sums[np.uint64(k)]

        for entry in range(np.uint64(first), np.uint64(count)):
            k, direction = channels[entry] >> 1, channels[entry] & 1
            step = 1 - 2 * direction
            old_height = N * sums[np.uint64(k)] - k * holes
            height = old_height + N * step
            following = 0
            if direction == RIGHT and old_height == 0 and touches == 1:
                # The only lowest point rises, and the next lowest could be anywhere.
                for lap in range(3):
                    sums[lap * N] += 1
                following = following_orbit(later, sums)
                for lap in range(3):
                    sums[lap * N] -= 1
            else:
                if height <= 0:
                    following = following_rotation(later, sums, k, sums[k] + step)
                for t in range(touches if height >= 0 else 0):
                    origin = origins[np.uint64(t)]
                    if origin != k:
                        place = k - origin if k > origin else k - origin + N
                        old = sums[np.uint64(origin + place)] - sums[np.uint64(origin)]
                        rod = np.uint64(place)
                        change = later[rod, np.uint64(old + step)] - later[rod, np.uint64(old)]
                        following = max(following, followings[np.uint64(t)] + change)
            states[entry] = orbit_of_path(last - following, bits, bits_before)
            gap = step * (sums[np.uint64(k + N + step)] - sums[np.uint64(k + N)])
            channels[entry] = 2 * (min(gap, levels) - 1) + direction
        ends[row] = count
        advance(sums, floor, N - 1)
        number += 1
