"""The subspaces ℳ and 𝒟: words of monomers or of rods, padded with B to a common length."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

from qham.algebra.chain import Chain
from qham.algebra.subspaces import Subspace, count_words, require_words
from qham.arguments import as_integer
from qham.bases.basis import binomial
from qham.errors import ArgumentError
from qham.messages import excerpt


class PaddedWords(Subspace):
    """Every row of K objects, each a hole or a rod of `length` A's, followed by B's.

    The words are ordered by the number of rods N, and then as the basis of the closed LASEP is. So
    word i of the rods and word i of the monomers have the same gaps.
    """

    def __init__(self, chain: Chain, name: str, K: int, length: int) -> None:
        self.K, self.length = K, length
        super().__init__(chain, name, count_words(2, K), self._all_words, self._is_member)

    def embed(self, word: str) -> str:
        """A configuration such as "0AAAA0", padded with B to a word of the space."""
        require_words(self.chain)
        if isinstance(word, str) and (padded := word.ljust(self.chain.sites, "B")) in self:
            return padded
        raise ArgumentError(
            f"{excerpt(word)} is not a word of the {self.name}: it must be K = {self.K} pieces, "
            f"each '0' or {excerpt('A' * self.length)}, and then B's to {self.chain.sites} letters "
            "or none"
        )

    def occupations(self, word: str) -> str:
        """A word with its padding dropped and each rod shrunk to one A: K letters."""
        return self._shrunk(self.embed(word)).replace("1", "A")

    def from_occupations(self, occupations: str) -> str:
        """The inverse of `occupations`."""
        if not isinstance(occupations, str) or occupations.strip("0A"):
            raise ArgumentError(f"occupations must be 0's and A's, not {excerpt(occupations)}")
        require_words(self.chain)
        return self.embed(occupations.replace("A", "A" * self.length))

    def sector(self, N: int) -> Subspace:
        """The words with N rods: the states of a closed segment of K + (length − 1)·N sites."""
        count = as_integer("N", N, 0, self.K)
        return Subspace(
            self.chain,
            f"{self.name}, N={count}",
            binomial(self.K, count),
            partial(self._words_with, count),
            partial(self._has_rods, count),
        )

    def _all_words(self) -> Iterator[str]:
        return itertools.chain.from_iterable(map(self._words_with, range(self.K + 1)))

    def _words_with(self, N: int) -> Iterator[str]:
        for places in itertools.combinations(range(self.K), N):
            pieces = ["0"] * self.K
            for place in places:
                pieces[place] = "A" * self.length
            yield "".join(pieces).ljust(self.chain.sites, "B")

    def _has_rods(self, N: int, word: str) -> bool:
        return word.count("0") == self.K - N and self._is_member(word)

    def _is_member(self, word: Any) -> bool:
        shrunk = self._shrunk(word)
        return len(shrunk) == self.K and not shrunk.strip("01")

    def _shrunk(self, word: str) -> str:
        return word.rstrip("B").replace("A" * self.length, "1")
