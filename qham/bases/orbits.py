"""The zero-momentum sector: occupations of a ring, up to rotation.

By the cycle lemma, some rotation of the occupations has partial sums that never fall below the
diagonal, so it is a path with a floor. Several rotations do so when the path touches the diagonal,
which needs a common factor of sites and particles; then the first of them stands for the orbit.
One bit a path marks those that do, and a count of set bits turns a path's number into an orbit's.
"""

from __future__ import annotations

import math
import sys
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qham.arrays import Integers, Words
from qham.bases import paths
from qham.bases.basis import Basis, binomial, binomial_digits
from qham.bases.occupations import Occupations
from qham.bases.paths import advance
from qham.errors import TooLargeError
from qham.messages import format_count
from qham.runtime.intrinsics import popcount
from qham.runtime.kernels import inlined, kernel
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress
from qham.runtime.threads import in_threads, over_spans

_PATHS_PER_BLOCK = 2**17  # A thread's task: long beside a call, and short enough for Ctrl-C.


class OrbitIndex(NamedTuple):
    """The tables that kernels need, and the few orbits that are shorter than the ring."""

    floor: Integers
    later: Integers
    last_path: int
    bits: NDArray[np.uint64]
    bits_before: Integers
    short_orbits: Integers
    short_lengths: Integers


class Orbits(Basis):
    """The rotation classes of `Occupations(sites, particles)`, each shown by one member.

    >>> list(Orbits(sites=3, particles=3))
    [(1, 1, 1), (1, 2, 0), (2, 1, 0), (3, 0, 0)]
    """

    def __init__(self, sites: int, particles: int) -> None:
        self.sites, self.particles = sites, particles

    @cached_property
    def size(self) -> int:
        """Burnside's count."""
        total, common = self.sites + self.particles, math.gcd(self.sites, self.particles)
        fixed = (
            _totient(d) * binomial(total // d, self.sites // d)
            for d in range(1, common + 1)
            if common % d == 0
        )
        return sum(fixed) // total

    @property
    def least_digits(self) -> float:
        total = self.sites + self.particles
        return binomial_digits(total, self.sites) - math.log10(total)

    def index(self, state: Any) -> int:
        """The orbit of a tuple of occupations, in any rotation."""
        occupations = Occupations(self.sites, self.particles).checked(state)
        return int(self.indices(np.array([occupations]))[0])

    def indices(self, occupations: Integers) -> Integers:
        """The orbit of each row of occupations."""
        found = np.empty(len(occupations), dtype=np.int64)
        sums = np.zeros(2 * self.sites + 1, dtype=np.int64)
        _find_orbits(self.tables, occupations, sums, found)
        return found

    def occupations(self, start: int, stop: int) -> Integers:
        """The states start…stop−1, a row each."""
        rows = np.empty((stop - start, self.sites), dtype=np.int64)
        _list_orbits(self.tables, *self.path(start), rows)
        return rows

    def lengths(self, start: int, stop: int) -> NDArray[np.float64]:
        """The number of members of each of the orbits start…stop−1."""
        lengths = np.full(stop - start, float(self.sites))
        short = self.tables.short_orbits
        inside = (start <= short) & (short < stop)
        lengths[short[inside] - start] = self.tables.short_lengths[inside]
        return lengths

    def mirror_images(self) -> Words:
        """For each orbit, that of its occupations in reverse order."""
        images: Words = np.empty(self.size, dtype=np.uint32 if self.size < 2**32 else np.uint64)
        tables = self.tables

        def reflect(start: int, stop: int) -> None:
            number, sums = self.path(start)
            _reflect(tables, number, sums, np.zeros_like(sums), images[start:stop])

        over_spans(reflect, self.size)
        return images

    def path(self, index: int) -> tuple[int, Integers]:
        """The number of an orbit's path, and its partial sums with room for a second lap."""
        tables = self.tables
        word = int(np.searchsorted(tables.bits_before, index, side="right")) - 1
        marked = [bit for bit in range(64) if int(tables.bits[word]) >> bit & 1]
        number = 64 * word + marked[index - tables.bits_before[word]]
        return number, self._sums(tables.later, tables.floor, tables.last_path - number)

    @cached_property
    def tables(self) -> OrbitIndex:
        require_memory(self.size, f"the index of {format_count(self.size)} states")
        if self.sites * self.particles > sys.maxsize:
            raise TooLargeError(
                f"a ring of {format_count(self.sites + self.particles)} places is too long for "
                "64-bit integers; choose a smaller system"
            )
        floor = -(-np.arange(self.sites + 1) * self.particles // self.sites)
        later, path_count = paths.later_table(floor, self.particles)
        bits = np.zeros(-(-path_count // 64), dtype="<u8")

        def mark(first: int) -> tuple[Integers, Integers]:
            symmetries = np.empty(min(_PATHS_PER_BLOCK, path_count - first), dtype=np.int32)
            following = path_count - 1 - first
            _mark_paths(later, floor, following, self._sums(later, floor, following), symmetries)
            packed = np.packbits(symmetries > 0, bitorder="little")
            bits.view(np.uint8)[first // 8 :][: len(packed)] = packed
            progress.advance(len(symmetries))
            symmetric = np.flatnonzero(symmetries > 1)
            return first + symmetric, self.sites // symmetries[symmetric].astype(np.int64)

        with Progress("indexing orbits", path_count, "paths") as progress:
            found = in_threads(mark, range(0, path_count, _PATHS_PER_BLOCK))
        numbers, lengths = map(np.concatenate, zip(*found, strict=True))
        counts = np.bitwise_count(bits)
        before = np.cumsum(counts, dtype=np.int64) - counts
        earlier = bits[numbers // 64] & ((1 << (numbers % 64).astype(np.uint64)) - 1)
        short = before[numbers // 64] + np.bitwise_count(earlier)
        return OrbitIndex(floor, later, path_count - 1, bits, before, short, lengths)

    def _sums(self, later: Integers, floor: Integers, following: int) -> Integers:
        sums = np.zeros(2 * self.sites + 1, dtype=np.int64)
        sums[self.sites] = self.particles
        paths.seek(later, floor, following, sums)
        return sums

    def _state(self, index: int) -> tuple[int, ...]:
        return tuple(np.diff(self.path(index)[1][: self.sites + 1]).tolist())


@inlined
def orbit_of_path(number: int, bits: NDArray[np.uint64], bits_before: Integers) -> int:
    """The orbit that a marked path stands for."""
    word = np.uint64(number >> 6)
    earlier = (np.uint64(1) << np.uint64(number & 63)) - np.uint64(1)
    return bits_before[word] + popcount(bits[word] & earlier)


@inlined
def second_lap(sums: Integers, sites: int) -> None:
    """Continue the partial sums round the ring, so that any rotation is a slice of them."""
    for k in range(1, sites + 1):
        sums[np.uint64(sites + k)] = sums[np.uint64(sites)] - sums[0] + sums[np.uint64(k)]


@inlined
def following_rotation(later: Integers, sums: Integers, origin: int, base: int) -> int:
    """The number of paths after the one that starts at `origin`, from the height `base`."""
    following = 0
    for k in range(1, later.shape[0]):
        following += later[np.uint64(k), np.uint64(sums[np.uint64(origin + k)] - base)]
    return following


@kernel
def following_orbit(later: Integers, sums: Integers) -> int:
    """The number of paths after the one that stands for these partial sums."""
    sites = later.shape[0]
    particles = sums[sites] - sums[0]
    lowest = sites * sums[0]
    for k in range(1, sites):
        lowest = min(lowest, sites * sums[k] - k * particles)
    following = 0
    for k in range(sites):
        if sites * sums[k] - k * particles == lowest:
            following = max(following, following_rotation(later, sums, k, sums[k]))
    return following


@kernel
def _mark_paths(
    later: Integers, floor: Integers, following: int, sums: Integers, symmetries: NDArray[np.int32]
) -> None:
    """For each path, 0 if a rotation of it comes earlier, else how many rotations equal it."""
    sites = later.shape[0]
    particles = sums[sites]
    for i in range(len(symmetries)):
        equal = 1
        for k in range(1, sites):
            if sites * sums[k] == k * particles:
                second_lap(sums, sites)
                rotated = following_rotation(later, sums, k, sums[k])
                if rotated >= following - i:
                    equal = sites // k if rotated == following - i else 0
                    break
        symmetries[i] = equal
        advance(sums, floor, sites - 1)


@kernel
def _find_orbits(
    tables: OrbitIndex, occupations: Integers, sums: Integers, found: Integers
) -> None:
    _, later, last_path, bits, bits_before, _, _ = tables
    sites = occupations.shape[1]
    for i in range(len(found)):
        for k in range(sites):
            sums[k + 1] = sums[k] + occupations[i, k]
        second_lap(sums, sites)
        found[i] = orbit_of_path(last_path - following_orbit(later, sums), bits, bits_before)


@kernel
def _reflect(
    tables: OrbitIndex, number: int, sums: Integers, reflected: Integers, images: Words
) -> None:
    floor, later, last_path, bits, bits_before, _, _ = tables
    sites = later.shape[0]
    for i in range(len(images)):
        while not (bits[number >> 6] >> np.uint64(number & 63)) & np.uint64(1):
            advance(sums, floor, sites - 1)
            number += 1
        for k in range(sites + 1):
            reflected[np.uint64(k)] = sums[sites] - sums[np.uint64(sites - k)]
        second_lap(reflected, sites)
        images[i] = orbit_of_path(last_path - following_orbit(later, reflected), bits, bits_before)
        advance(sums, floor, sites - 1)
        number += 1


@kernel
def _list_orbits(tables: OrbitIndex, number: int, sums: Integers, rows: Integers) -> None:
    found, sites = 0, rows.shape[1]
    while found < len(rows):
        if (tables.bits[number >> 6] >> np.uint64(number & 63)) & np.uint64(1):
            for site in range(sites):
                rows[found, site] = sums[site + 1] - sums[site]
            found += 1
        advance(sums, tables.floor, sites - 1)
        number += 1


def _totient(n: int) -> int:
    return int(np.count_nonzero(np.gcd(np.arange(1, n + 1), n) == 1))
