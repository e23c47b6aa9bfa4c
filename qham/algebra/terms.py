"""Arithmetic on expanded operators: sums of products of matrix units |new⟩⟨old|, one to a site."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any, TypeAlias

from qham.algebra.coefficients import Coefficient, State, add_scaled, without_zeros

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


def commute(left: Terms, right: Terms) -> Terms:
    """The commutator, from those pairs of terms alone that share a site."""
    touching: dict[int, list[Monomial]] = defaultdict(list)
    for monomial in right:
        for position, _, _ in monomial:
            touching[position].append(monomial)
    total: Terms = {}
    for first, a in left.items():
        for second in dict.fromkeys(other for unit in first for other in touching[unit[0]]):
            for sign, units in ((1, _compose(first, second)), (-1, _compose(second, first))):
                if units is not None:
                    total[units] = total.get(units, 0) + sign * a * right[second]
    return without_zeros(total)


def transpose(terms: Terms) -> Terms:
    """The transpose."""
    return {tuple((at, old, new) for at, new, old in units): c for units, c in terms.items()}


def normal_terms(terms: Terms, alphabet: str, blank: str) -> Iterator[tuple[Monomial, Coefficient]]:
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
            branches = _split_first_site(rest, alphabet, blank)
            stack.extend((prefix + head, tail, None) for head, tail in reversed(branches))


def action(terms: Terms) -> Callable[[str], State]:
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
