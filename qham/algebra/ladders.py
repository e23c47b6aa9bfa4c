"""Arithmetic on expanded operators of a `ZeroRangeSpace`, with the same functions as `terms`.

On one site every operator is a sum of `Ladder`s, each one of

    (a⁻)^i·(a⁺)^j,    (a⁻)^i·n^k·b^n,    (a⁺)^j·n^k·b^n.

These are linearly independent, and a⁺a⁻ = 1 and [n, a∓] = ±a∓ bring any product back to them. So
the terms of an operator are always its normal form. The counter is a site with no lowest level.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

from qham.algebra.coefficients import (
    Coefficient,
    State,
    add_scaled,
    derivative_of,
    raised,
    tidy,
    without_zeros,
)
from qham.errors import ArgumentError

#: The position of the counter, which is the last entry of a state that has one.
COUNTER = -1


class Ladder(NamedTuple):
    """|n⟩ → n^power·base^n·|n + shift⟩, for n ≥ `least` and as far as that state exists.

    `least` is 0 unless it is the only condition and excludes more than the shift does.
    """

    position: int
    shift: int = 0
    least: int = 0
    power: int = 0
    base: Coefficient = 1

    @property
    def lowest(self) -> float:
        """The lowest level that it does not annihilate."""
        return -math.inf if self.position == COUNTER else max(self.least, -self.shift)

    def weight(self, level: int) -> Coefficient:
        return level**self.power * raised(self.base, level) if level >= self.lowest else 0


Monomial: TypeAlias = tuple[Ladder, ...]
"""Ladders in order of position. Every other site carries the identity."""
Terms: TypeAlias = dict[Monomial, Coefficient]


def normalized(ladder: Ladder) -> Terms:
    """A ladder with any `least` and any base, in normal form."""
    position, shift, least, power, base = ladder
    first, whole = max(0, -shift), ladder._replace(least=0)

    def alone(unit: Ladder) -> Monomial:
        return () if unit == Ladder(position) else (unit,)

    def from_level(level: int) -> Monomial:
        return alone(Ladder(position, shift, level if level > first else 0))

    if base == 0:
        if position == COUNTER:
            raise ArgumentError("0 to the power x is infinite for negative x")
        return {from_level(0): 1, from_level(1): -1} if ladder.weight(0) else {}
    if position == COUNTER or least <= first:
        return {alone(whole): 1}
    if (power, base) == (0, 1):
        return {from_level(least): 1}
    total: Terms = {alone(whole): 1}
    for level in range(first, least):
        add_scaled(total, {from_level(level): -1, from_level(level + 1): 1}, whole.weight(level))
    return total


def multiply(left: Terms, right: Terms) -> Terms:
    """The product, in which `right` acts first."""
    total: Terms = {}
    for (first, a), (second, b) in itertools.product(left.items(), right.items()):
        add_scaled(total, compose(first, second), a * b)
    return without_zeros(total)


def compose(left: Monomial, right: Monomial) -> Terms:
    """The product of two monomials."""
    sites: dict[int, Terms] = {unit.position: {(unit,): 1} for unit in left}
    later = {unit.position: unit for unit in left}
    for unit in right:
        other = later.get(unit.position)
        sites[unit.position] = {(unit,): 1} if other is None else _on_one_site(other, unit)
    return _tensor(sites[position] for position in sorted(sites))


def transpose(terms: Terms) -> Terms:
    """The transpose."""
    return _sitewise(terms, lambda u: _on_one_site(_column_sum(u), Ladder(u.position, -u.shift)))


def summed(terms: Terms) -> Terms:
    """The diagonal operator with the same column sums."""
    return _sitewise(terms, lambda unit: normalized(_column_sum(unit)))


def is_diagonal(units: Monomial) -> bool:
    return not any(unit.shift for unit in units)


def scalars(terms: Terms) -> Iterable[Coefficient]:
    """The coefficients and the bases."""
    return [*terms.values(), *(unit.base for units in terms for unit in units)]


def mapped(terms: Terms, function: Callable[[Coefficient], Coefficient]) -> Terms:
    """The terms with a function, which must keep 1, applied to each of their `scalars`."""
    return _sitewise(
        {units: function(coefficient) for units, coefficient in terms.items()},
        lambda unit: normalized(unit._replace(base=function(unit.base))),
    )


def with_distinct_bases(terms: Terms, alike: Callable[[Coefficient, Coefficient], bool]) -> Terms:
    """Each base is replaced by 1, or by the first other one that is `alike`."""
    known: list[Coefficient] = [1]

    @functools.cache
    def earliest(base: Coefficient) -> Coefficient:
        known.append(base)
        return next(other for other in known if other == base or alike(base, other))

    return _sitewise(terms, lambda unit: normalized(unit._replace(base=earliest(unit.base))))


def derivative(terms: Terms, symbol: Any) -> Terms:
    """By the product rule, since the bases may hold the symbol too."""
    total = {units: derivative_of(coefficient, symbol) for units, coefficient in terms.items()}
    for units, coefficient in terms.items():
        for k, unit in enumerate(units):
            if slope := derivative_of(unit.base, symbol):
                higher = (*units[:k], unit._replace(power=unit.power + 1), *units[k + 1 :])
                add_scaled(total, {higher: coefficient}, slope / unit.base)
    return without_zeros(total)


def exponential(units: Monomial, base: Coefficient) -> Terms:
    """`base` to the power of a diagonal monomial: a projector, times at most one n or x."""
    projector = tuple(unit for unit in units if unit.least)
    counts = [unit for unit in units if not unit.least]
    if [(unit.power, unit.base) for unit in counts] not in ([], [(1, 1)]):
        raise ArgumentError(
            "on a ZeroRangeSpace an exponent must be linear in the n and x, since q^(n²) has no "
            "normal form; take its matrix on a sector, or use a Chain with a letter for each level"
        )
    inside: Terms = normalized(Ladder(counts[0].position, base=base)) if counts else {(): base}
    total = multiply({projector: 1}, inside)
    for term, weight in (((), 1), (projector, -1)):
        total[term] = total.get(term, 0) + weight
    return without_zeros(total)


def cells(terms: Terms, space: Any) -> tuple[int, Iterator[tuple[Terms, Terms, tuple[int, ...]]]]:
    """The number of cells, and for each its projector, the diagonal terms there, and a state.

    In a cell, each site is at one level, or above all those that the terms tell apart.
    """
    tops: dict[int, int] = defaultdict(int)
    for unit in itertools.chain.from_iterable(terms):
        tops[unit.position] = max(tops[unit.position], unit.least)
    positions = sorted(position for position, top in tops.items() if top)

    def cell(levels: tuple[int, ...]) -> tuple[Terms, Terms, tuple[int, ...]]:
        value, projectors = terms, []
        for position, level in zip(positions, levels, strict=True):
            projectors.append(normalized(Ladder(position, least=level)))
            if level < tops[position]:
                projectors[-1][(Ladder(position, least=level + 1),)] = -1
                value = at_level(value, position, level)
        value = _sitewise(value, lambda unit: normalized(unit._replace(least=0)))
        return (
            _tensor(projectors),
            value,
            state_with(space.sites, dict(zip(positions, levels, strict=True))),
        )

    ranges = [range(tops[position] + 1) for position in positions]
    return math.prod(map(len, ranges)), map(cell, itertools.product(*ranges))


def is_exponential(units: Monomial) -> bool:
    """Whether the monomial of a cell has no factor n or x, so that its powers are monomials."""
    return not any(unit.power for unit in units)


def normal_terms(terms: Terms, space: Any) -> Iterator[tuple[Monomial, Coefficient]]:
    return iter(terms.items())


def action(terms: Terms, space: Any) -> Callable[[tuple[int, ...]], State]:
    """The map from a state to its image."""
    counts, sites = any(units and units[0].position == COUNTER for units in terms), space.sites

    def image(state: tuple[int, ...]) -> State:
        if counts and len(state) == sites:
            raise ArgumentError(
                f"the operator acts on the counter, and the state {state} has none; give it a "
                "last entry, as sector(particles, cutoff=…) does"
            )
        total: State = {}
        for units, coefficient in terms.items():
            if all(state[unit.position] >= unit.lowest for unit in units):
                levels, weight = list(state), coefficient
                for unit in units:
                    weight *= unit.weight(state[unit.position])
                    levels[unit.position] += unit.shift
                add_scaled(total, {tuple(levels): weight})
        return total

    return image


def at_level(terms: Terms, position: int, level: int) -> Terms:
    """⟨s|·|level⟩ on one site, which leaves an operator on the others."""
    return _sitewise(
        terms, lambda unit: {(): unit.weight(level)} if unit.position == position else {(unit,): 1}
    )


def state_with(sites: int, levels: dict[int, int]) -> tuple[int, ...]:
    """The state that is empty but for these positions."""
    state = tuple(levels.get(position, 0) for position in range(sites))
    return (*state, levels[COUNTER]) if COUNTER in levels else state


def _on_one_site(left: Ladder, right: Ladder) -> Terms:
    """`left` sees the level n + shift, and the binomial theorem expands its power."""
    shift, total = right.shift, Terms()
    product = right._replace(
        shift=left.shift + shift,
        least=max(right.least, left.least - shift),
        base=tidy(left.base * right.base),
    )
    for k in range(left.power + 1):
        scale = math.comb(left.power, k) * shift ** (left.power - k) * raised(left.base, shift)
        if scale != 0:
            add_scaled(total, normalized(product._replace(power=right.power + k)), scale)
    return total


def _column_sum(unit: Ladder) -> Ladder:
    return unit._replace(shift=0, least=max(unit.least, -unit.shift))


def _sitewise(terms: Terms, change: Callable[[Ladder], Terms]) -> Terms:
    """The terms with each ladder replaced by an operator on the same site."""
    total: Terms = {}
    for units, coefficient in terms.items():
        add_scaled(total, _tensor(map(change, units)), coefficient)
    return without_zeros(total)


def _tensor(factors: Iterable[Terms]) -> Terms:
    """The product of operators on rising positions."""
    total: Terms = {(): 1}
    for factor in factors:
        total = {head + tail: a * b for head, a in total.items() for tail, b in factor.items()}
    return total
