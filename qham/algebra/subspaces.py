"""The words of a chain, and subspaces spanned by some of them. Operators come later."""

from __future__ import annotations

import functools
import itertools
import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from qham.algebra import terms
from qham.algebra.coefficients import State, Word, as_coefficient, without_zeros
from qham.arguments import as_choice, as_integer, is_sequence
from qham.bases.basis import MOST_COUNT_DIGITS, Basis, binomial, binomial_digits
from qham.bases.occupations import Occupations
from qham.bases.open_rods import OpenRods
from qham.bases.rods import Rods
from qham.errors import ArgumentError, StateIndexError, TooLargeError
from qham.frozen import Frozen
from qham.messages import excerpt, format_count
from qham.models.model import Counter, Model
from qham.models.rules import HOLE
from qham.runtime.memory import require_memory

if TYPE_CHECKING:
    import sympy

Where: TypeAlias = "str | Subspace | Iterable[Word] | Model | Counter"
"""A subspace, its name, the words that span it, or a model or basis that has them as states."""

BYTES_PER_WORD = 200  # A string without its letters, and its places in a tuple and a dict.
# While a word is built or changed, it is a list of letters and a few strings.
_BYTES_PER_LETTER = 16
# A word that is being generated is a list or two of its letters.
_BYTES_PER_GENERATED_LETTER = 24
# In about a second FLINT finds a power with this many bits.
_MOST_POWER_BITS = 2**27
# Python's own power is as quick up to here, and needs no import.
_FEW_SITES = 10**5


def count_words(letters: int, sites: int) -> int:
    """The number of words of this length, unless that number is itself too long to work out."""
    if sites <= _FEW_SITES:
        return int(letters**sites)
    if sites * (letters - 1).bit_length() > _MOST_POWER_BITS:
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
    if (digits := sum(itertools.starmap(binomial_digits, steps))) > MOST_COUNT_DIGITS:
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
        chain: Any,
        name: str,
        size: int,
        generate: Callable[[], Iterable[Word]],
        holds: Callable[[Word], bool],
    ) -> None:
        self.chain, self.name, self.size = chain, name, size
        self._generate, self._holds = generate, holds
        self._freeze()

    @functools.cached_property
    def words(self) -> tuple[Word, ...]:
        """All the words at once. Iterating over the subspace needs no memory."""
        require_list(self.chain, self.size, "iterate over the subspace, or choose a smaller one")
        return tuple(self)

    @functools.cached_property
    def positions(self) -> dict[Word, int]:
        """The row of each word."""
        return {word: position for position, word in enumerate(self.words)}

    def index(self, word: Word) -> int:
        """The row of a word, from 0."""
        if (word := self.chain.as_word(word)) not in self:
            raise ArgumentError(f"the word {word!r} is not in the subspace {self.name!r}")
        return self.positions[word]

    def embedding(self) -> sympy.SparseMatrix:
        """The matrix that takes coordinates in this subspace to those of the whole space."""
        import sympy

        rows = self.chain.full.positions
        ones = {(rows[word], column): 1 for column, word in enumerate(self)}
        return sympy.SparseMatrix(len(rows), self.size, ones)

    def __contains__(self, word: object) -> bool:
        return self.chain._has(word) and self._holds(word)

    def __iter__(self) -> Iterator[Word]:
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


class Space(Frozen, ABC):
    """The configurations that operators act on. Operators come later."""

    _noun = "space"
    #: The module that multiplies the terms of its operators.
    _arithmetic: Any
    sites: int

    @property
    @abstractmethod
    def full(self) -> Subspace: ...

    @property
    def subspace_names(self) -> tuple[str, ...]:
        """The subspaces that can be asked for by name."""
        return ("full",)

    def subspace(self, where: Where) -> Subspace:
        """A subspace from its name, from the words that span it, or from a model or its basis."""
        if isinstance(where, Subspace):
            self._require_same(where.chain, "a subspace")
            return where
        if isinstance(where, str):
            found: Subspace = getattr(self, as_choice("the subspace", where, self.subspace_names))
            return found
        words = list(self._listed(where))
        members = set(words)
        if len(members) < len(words) and isinstance(where, Model | Counter | Basis):
            raise ArgumentError(f"words cannot tell apart the states of {where!r}")
        if not words or len(members) < len(words):
            raise ArgumentError("a subspace needs at least one word, and each word once only")
        return Subspace(self, "given words", len(words), words.copy, members.__contains__)

    @abstractmethod
    def as_word(self, word: Any) -> Word: ...

    def as_state(self, state: Any) -> State:
        """A word or a {word: coefficient} of this space as the latter, or an error."""
        if not isinstance(state, Mapping):
            return {self.as_word(state): 1}
        return without_zeros(
            {
                self.as_word(word): as_coefficient(f"the coefficient of {excerpt(word)}", weight)
                for word, weight in state.items()
            }
        )

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Space) and repr(self) == repr(other))

    def __hash__(self) -> int:
        return hash(repr(self))

    def _listed(self, where: Where) -> Iterable[Word]:
        """The words of a subspace, where two states of a model may have the same."""
        if isinstance(where, str | Subspace):
            return self.subspace(where).words
        if isinstance(where, Model | Counter):
            where = where.basis
        if isinstance(where, Basis):
            require_list(self, where.size, "choose a smaller system")
            return (self._word_of(where, state) for state in where)
        if not is_sequence(where):
            raise ArgumentError(f"a subspace must be a name or a list of words, not {where!r}")
        return map(self.as_word, where)

    @abstractmethod
    def _word_of(self, basis: Basis, state: Any) -> Word:
        """The word that stands for a state of a model."""

    @abstractmethod
    def _has(self, word: object) -> bool:
        """`as_word` as a question."""

    def _require_same(self, other: Space, what: str) -> None:
        if other != self:
            raise ArgumentError(
                f"{what} of {other} cannot be used in {self}; build both in the same space"
            )


class WordSpace(Space):
    """A `Chain` without its site operators."""

    _arithmetic = terms

    def __init__(self, sites: int, alphabet: str | Iterable[str] = "0A") -> None:
        self.sites = as_integer("sites", sites, 1)
        self.alphabet = _as_alphabet(alphabet)
        self.species = self.alphabet.replace(HOLE, "")
        self.blank = HOLE if HOLE in self.alphabet else self.alphabet[0]
        self._freeze()

    @functools.cached_property
    def full(self) -> Subspace:
        """The whole space, in the order of a Kronecker product with site 1 as its first factor."""
        size = count_words(len(self.alphabet), self.sites)
        # Every word belongs, and none is empty.
        return Subspace(self, "full", size, self._all_words, bool)

    def as_word(self, word: Any) -> str:
        """A word of this chain, or an error."""
        if len(self._as_letters("a word", word)) != self.sites:
            raise ArgumentError(
                f"the word {excerpt(word)} has {len(word)} letters, "
                f"but {self} has {self.sites} sites"
            )
        return str(word)

    def _word_of(self, basis: Basis, state: Any) -> str:
        if isinstance(basis, Occupations):
            raise ArgumentError(
                f"the states of this model are gaps or occupations, and those of {self} are "
                "words; build the operator in a ZeroRangeSpace"
            )
        return self.as_word(basis.word(state) if isinstance(basis, Rods | OpenRods) else state)

    def _has(self, word: object) -> bool:
        return isinstance(word, str) and len(word) == self.sites and not word.strip(self.alphabet)

    def _require_words(self) -> None:
        require_words(self)

    def _all_words(self) -> Iterator[str]:
        return map("".join, itertools.product(self.alphabet, repeat=self.sites))

    def _as_letters(self, name: str, letters: Any) -> str:
        if not isinstance(letters, str):
            raise ArgumentError(f"{name} must be a string of letters, not {excerpt(letters)}")
        if strangers := letters.strip(self.alphabet):
            raise ArgumentError(
                f"{excerpt(letters)} has the letter {strangers[0]!r}, "
                f"which is not in the alphabet {self.alphabet!r}"
            )
        return letters


def require_list(space: Space, count: int, mend: str) -> None:
    """Refuse unless a list of so many words fits in memory."""
    needed = count * (BYTES_PER_WORD + space.sites)
    require_memory(needed, f"a list of {format_count(count)} words", mend)


def as_chain(chain: Any) -> WordSpace:
    """A Chain, or an error."""
    if not isinstance(chain, WordSpace):
        raise ArgumentError(f"chain must be a Chain, such as Chain(6), not {excerpt(chain)}")
    return chain


def require_words(chain: WordSpace, count: int = 1) -> None:
    """Refuse unless so many of a chain's words fit in memory."""
    require_memory(
        chain.sites * (_BYTES_PER_LETTER + count),
        f"working on words of {format_count(chain.sites)} letters",
        "choose fewer sites",
    )


def _as_alphabet(alphabet: Any) -> str:
    letters = list(alphabet) if isinstance(alphabet, str) or is_sequence(alphabet) else []
    single = all(isinstance(a, str) and len(a.strip()) == len(a) == 1 for a in letters)
    if not single or not 2 <= len(set(letters)) == len(letters):
        raise ArgumentError(
            f"alphabet must be two or more different characters, such as '0AB', not {alphabet!r}"
        )
    return "".join(letters)
