"""A row of sites over any alphabet, and the site operators from which all others are built."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from qham.algebra.operators import LocalSum, Operator, add_up, operator_on, product_of
from qham.algebra.subspaces import Subspace, WordSpace, count_arrangements
from qham.arguments import as_choice, as_integer, is_sequence
from qham.errors import ArgumentError
from qham.messages import counted, excerpt, format_count
from qham.models.rules import HOLE
from qham.runtime.memory import require_memory

# A term's tuple and its place in a sum, which is copied once; and a tuple for each site in it.
_BYTES_PER_MONOMIAL = 250
_BYTES_PER_UNIT = 110


class Chain(WordSpace):
    """Sites 1…`sites`, each holding one letter of `alphabet`. The letter "0" is a hole.

    As in the paper, s⁻ creates a particle and s⁺ annihilates one.

    >>> from qham.algebra import Chain
    >>> chain = Chain(4, "0XY")
    >>> overtake = chain.rewrite(2, "XY", "YX")
    >>> (overtake + 3 * chain.s_minus(1, "Y")).apply("0XY0")
    {'0YX0': 1, 'YXY0': 3}
    """

    @property
    def identity(self) -> Operator:
        """The operator 1."""
        return LocalSum(self, {(): 1})

    @property
    def zero(self) -> Operator:
        """The operator 0."""
        return LocalSum(self, {})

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

    def sum(self, operators: Iterable[Any]) -> Operator:
        """The sum of operators and numbers. For many of them it is quicker than Python's `sum`."""
        return add_up(self, ((1, part) for part in self._as_operators(operators)))

    def product(self, operators: Iterable[Any]) -> Operator:
        """The product in the order given, left as it stands however small."""
        return product_of(self, self._as_operators(operators))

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

    def as_operator(self, value: Any) -> Operator:
        """An operator of this chain, or an error. A number is that multiple of the identity."""
        return operator_on(self, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return Chain, (self.sites, self.alphabet)

    def __repr__(self) -> str:
        return f"Chain({self.sites}, {self.alphabet!r})"

    def _as_operators(self, operators: Any) -> Iterator[Operator]:
        if not is_sequence(operators):
            raise ArgumentError(f"expected a list of operators, not {excerpt(operators)}")
        return map(self.as_operator, operators)

    def _as_site(self, site: Any) -> int:
        number = as_integer("a site", site, None)
        if not 1 <= number <= self.sites:
            raise ArgumentError(f"site {number} is out of range: the sites are 1 to {self.sites}")
        return number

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
