"""Any number of rods on an open chain.

With before[x] the number of states of the first x sites, a state's number is the sum of
before[site − 1] over its rods. Every hop and every entry raises it, and only an exit lowers it.
"""

from __future__ import annotations

import bisect
from collections import deque
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from qham.arguments import as_integer, is_sequence
from qham.arrays import Integers
from qham.bases.basis import Basis, binomial_digits, require_rod_word
from qham.errors import ArgumentError, TooLargeError
from qham.runtime.kernels import inlined, kernel

# Counting the states takes L additions of numbers whose length grows as L/ℓ.
_MOST_COUNTING = 10**10


class OpenRods(Basis):
    """Tuples of right ends, listed upward. The first rod may hang over the left end."""

    def __init__(self, L: int, ell: int) -> None:
        # Rods longer than the chain have the same states as rods of its length.
        self.L, self.ell = L, min(ell, L)
        self.most_rods = most_rods(L, ell)

    @cached_property
    def size(self) -> int:
        return deque(self._counts(), maxlen=1)[0]

    @property
    def least_digits(self) -> float:
        """From the states with some number of rods, of which a few are tried."""
        numbers = (self.most_rods * tenths // 10 for tenths in range(1, 11))
        return max(binomial_digits(self.L - (self.ell - 1) * (n - 1), n) for n in numbers)

    def has_at_most(self, states: int) -> bool:
        """Whether `size` ≤ `states`, at once even for a chain too long to count."""
        return self.most_rods < states.bit_length() and self.size <= states

    @cached_property
    def before(self) -> list[int]:
        """The number of states of the first 0…L sites."""
        return list(self._counts())

    @cached_property
    def before_array(self) -> Integers:
        return np.array(self.before, dtype=np.int64)

    def index(self, state: Any) -> int:
        """The number of a state, given as right ends or as a word such as "A0AA0"."""
        return sum(self.before[end - 1] for end in self.right_ends(state))

    def right_ends(self, state: Any) -> tuple[int, ...]:
        """A word or a tuple as a checked tuple of right ends."""
        if isinstance(state, str):
            return self._read_word(state)
        if not is_sequence(state):
            raise ArgumentError(f"a state is a tuple of right ends or a word, not {state!r}")
        ends = tuple(as_integer("each of the right ends", end, 1, self.L) for end in state)
        if any(ahead - behind < self.ell for behind, ahead in pairwise(ends)):
            raise ArgumentError(
                f"the right ends {ends} must be listed from left to right, {self.ell} or more apart"
            )
        return ends

    def word(self, state: Any) -> str:
        """A state as a word, with A on each covered site and 0 on each hole."""
        return self._write_word(self.right_ends(state))

    def label(self, index: int) -> str:
        return self.word(self[index])

    def stack(self, index: int) -> tuple[Integers, int]:
        """A state as `advance` takes it, and its number of rods."""
        ends = self._state(index)
        stack = np.zeros(self.most_rods + 1, dtype=np.int64)
        stack[0] = self.L + self.ell
        stack[1 : len(ends) + 1] = [end - 1 for end in reversed(ends)]
        return stack, len(ends)

    def array(self, start: int, stop: int) -> Integers:
        """The right ends in the states start…stop−1, a row each, padded with zeros."""
        start, stop = self._span(start, stop)
        rows = np.zeros((stop - start, self.most_rods), dtype=np.int64)
        _fill_ends(*self.stack(start), self.ell, rows)
        return rows

    def _counts(self) -> Iterator[int]:
        if self.L * self.most_rods > _MOST_COUNTING:
            raise TooLargeError(
                f"over 2^{self.most_rods} states would not fit in any memory; "
                "use qham.entry_series or qham.simulate"
            )
        latest = deque([1] * self.ell, maxlen=self.ell)
        yield 1
        for _ in range(self.L):
            latest.append(latest[-1] + latest[0])
            yield latest[-1]

    def _state(self, index: int) -> tuple[int, ...]:
        ends = []
        while index:
            ends.append(bisect.bisect_right(self.before, index))
            index -= self.before[ends[-1] - 1]
        return tuple(reversed(ends))

    def _write_word(self, ends: Sequence[int]) -> str:
        letters = ["0"] * self.L
        for end in ends:
            letters[max(0, end - self.ell) : end] = "A" * min(self.ell, end)
        return "".join(letters)

    def _read_word(self, word: str) -> tuple[int, ...]:
        require_rod_word(word, self.L)
        ends, rest = [], self.L
        while rest > 0 and (end := word.rfind("A", 0, rest) + 1):
            ends.append(end)
            rest = end - self.ell
        if self._write_word(ends) != word:
            raise ArgumentError(f"the word {word!r} is not made of rods of length {self.ell}")
        return tuple(reversed(ends))


def most_rods(L: int, ell: int) -> int:
    """How many rods fit on an open chain."""
    return (L - 1) // ell + 1


@inlined
def advance(stack: Integers, rods: int, ell: int) -> int:
    """Step to the next state, and return its number of rods. The last state has no next.

    stack[1…rods] holds the rods' sites, counted from 0, front rod first. stack[0] is L + ℓ, which
    is too far ahead to block any.
    """
    if stack[rods] >= ell:
        stack[rods + 1] = 0
        return rods + 1
    while stack[rods - 1] == stack[rods] + ell:
        rods -= 1
    stack[rods] += 1
    return rods


@kernel
def _fill_ends(stack: Integers, rods: int, ell: int, rows: Integers) -> None:
    for row in range(len(rows)):
        if row:
            rods = advance(stack, rods, ell)
        for j in range(rods):
            rows[row, j] = stack[rods - j] + 1
