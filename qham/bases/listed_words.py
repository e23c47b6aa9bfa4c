"""Sets of words that no formula numbers: packed into machine words, and found by hashing."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qham.arrays import Integers
from qham.bases.words import Letters, WordBasis
from qham.errors import ArgumentError
from qham.messages import excerpt
from qham.runtime.kernels import kernel

Keys = NDArray[np.uint64]
"""Words as rows of as many machine words as they need. Rows sort as the words do."""

_HASH_MULTIPLIER = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio, as in Fibonacci hashing.


class ListedWords(WordBasis):
    """A set that starts with one word, and grows by `add` within the room that `reserve` makes."""

    def __init__(self, alphabet: str, first: str) -> None:
        super().__init__(len(first), alphabet)
        self.first, self.bits = first, (len(alphabet) - 1).bit_length()
        per_column = 64 // self.bits
        #: Where each site's letter lies in a key.
        self.columns, places = np.divmod(np.arange(self.L), per_column)
        self.shifts = (self.bits * (per_column - 1 - places)).astype(np.uint64)
        self.keys, self._size = self._pack(self.encode(first)[None, :]), 1
        self.reserve(1)

    @property
    def size(self) -> int:
        return self._size

    @property
    def bytes_per_word(self) -> int:
        """What a word costs at the peak: its key twice while sorting, and up to four slots."""
        return 2 * self.keys[0].nbytes + 40

    def reserve(self, room: int) -> None:
        """Make room for so many words in all."""
        keys = self.keys[: self._size]
        self.keys = np.empty((room, keys.shape[1]), dtype=np.uint64)
        self._slots = np.full(2 << (room - 1).bit_length(), -1, dtype=np.int64)
        self._size = 0
        self.add(keys)

    def add(self, keys: Keys) -> None:
        """Append those that are new. There must be room for all."""
        found = np.empty(len(keys), dtype=np.int64)
        self._size = _look_up(keys, True, self.keys, self._size, self._slots, found)

    def find(self, keys: Keys) -> Integers:
        """The number of each key, or −1."""
        found = np.empty(len(keys), dtype=np.int64)
        _look_up(keys, False, self.keys, self._size, self._slots, found)
        return found

    def sort(self) -> None:
        """Put the words in order, and give back the spare room."""
        keys = self.keys[: self._size]
        self.keys = np.sort(keys, axis=0) if keys.shape[1] == 1 else keys[np.lexsort(keys.T[::-1])]
        self.reserve(self._size)

    def index(self, state: Any) -> int:
        number = int(self.indices(self.encode(state)[None, :])[0])
        if number < 0:
            raise ArgumentError(
                f"the word {excerpt(state)} cannot be reached from {excerpt(self.first)}"
            )
        return number

    def array(self, start: int, stop: int) -> Letters:
        start, stop = self._span(start, stop)
        shifted = self.keys[start:stop, self.columns] >> self.shifts
        return (shifted & np.uint64(2**self.bits - 1)).astype(np.uint8)

    def indices(self, words: Letters) -> Integers:
        return self.find(self._pack(words))

    def _state(self, index: int) -> str:
        return self.decode(self.array(index, index + 1))[0]

    def _pack(self, words: Letters) -> Keys:
        firsts = np.arange(0, self.L, 64 // self.bits)
        keys = np.bitwise_or.reduceat(words.astype(np.uint64) << self.shifts, firsts, axis=1)
        return np.ascontiguousarray(keys)


@kernel
def _look_up(
    wanted: Keys, add: bool, keys: Keys, size: int, slots: Integers, found: Integers
) -> int:
    """Linear probing in a table that is at most half full. Returns the new size."""
    width, mask, half = keys.shape[1], len(slots) - 1, np.uint64(32)
    for i in range(len(wanted)):
        mixed = np.uint64(0)
        for column in range(width):
            mixed ^= wanted[i, column]
            for _ in range(2):
                mixed = (mixed ^ (mixed >> half)) * np.uint64(_HASH_MULTIPLIER)
        slot = np.int64(mixed ^ (mixed >> half)) & mask
        while slots[slot] >= 0:
            column = 0
            while column < width and keys[slots[slot], column] == wanted[i, column]:
                column += 1
            if column == width:
                break
            slot = (slot + 1) & mask
        if add and slots[slot] < 0:
            for column in range(width):
                keys[size, column] = wanted[i, column]
            slots[slot] = size
            size += 1
        found[i] = slots[slot]
    return size
