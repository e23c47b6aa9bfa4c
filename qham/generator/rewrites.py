"""The pattern of local rewrites, on all the words with given counts."""

from __future__ import annotations

import collections
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qham.arrays import Integers
from qham.bases.words import Ranking, Words
from qham.generator.pattern import Pattern, RowBlock
from qham.runtime.kernels import kernel


class Move(NamedTuple):
    """A rule in one place: on these sites, counted from 0, the letters `old` become `new`."""

    sites: tuple[int, ...]
    old: str
    new: str
    channel: int


class Units(NamedTuple):
    """Moves as arrays, in the order of their highest sites.

    Move m has the units starts[m]…starts[m+1]−1, each a site and two letters, in rising order.
    """

    starts: Integers
    sites: Integers
    old: Integers
    new: Integers
    channels: Integers

    @classmethod
    def of(cls, moves: Sequence[Move], alphabet: str) -> Units:
        ordered = sorted(moves, key=lambda move: max(move.sites))
        units = [
            (site, alphabet.index(old), alphabet.index(new))
            for move in ordered
            for site, old, new in sorted(zip(move.sites, move.old, move.new, strict=True))
        ]
        sites, old, new = np.array(units, dtype=np.int64).reshape(-1, 3).T.copy()
        starts = np.cumsum([0, *(len(move.sites) for move in ordered)], dtype=np.int64)
        return cls(starts, sites, old, new, np.array([move.channel for move in ordered], np.int64))

    def reversed(self) -> Units:
        """The moves undone, which lead from a state to its sources."""
        return self._replace(old=self.new, new=self.old)


def most_matches(moves: Sequence[Move], most: Mapping[str, int]) -> int:
    """A bound on the moves that fit one word, either way, given the most it has of each letter."""
    bounds = []
    for patterns in ([move.old for move in moves], [move.new for move in moves]):
        # Charge each move to a site that must hold its rarest letter.
        charged: dict[str, collections.Counter[int]] = collections.defaultdict(collections.Counter)
        for move, letters in zip(moves, patterns, strict=True):
            rarest = min(letters, key=most.__getitem__)
            charged[rarest][move.sites[letters.index(rarest)]] += 1
        bounds.append(
            sum(n for letter, at in charged.items() for _, n in at.most_common(most[letter]))
        )
    return max(bounds)


def undoing_channels(moves: Sequence[Move], count: int) -> Integers | None:
    """The channel that undoes each of `count` channels, if the moves pair off in that way."""
    channel_of = {frozenset(zip(*move[:3], strict=True)): move.channel for move in moves}
    pairs = {
        (channel, channel_of.get(frozenset(zip(sites, new, old, strict=True))))
        for sites, old, new, channel in moves
    }
    undoing = dict(pairs)
    if len(channel_of) < len(moves) or len(undoing) < len(pairs) or None in undoing.values():
        return None
    return np.array([undoing.get(channel, channel) for channel in range(count)])


class Rewrites(Pattern):
    """Moves that conserve the counts of a basis.

    How far a move shifts a word's number depends only on the letters up to the move's highest site.
    Consecutive words share all but their last few letters, so most of a row is the one before it.
    """

    def __init__(self, basis: Words, moves: Sequence[Move]) -> None:
        self._basis, self._moves = basis, tuple(moves)
        self.key = (Rewrites, basis.alphabet, tuple(basis.counts.items()), self._moves)

    @property
    def moves(self) -> Sequence[Move]:
        return self._moves

    @property
    def size(self) -> int:
        return self._basis.size

    @cached_property
    def longest_row(self) -> int:
        most = {letter: count for group, count in self._basis.counts.items() for letter in group}
        return most_matches(self._moves, most)

    @cached_property
    def entry_bound(self) -> int:
        patterns = collections.Counter(move.old for move in self._moves)
        return sum(places * self._basis.count_with(old) for old, places in patterns.items())

    def reverse_channels(self, count: int) -> Integers | None:
        return undoing_channels(self._moves, count)

    def prepare(self) -> None:
        _ = self._basis.ranking, self._units

    def write(self, start: int, stop: int, incoming: bool, block: RowBlock) -> None:
        units, first_moves = self._units
        units = units.reversed() if incoming else units
        walk = np.zeros((self._basis.L + 1, 5), dtype=np.int64)
        found = np.empty((2, self.longest_row, 2), dtype=np.int64)
        _write_rewrites(start, self._basis.ranking, units, first_moves, walk, found, block)

    @cached_property
    def _units(self) -> tuple[Units, Integers]:
        """The moves, and for each site the first of those whose highest site it is."""
        units = Units.of(self._moves, self._basis.alphabet)
        highest = units.sites[units.starts[1:] - 1]
        return units, np.searchsorted(highest, np.arange(self._basis.L + 1))


# What is kept for each site: its letter, and for the letters before it the node that they reach,
# the number that they add up to, and how many moves on them lower and raise the word's number.
_LETTER, _NODE, _NUMBER, _LOWERING, _RAISING = range(5)


@kernel
def _write_rewrites(
    index: int,
    ranking: Ranking,
    units: Units,
    first_moves: Integers,
    walk: Integers,
    found: Integers,
    block: RowBlock,
) -> None:
    after, before, words = ranking
    starts, sites, old, new, move_channels = units
    ends, states, channels = block
    # Unsigned indices spare Numba a test for negative ones at every access.
    u, one = np.uint64, np.uint64(1)
    L, letters = u(len(walk) - 1), after.shape[1]
    walk[0, _NODE] = len(after) - 1
    changed, count = u(0), u(0)
    for row in range(len(ends)):
        lowering, raising = u(walk[changed, _LOWERING]), u(walk[changed, _RAISING])
        for site in range(changed, L):
            node, number, letter = u(walk[site, _NODE]), walk[site, _NUMBER], u(0)
            for other in range(one, u(letters)):
                letter += u(number + before[node, other] <= index)
            number += before[node, letter]
            walk[site, _LETTER] = letter
            for move in range(u(first_moves[site]), u(first_moves[site + one])):
                unit, last = u(starts[move]), u(starts[move + one])
                mismatch = 0
                for k in range(unit, last):
                    mismatch |= walk[u(sites[k]), _LETTER] ^ old[k]
                if mismatch:
                    continue
                lowest = u(sites[unit])
                at, shift = u(walk[lowest, _NODE]), walk[lowest, _NUMBER] - number
                for k in range(lowest, site + one):
                    written = u(walk[k, _LETTER])
                    if k == u(sites[unit]):
                        written = u(new[unit])
                        unit += one
                    shift += before[at, written]
                    at = u(after[at, written])
                if shift < 0:
                    found[0, lowering, 0], found[0, lowering, 1] = shift, move_channels[move]
                    lowering += one
                else:
                    found[1, raising, 0], found[1, raising, 1] = shift, move_channels[move]
                    raising += one
            following = site + one
            walk[following, _NODE], walk[following, _NUMBER] = after[node, letter], number
            walk[following, _LOWERING], walk[following, _RAISING] = lowering, raising

        # Earlier sites weigh more, so in this order sorting by insertion has little to do.
        first = count
        for k in range(lowering + raising):
            side, height = (u(0), k) if k < lowering else (one, lowering + raising - one - k)
            target, place = index + found[side, height, 0], count
            while place > first and states[place - one] > target:
                states[place], channels[place] = states[place - one], channels[place - one]
                place -= one
            states[place], channels[place] = target, found[side, height, 1]
            count += one
        ends[row] = count

        index += 1
        changed = L - one
        while changed and index >= walk[changed, _NUMBER] + words[u(walk[changed, _NODE])]:
            changed -= one
