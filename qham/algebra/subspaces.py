"""Subspaces spanned by words, in a fixed order."""

from __future__ import annotations

import functools
import itertools
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

from qham.bases.basis import binomial, binomial_digits
from qham.errors import ArgumentError, StateIndexError, TooLargeError
from qham.frozen import Frozen
from qham.messages import format_count
from qham.runtime.memory import require_memory

if TYPE_CHECKING:
    import sympy

    from qham.algebra.chain import Chain

Where: TypeAlias = "str | Subspace | Iterable[str]"
"""A subspace, its name, or the words that span it."""

BYTES_PER_WORD = 200
# A word that is being generated is a list or two of its letters.
_BYTES_PER_GENERATED_LETTER = 24
# In about a second FLINT finds a power with this many bits, or a binomial with this many digits.
_MOST_BITS = 2**27
_MOST_DIGITS = 10**7
# Python's own power is as quick up to here, and needs no import.
_FEW_SITES = 10**5


def count_words(letters: int, sites: int) -> int:
    """The number of words of this length, unless that number is itself too long to work out."""
    if sites <= _FEW_SITES:
        return int(letters**sites)
    if sites * (letters - 1).bit_length() > _MOST_BITS:
        raise TooLargeError(
            f"{letters}^{format_count(sites)} words are too many to count; choose fewer sites"
        )
    from flint import fmpz

    return 1 << sites if letters == 2 else int(fmpz(letters) ** sites)


def count_arrangements(counts: list[int]) -> int:
    """The number of words with so many of each letter: a multinomial coefficient."""
    steps = list(zip(itertools.accumulate(counts), counts, strict=True))
    if sum(counts) <= _FEW_SITES:
        return math.prod(itertools.starmap(binomial, steps))
    if (digits := sum(itertools.starmap(binomial_digits, steps))) > _MOST_DIGITS:
        raise TooLargeError(f"over 10^{digits:.0f} words are too many to count; choose fewer sites")
    from flint import fmpz

    return int(math.prod(map(fmpz, itertools.starmap(binomial, steps))))


class Subspace(Frozen):
    """The span of some words of a chain. It lists them in the order of a matrix's rows.

    >>> from qham.algebra import Chain
    >>> pairs = Chain(3).sector({"A": 2})
    >>> list(pairs), pairs.index("A0A"), "A00" in pairs
    (['0AA', 'A0A', 'AA0'], 1, False)
    """

    _noun = "subspace"

    def __init__(
        self,
        chain: Chain,
        name: str,
        size: int,
        generate: Callable[[], Iterable[str]],
        holds: Callable[[str], bool],
    ) -> None:
        self.chain, self.name, self.size = chain, name, size
        self._generate, self._holds = generate, holds
        self._freeze()

    @functools.cached_property
    def words(self) -> tuple[str, ...]:
        """All the words at once. Iterating over the subspace needs no memory."""
        require_memory(
            self.size * (BYTES_PER_WORD + self.chain.sites),
            f"a list of {format_count(self.size)} words",
            "iterate over the subspace, or choose a smaller one",
        )
        return tuple(self)

    @functools.cached_property
    def positions(self) -> dict[str, int]:
        """The row of each word."""
        return {word: position for position, word in enumerate(self.words)}

    def index(self, word: str) -> int:
        """The row of a word, from 0."""
        if self.chain.as_word(word) not in self:
            raise ArgumentError(f"the word {word!r} is not in the subspace {self.name!r}")
        return self.positions[word]

    def embedding(self) -> sympy.SparseMatrix:
        """The matrix that takes coordinates in this subspace to those of the whole space."""
        return self.chain.identity.matrix(self, into="full")

    def __contains__(self, word: object) -> bool:
        return (
            isinstance(word, str)
            and len(word) == self.chain.sites
            and not word.strip(self.chain.alphabet)
            and self._holds(word)
        )

    def __iter__(self) -> Iterator[str]:
        require_memory(
            _BYTES_PER_GENERATED_LETTER * self.chain.sites,
            f"listing words of {format_count(self.chain.sites)} letters",
            "choose fewer sites",
        )
        return iter(self._generate())

    def __len__(self) -> int:
        if self.size > sys.maxsize:
            raise TooLargeError(f"len() cannot hold {format_count(self.size)} words; use .size")
        return self.size

    def __getitem__(self, position: Any) -> Any:
        try:
            return self.words[position]
        except (IndexError, TypeError):
            raise StateIndexError(
                f"the subspace {self.name!r} has words 0 to {self.size - 1}, not {position!r}"
            ) from None

    def __repr__(self) -> str:
        return f"<Subspace {self.name!r} of {self.chain}: {format_count(self.size)} words>"
