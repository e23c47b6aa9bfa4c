"""Words over an alphabet, a letter to a site, in lexicographic order."""

from __future__ import annotations

import itertools
import math
import sys
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qham.arrays import Integers
from qham.bases.basis import Basis, binomial, binomial_digits
from qham.errors import ArgumentError
from qham.messages import excerpt

Letters = NDArray[np.uint8]
"""Words as rows of places in the alphabet."""

MOST_LETTERS = 256  # A letter is stored in one byte.
_LETTERS_PER_BLOCK = 2**18  # A block of words should stay in the processor's cache.


class WordBasis(Basis):
    """Strings of L letters. Site 1 is the most significant, as in a Kronecker product."""

    def __init__(self, L: int, alphabet: str) -> None:
        self.L, self.alphabet = L, alphabet

    @abstractmethod
    def array(self, start: int, stop: int) -> Letters:
        """The states start…stop−1, a row each."""

    @abstractmethod
    def indices(self, words: Letters) -> Integers:
        """The number of each row, which has the basis's counts, or −1 if it is no state."""

    def encode(self, word: Any) -> Letters:
        """A checked word as one row."""
        if not isinstance(word, str) or len(word) != self.L or word.strip(self.alphabet):
            raise ArgumentError(
                f"a state is a string of {self.L} letters, each one of "
                f"{', '.join(self.alphabet)}, not {excerpt(word)}"
            )
        return np.array([self.alphabet.index(letter) for letter in word], dtype=np.uint8)

    def decode(self, words: Letters) -> list[str]:
        """Rows as strings."""
        letters = np.ascontiguousarray(np.array(list(self.alphabet))[words])
        return list(letters.view(f"U{self.L}").ravel().tolist())

    def blocks(self) -> Iterator[tuple[int, int]]:
        """Spans that cover the basis, each short enough for `array`."""
        rows = max(256, _LETTERS_PER_BLOCK // self.L)
        return ((start, min(start + rows, self.size)) for start in range(0, self.size, rows))

    def __iter__(self) -> Iterator[str]:
        if self.size > sys.maxsize:
            return super().__iter__()
        return (word for span in self.blocks() for word in self.decode(self.array(*span)))


class Ranking(NamedTuple):
    """A word is a walk from the last node to node 0, and a node is the counts still to be placed.

    A letter leads to the node `after[node, letter]`, or −1 if it has run out, and adds
    `before[node, letter]` to the word's number. `words[node]` counts the walks from a node.
    """

    after: Integers
    before: Integers
    words: Integers


class Words(WordBasis):
    """All the words in which each group of letters has its count. Nothing is stored or searched.

    >>> list(Words("0AB", {"0": 1, "AB": 1}))
    ['0A', '0B', 'A0', 'B0']
    """

    def __init__(self, alphabet: str, counts: Mapping[str, int]) -> None:
        super().__init__(sum(counts.values()), alphabet)
        self.counts = dict(counts)
        self._group_of = {letter: group for group in counts for letter in group}

    @cached_property
    def size(self) -> int:
        return self.count_with("")

    @property
    def least_digits(self) -> float:
        counts = self.counts.values()
        arrangements = sum(map(binomial_digits, itertools.accumulate(counts), counts))
        return arrangements + sum(n * math.log10(len(group)) for group, n in self.counts.items())

    def count_with(self, letters: str) -> int:
        """The number of states that have these letters on some given sites."""
        left = [count - sum(map(letters.count, group)) for group, count in self.counts.items()]
        if min(left) < 0:
            return 0
        arrangements = math.prod(map(binomial, itertools.accumulate(left), left))
        return arrangements * math.prod(map(pow, map(len, self.counts), left))

    def index(self, state: Any) -> int:
        self.encode(state)
        for group, count in self.counts.items():
            if (found := sum(map(state.count, group))) != count:
                raise ArgumentError(
                    f"the word {excerpt(state)} has {found} of {group!r}, "
                    f"but the sector has {count}"
                )
        number, words, left = 0, self.size, dict(self.counts)
        for sites, letter in zip(range(self.L, 0, -1), state, strict=True):
            earlier = self.alphabet[: self.alphabet.index(letter)]
            number += sum(self._share(words, left, sites, other) for other in earlier)
            words = self._share(words, left, sites, letter)
            left[self._group_of[letter]] -= 1
        return number

    def array(self, start: int, stop: int) -> Letters:
        start, stop = self._span(start, stop)
        after, before, _ = self.ranking
        numbers, nodes = np.arange(start, stop), np.full(stop - start, len(after) - 1)
        words = np.empty((stop - start, self.L), dtype=np.uint8)
        for site in range(self.L):
            # A letter that has run out ties with the next one, so the last to fit is the right one.
            words[:, site] = letters = (before[nodes, 1:] <= numbers[:, None]).sum(axis=1)
            numbers -= before[nodes, letters]
            nodes = after[nodes, letters]
        return words

    def indices(self, words: Letters) -> Integers:
        after, before, _ = self.ranking
        numbers, nodes = np.zeros(len(words), dtype=np.int64), np.full(len(words), len(after) - 1)
        for letters in words.T:
            numbers += before[nodes, letters]
            nodes = after[nodes, letters]
        return numbers

    @cached_property
    def ranking(self) -> Ranking:
        """The tables for kernels, in a basis whose size fits 63 bits."""
        shape = [count + 1 for count in self.counts.values()]
        nodes = np.arange(math.prod(shape))
        groups = [list(self.counts).index(self._group_of[letter]) for letter in self.alphabet]
        strides = np.array([math.prod(shape[group + 1 :]) for group in groups])
        left = np.stack(np.unravel_index(nodes, shape), axis=1)[:, groups]
        after = np.ascontiguousarray(np.where(left > 0, nodes[:, None] - strides, -1))
        # The extra entry is the count at node −1.
        words = [1] + [0] * len(nodes)
        for node, following in enumerate(after[1:].tolist(), 1):
            words[node] = sum(words[other] for other in following)
        totals = np.array(words, dtype=np.int64)
        return Ranking(after, np.cumsum(totals[after], axis=1) - totals[after], totals)

    def _state(self, index: int) -> str:
        letters, words, left = [], self.size, dict(self.counts)
        for sites in range(self.L, 0, -1):
            for letter in self.alphabet:
                if index < (share := self._share(words, left, sites, letter)):
                    break
                index -= share
            letters.append(letter)
            words = share
            left[self._group_of[letter]] -= 1
        return "".join(letters)

    def _share(self, words: int, left: dict[str, int], sites: int, letter: str) -> int:
        """Of the words with the counts `left` on so many sites, those that start with a letter."""
        group = self._group_of[letter]
        return words * left[group] // (sites * len(group))
