"""The words that local rewrites reach from a start, and the pattern on them."""

from __future__ import annotations

import math
import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qham.arrays import Integers
from qham.bases.listed_words import Keys, ListedWords
from qham.generator.pattern import Pattern, RowBlock
from qham.generator.rewrites import Move, Units, most_matches, undoing_channels
from qham.messages import format_count
from qham.runtime.kernels import kernel
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress

_KEY_COLUMNS_PER_BLOCK = 2**18  # A block's successors should stay in the processor's cache.
# A search whose keys pass this many machine words first checks that it may end within memory.
_QUICK_SEARCH = 2**19
_WINDOW_SEARCH = 2**16  # The states of one window, at most. More give a sharper but slower bound.
# The random path takes a fraction of a second. Its length affects only how sharp the bound is.
_SNAPSHOTS, _ATTEMPTS_BETWEEN_SNAPSHOTS = 6, 40_000


class Reachable(ListedWords):
    """The words that moves lead to from `first`. Memory is checked before each growth."""

    def __init__(self, alphabet: str, first: str, moves: Sequence[Move]) -> None:
        super().__init__(alphabet, first)
        self._moves, self._searched = moves, 0
        #: The number of transitions among the words.
        self.transitions = 0
        most = {
            letter: first.count(letter)
            if all(move.new.count(letter) <= move.old.count(letter) for move in moves)
            else self.L
            for letter in alphabet
        }
        #: A bound on the moves that fit one word, forwards or backwards.
        self.most_matches = most_matches(moves, most)
        units = Units.of(moves, alphabet)
        self._masks = _Masks.of(units, self), _Masks.of(units.reversed(), self)

    @classmethod
    def search(cls, alphabet: str, first: str, moves: Sequence[Move]) -> Reachable:
        """The whole set, in order."""
        words = cls(alphabet, first, moves)
        if not words._grow(_QUICK_SEARCH // words.keys.shape[1]):
            for bound in lower_bounds(alphabet, first, moves):
                words._require_room(bound, "at least")
            words._grow(math.inf)
        words.sort()
        return words

    def neighbours(self, start: int, stop: int, incoming: bool) -> tuple[Integers, Keys, Integers]:
        """For the states start…stop−1: where their rows end, and each match's result and move."""
        room = (stop - start) * self.most_matches
        ends, moves = np.empty(stop - start, np.int64), np.empty(room, np.int64)
        results = np.empty((room, self.keys.shape[1]), dtype=np.uint64)
        _apply_moves(self.keys[start:stop], self._masks[incoming], ends, results, moves)
        return ends, results[: ends[-1]], moves[: ends[-1]]

    def _grow(self, enough: float) -> bool:
        """Search breadth first until there are `enough` words. True if none is left to find."""
        rows = max(1, _KEY_COLUMNS_PER_BLOCK // (1 + self.most_matches * self.keys.shape[1]))
        with Progress("finding reachable states", None, "states") as progress:
            while self._searched < self.size < enough:
                stop = min(self.size, self._searched + rows)
                _, results, _ = self.neighbours(self._searched, stop, incoming=False)
                if self.size + len(results) > len(self.keys):
                    room = 1 << (self.size + len(results)).bit_length()
                    self._require_room(room, "room for")
                    self.reserve(room)
                self.add(results)
                self.transitions += len(results)
                progress.advance(stop - self._searched)
                self._searched = stop
        return self._searched == self.size

    def _require_room(self, count: int, bound: str) -> None:
        what = f"{bound} {format_count(count)} states reachable from the start"
        require_memory(count * self.bytes_per_word, what)


class ReachableRewrites(Pattern):
    """The moves that a `Reachable` was searched with, in any channels."""

    def __init__(self, basis: Reachable, moves: Sequence[Move]) -> None:
        self._basis, self._moves = basis, tuple(moves)
        self.key = (ReachableRewrites, basis.alphabet, basis.first, self._moves)

    @property
    def moves(self) -> Sequence[Move]:
        return self._moves

    @property
    def size(self) -> int:
        return self._basis.size

    @property
    def longest_row(self) -> int:
        return self._basis.most_matches

    @property
    def entry_bound(self) -> int:
        return self._basis.transitions

    def reverse_channels(self, count: int) -> Integers | None:
        return undoing_channels(self._moves, count)

    def write(self, start: int, stop: int, incoming: bool, block: RowBlock) -> None:
        ends, results, moves = self._basis.neighbours(start, stop, incoming)
        states = self._basis.find(results)
        # A move undone may lead to a word that the start does not reach.
        kept = np.flatnonzero(states >= 0)
        block.ends[:] = np.searchsorted(kept, ends)
        block.states[: len(kept)] = states[kept]
        block.channels[: len(kept)] = self._channels[moves[kept]]

    @cached_property
    def _channels(self) -> Integers:
        return Units.of(self._moves, self._basis.alphabet).channels


class _Masks(NamedTuple):
    """`Units` as bits of keys, with those of one move that share a column merged."""

    starts: Integers
    columns: Integers
    masks: Keys
    old: Keys
    flips: Keys

    @classmethod
    def of(cls, units: Units, words: ListedWords) -> _Masks:
        columns, shifts = words.columns[units.sites], words.shifts[units.sites]
        firsts = np.union1d(units.starts[:-1], np.flatnonzero(np.diff(columns)) + 1)
        fields = np.full_like(units.old, 2**words.bits - 1), units.old, units.old ^ units.new
        merged = (np.bitwise_or.reduceat(f.astype(np.uint64) << shifts, firsts) for f in fields)
        return cls(np.searchsorted(firsts, units.starts), columns[firsts], *merged)


def lower_bounds(alphabet: str, first: str, moves: Sequence[Move]) -> Iterator[int]:
    """Quick lower bounds on the size: windows that share no site change independently.

    Few windows give the closest bound, so they are halved only while one is too rich to search.
    """
    width = (len(first) + 1) // 2
    for word in _snapshots(first, moves):
        while True:
            sizes = list(_window_sizes(alphabet, word, moves, width))
            yield math.prod(sizes)
            if width == 1 or max(sizes, default=0) < _WINDOW_SEARCH:
                break
            width = (width + 1) // 2


def _window_sizes(alphabet: str, word: str, moves: Sequence[Move], width: int) -> Iterator[int]:
    inside = defaultdict(list)
    for move in moves:
        offset = min(move.sites) // width * width
        if max(move.sites) < offset + width:
            inside[offset].append(move._replace(sites=tuple(site - offset for site in move.sites)))
    for offset, local_moves in inside.items():
        window = Reachable(alphabet, word[offset : offset + width], local_moves)
        window._grow(_WINDOW_SEARCH)
        yield window.size


def _snapshots(word: str, moves: Sequence[Move]) -> Iterator[str]:
    """Words along a seeded random path. A packed start alone would leave most windows frozen."""
    letters, generator = list(word), random.Random(0)
    for _ in range(_SNAPSHOTS):
        yield "".join(letters)
        for sites, old, new, _ in generator.choices(moves, k=_ATTEMPTS_BETWEEN_SNAPSHOTS):
            if "".join([letters[site] for site in sites]) == old:
                for site, letter in zip(sites, new, strict=True):
                    letters[site] = letter


@kernel
def _apply_moves(keys: Keys, units: _Masks, ends: Integers, results: Keys, moves: Integers) -> None:
    starts, columns, masks, old, flips = units
    count = 0
    for row in range(len(keys)):
        for move in range(len(starts) - 1):
            first, last = np.uint64(starts[move]), np.uint64(starts[move + 1])
            mismatch = np.uint64(0)
            for k in range(first, last):
                mismatch |= (keys[row, np.uint64(columns[k])] & masks[k]) ^ old[k]
            if mismatch:
                continue
            for column in range(keys.shape[1]):
                results[count, column] = keys[row, column]
            for k in range(first, last):
                results[count, columns[k]] ^= flips[k]
            moves[count] = move
            count += 1
        ends[row] = count
