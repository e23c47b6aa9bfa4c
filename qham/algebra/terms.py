"""Arithmetic on expanded operators: sums of products of matrix units |new⟩⟨old|, one to a site."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter
from typing import Any, TypeAlias

from qham.algebra.coefficients import Coefficient, State, add_scaled, derivative_of, without_zeros

Unit: TypeAlias = tuple[int, str, str]
"""(position from 0, new letter, old letter)."""
Monomial: TypeAlias = tuple[Unit, ...]
"""Units in order of position. Every other site carries the identity."""
Terms: TypeAlias = dict[Monomial, Coefficient]


def multiply(left: Terms, right: Terms) -> Terms:
    """The product, in which `right` acts first."""
    total: Terms = {}
    for first, a in left.items():
        for second, b in right.items():
            if (monomial := _compose(first, second)) is not None:
                total[monomial] = total.get(monomial, 0) + a * b
    return without_zeros(total)


def transpose(terms: Terms) -> Terms:
    """The transpose."""
    return {tuple((at, old, new) for at, new, old in units): c for units, c in terms.items()}


def compose(left: Monomial, right: Monomial) -> Terms:
    """The product of two monomials."""
    return {} if (units := _compose(left, right)) is None else {units: 1}


def summed(terms: Terms) -> Terms:
    """The diagonal operator with the same column sums."""
    total: Terms = {}
    for units, coefficient in terms.items():
        add_scaled(total, {tuple((at, old, old) for at, _, old in units): coefficient})
    return without_zeros(total)


def is_diagonal(units: Monomial) -> bool:
    return all(new == old for _, new, old in units)


def scalars(terms: Terms) -> Iterable[Coefficient]:
    """All that may hold a symbol."""
    return terms.values()


def mapped(terms: Terms, function: Callable[[Coefficient], Coefficient]) -> Terms:
    """The terms with a function applied to each of their `scalars`."""
    return without_zeros({units: function(coefficient) for units, coefficient in terms.items()})


def with_distinct_bases(terms: Terms, alike: Any) -> Terms:
    """Matrix units have no bases."""
    return terms


def derivative(terms: Terms, symbol: Any) -> Terms:
    return mapped(terms, lambda coefficient: derivative_of(coefficient, symbol))


def exponential(units: Monomial, base: Coefficient) -> Terms:
    """`base` to the power of a diagonal monomial, which is a projector."""
    return without_zeros({(): 1, units: base - 1} if units else {(): base})


def cells(terms: Terms, chain: Any) -> tuple[int, Iterator[tuple[Terms, Terms, str]]]:
    """The number of cells, and for each its projector, the diagonal terms there, and a word.

    A cell fixes the letter on every site that the terms name.
    """
    positions, image = sorted({unit[0] for units in terms for unit in units}), action(terms, chain)

    def cell(letters: tuple[str, ...]) -> tuple[Terms, Terms, str]:
        word = word_with(chain, zip(positions, letters, strict=True))
        projector = tuple(zip(positions, letters, letters, strict=True))
        return {projector: 1}, without_zeros({(): image(word).get(word, 0)}), word

    choices = itertools.product(chain.alphabet, repeat=len(positions))
    return len(chain.alphabet) ** len(positions), map(cell, choices)


def is_exponential(units: Monomial) -> bool:
    """Whether the powers of a cell's monomial are monomials. Here it is the identity."""
    return not units


def word_with(chain: Any, placed: Iterable[tuple[int, str]]) -> str:
    """The word that is blank but for these positions."""
    chain._require_words()
    letters = [chain.blank] * chain.sites
    for position, letter in placed:
        letters[position] = letter
    return "".join(letters)


def normal_terms(terms: Terms, chain: Any) -> Iterator[tuple[Monomial, Coefficient]]:
    """The terms once each |blank⟩⟨blank| is written as 1 less the other projectors: a unique form.

    They come one at a time, because there may be exponentially many. The first one's old letters,
    with blanks elsewhere, spell a word that the operator does not annihilate.
    """
    found = 0
    vanishing: set[frozenset[Any]] = set()
    # A branch is (prefix, remaining terms, None), or its closing mark (_, _, (key, found so far)).
    stack: list[tuple[Monomial, Terms, Any]] = [((), terms, None)]
    while stack:
        prefix, rest, closing = stack.pop()
        if closing is not None:
            if closing[1] == found:
                vanishing.add(closing[0])
        elif len(rest) == 1 and () in rest:
            found += 1
            yield prefix, rest[()]
        elif rest and (key := frozenset(rest.items())) not in vanishing:
            stack.append(((), {}, (key, found)))
            branches = _split_first_site(rest, chain.alphabet, chain.blank)
            stack.extend((prefix + head, tail, None) for head, tail in reversed(branches))


def action(terms: Terms, chain: Any) -> Callable[[str], State]:
    """The map from a word to its image. Terms on the same sites share one table look-up."""
    tables: dict[tuple[int, ...], dict[Any, list[tuple[Monomial, Coefficient]]]] = {}
    for units, coefficient in terms.items():
        if units:
            positions, _, old = zip(*units, strict=True)
            changes = tuple(unit for unit in units if unit[1] != unit[2])
            table = tables.setdefault(positions, {})
            table.setdefault(old if len(old) > 1 else old[0], []).append((changes, coefficient))
    readers = [(itemgetter(*positions), table) for positions, table in tables.items()]
    constant = terms.get(())

    def image(word: str) -> State:
        total: State = {} if constant is None else {word: constant}
        for read, table in readers:
            for changes, coefficient in table.get(read(word), ()):
                result = word
                for position, new, _ in changes:
                    result = result[:position] + new + result[position + 1 :]
                total[result] = total.get(result, 0) + coefficient
        return total

    return image


def _compose(left: Monomial, right: Monomial) -> Monomial | None:
    units = {unit[0]: unit for unit in right}
    for unit in left:
        position, new, old = unit
        if (earlier := units.get(position)) is None:
            units[position] = unit
        elif earlier[1] == old:
            units[position] = (position, new, earlier[2])
        else:
            return None
    return tuple(sorted(units.values()))


def _split_first_site(terms: Terms, alphabet: str, blank: str) -> list[tuple[Monomial, Terms]]:
    """The cofactors of the identity, first, and of each normal unit on the lowest site."""
    position = min(units[0][0] for units in terms if units)
    tails: dict[Monomial, Terms] = defaultdict(dict)
    for units, coefficient in terms.items():
        cut = 1 if units and units[0][0] == position else 0
        tails[units[:cut]][units[cut:]] = coefficient
    if vacant := tails.pop(((position, blank, blank),), None):
        add_scaled(tails[()], vacant)
        for letter in alphabet.replace(blank, ""):
            add_scaled(tails[((position, letter, letter),)], vacant, -1)
    return [(head, without_zeros(tails[head])) for head in sorted(tails)]
