"""Subspaces spanned by words, in a fixed order."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

from qham.errors import ArgumentError, StateIndexError, TooLargeError
from qham.frozen import Frozen
from qham.runtime.memory import format_count, require_memory

if TYPE_CHECKING:
    import sympy

    from qham.algebra.chain import Chain

Where: TypeAlias = "str | Subspace | Iterable[str]"
"""A subspace, its name, or the words that span it."""

BYTES_PER_WORD = 200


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
