"""A row of sites over any alphabet, and the site operators from which all others are built."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from qham.algebra.cancellation import with_right_factors_cancelled
from qham.algebra.coefficients import Coefficient, tidy
from qham.algebra.interface import Operator
from qham.algebra.operator_space import OperatorSpace
from qham.algebra.operators import LocalSum
from qham.algebra.subspaces import Subspace, WordSpace, as_chain, count_arrangements, count_words
from qham.algebra.survivors import (
    MOST_WORDS,
    SAMPLED_WORDS,
    random_words,
    survivor,
    survivor_of_terms,
    words_varying,
)
from qham.algebra.terms import is_diagonal
from qham.arguments import as_choice, as_integer, is_sequence
from qham.errors import ArgumentError, TooLargeError, UndecidedError
from qham.messages import counted, format_count
from qham.models.rules import HOLE
from qham.runtime.memory import require_memory
from qham.runtime.progress import with_progress

# A term's tuple and its place in a sum, which is copied once; and a tuple for each site in it.
_BYTES_PER_MONOMIAL = 250
_BYTES_PER_UNIT = 110
# Trying so few words is quick. With more, it pays to try multiplying out so many pairs of terms.
_FEW_WORDS, _PAIRS_WORTH_EXPANDING = 1000, 200_000


class Chain(WordSpace, OperatorSpace):
    """Sites 1…`sites`, each holding one letter of `alphabet`. The letter "0" is a hole.

    As in the paper, s⁻ creates a particle and s⁺ annihilates one.

    >>> from qham.algebra import Chain
    >>> chain = Chain(4, "0XY")
    >>> overtake = chain.rewrite(2, "XY", "YX")
    >>> (overtake + 3 * chain.s_minus(1, "Y")).apply("0XY0")
    {'0YX0': 1, 'YXY0': 3}
    """

    def rewrite(self, sites: int | Iterable[int], old: str, new: str) -> Operator:
        """|new⟩⟨old| on some sites: a list of them in any order, or the first of a run."""
        old, new = self._as_letters("old", old), self._as_letters("new", new)
        if isinstance(sites, Iterable) and is_sequence(sites):
            # One site too many is enough to report.
            places = [self._as_site(site) for site in itertools.islice(sites, len(old) + 1)]
        else:
            places = [self._as_site(self._as_site(sites) + step) for step in range(len(old))]
        if not len(places) == len(set(places)) == len(old) == len(new):
            raise ArgumentError(
                f"rewriting {old!r} as {new!r} on sites {places} needs different sites, "
                "and one old and one new letter for each"
            )
        units = sorted(zip((site - 1 for site in places), new, old, strict=True))
        return LocalSum(self, {tuple(units): 1})

    def projector(self, sites: int | Iterable[int], letters: str) -> Operator:
        """1 on the words that have these letters on these sites, and 0 on the others."""
        return self.rewrite(sites, letters, letters)

    def s_minus(self, site: int, species: str | None = None) -> Operator:
        """s⁻, which creates a particle on an empty site. `species` defaults to the first."""
        return self.rewrite([site], HOLE, self._as_species(species))

    def s_plus(self, site: int, species: str | None = None) -> Operator:
        """s⁺, which annihilates a particle."""
        return self.rewrite([site], self._as_species(species), HOLE)

    def n(self, site: int, species: str | None = None) -> Operator:
        """The number of particles of one species on a site."""
        return self.projector([site], self._as_species(species))

    def v(self, site: int) -> Operator:
        """The number of holes on a site."""
        return self.projector([site], HOLE)

    def permutation(self, i: int, j: int) -> Operator:
        """P_ij, which exchanges two sites. Over 0, A and B these are the paper's nine terms."""
        if self._as_site(i) == self._as_site(j):
            return self.identity
        pairs = itertools.product(self.alphabet, repeat=2)
        return self.sum(self.rewrite([i, j], a + b, b + a) for a, b in pairs)

    def sector(self, counts: Mapping[str, int]) -> Subspace:
        """The words with so many of each letter, in the whole space's order. Holes fill up."""
        if not isinstance(counts, Mapping):
            raise ArgumentError(f"counts must be like {{'A': 2}}, not {counts!r}")
        wanted = dict.fromkeys(self.alphabet, 0)
        for letter, count in counts.items():
            wanted[as_choice("a letter", letter, self.alphabet)] = as_integer("a count", count)
        if HOLE in wanted and HOLE not in counts:
            wanted[HOLE] = max(0, self.sites - sum(wanted.values()))
        if sum(wanted.values()) != self.sites:
            raise ArgumentError(f"the counts {dict(counts)} do not fill {self.sites} sites exactly")
        size = count_arrangements(list(wanted.values()))
        return Subspace(
            self,
            ", ".join(f"{count} {letter}" for letter, count in wanted.items() if letter != HOLE),
            size,
            functools.partial(_arrangements, wanted),
            functools.partial(_has_counts, wanted),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Chain, (self.sites, self.alphabet)

    def __repr__(self) -> str:
        return f"Chain({self.sites}, {self.alphabet!r})"

    def _deciding_form(self, operator: Operator) -> Operator:
        if len(self.alphabet) ** len(operator.support) > _FEW_WORDS:
            with contextlib.suppress(TooLargeError):
                return operator.expand(_PAIRS_WORTH_EXPANDING)
        return operator

    def _varying_words(self, operator: Operator) -> tuple[Iterator[str], int]:
        """Those that are blank where the operator does nothing, and their number."""
        sites = sorted(operator.support)
        return words_varying(self, sites), len(self.alphabet) ** len(sites)

    @with_progress
    def _survivor(self, operator: Operator) -> str | None:
        words, count = self._varying_words(operator)
        if count > _FEW_WORDS and not isinstance(operator, LocalSum):
            with contextlib.suppress(UndecidedError):
                if word := survivor(operator.act, random_words(self, SAMPLED_WORDS), SAMPLED_WORDS):
                    return str(word)
            expanded = self._deciding_form(with_right_factors_cancelled(operator))
            operator = expanded if isinstance(expanded, LocalSum) else operator
        if isinstance(operator, LocalSum):
            return survivor_of_terms(operator.act, operator.terms, self)
        return survivor(operator.act, words, count)

    def _trace(self, operator: Operator) -> Coefficient:
        """Each site that a term leaves alone multiplies it by the number of letters."""
        if isinstance(operator := self._deciding_form(operator), LocalSum):
            parts = ((len(units), c) for units, c in operator.terms.items() if is_diagonal(units))
        else:
            (words, count), width = self._varying_words(operator), len(operator.support)
            if count > MOST_WORDS:
                raise TooLargeError(
                    f"this trace would take {format_count(count)} words, and the limit is "
                    f"{MOST_WORDS:,}; take it on a smaller subspace with on=, or on fewer sites"
                )
            parts = ((width, operator.act({word: 1}).get(word, 0)) for word in words)
        letters = len(self.alphabet)
        return tidy(sum(c * count_words(letters, self.sites - width) for width, c in parts))

    def _require_within(self, other: Any) -> None:
        if not set(self.alphabet) <= set(as_chain(other).alphabet) or other.sites < self.sites:
            raise ArgumentError(f"{other} lacks some of the sites or letters of {self}")

    def _as_species(self, species: str | None) -> str:
        return as_choice("species", self.species[0] if species is None else species, self.species)


def require_terms(count: int, width: int, what: str) -> None:
    """Refuse an operator unless so many terms fit in memory, each on `width` sites."""
    require_memory(
        count * (_BYTES_PER_MONOMIAL + width * _BYTES_PER_UNIT),
        f"{what}, with {format_count(count)} terms on {counted(width, 'site')} each,",
        "choose fewer sites",
    )


def _has_counts(counts: dict[str, int], word: str) -> bool:
    return all(word.count(letter) == count for letter, count in counts.items())


def _arrangements(counts: dict[str, int]) -> Iterator[str]:
    """Every order of a multiset of letters, each found from the last as its next permutation."""
    letters = list(counts)
    ranks = [rank for rank, count in enumerate(counts.values()) for _ in range(count)]
    while True:
        yield "".join(letters[rank] for rank in ranks)
        rises = (i for i in reversed(range(len(ranks) - 1)) if ranks[i] < ranks[i + 1])
        if (pivot := next(rises, None)) is None:
            return
        above = next(j for j in reversed(range(len(ranks))) if ranks[j] > ranks[pivot])
        ranks[pivot], ranks[above] = ranks[above], ranks[pivot]
        ranks[pivot + 1 :] = ranks[:pivot:-1]
