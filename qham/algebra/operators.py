"""The kinds of operator: expanded local sums, and sums and products that are left as they stand."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from qham.algebra.coefficients import (
    Coefficient,
    State,
    Word,
    add_scaled,
    count_summands,
    derivative_of,
    require_expansion,
    without_zeros,
)
from qham.algebra.diagonal import Terms, without_inverse_pairs
from qham.algebra.interface import Operator, too_many_terms
from qham.algebra.printing import Formula
from qham.algebra.subspaces import Space
from qham.algebra.substitution import Substitution
from qham.errors import ArgumentError

# `*` multiplies out up to this many pairs of terms, and leaves a longer product as it stands.
_EAGER_PAIRS = 1000
# By this power it shows whether the coefficients grow, and it has cost little.
_TELLING_POWER = 8


class LocalSum(Operator):
    """An operator that is multiplied out: a sum of products of site operators."""

    def __init__(self, chain: Space, terms: Terms) -> None:
        super().__init__(chain)
        self.terms = terms

    def normal_terms(self, max_terms: int) -> Terms | None:
        """The terms of the normal form, or None if there are more than `max_terms`."""
        stream = self.chain._arithmetic.normal_terms(self.terms, self.chain)
        terms = dict(itertools.islice(stream, max_terms + 1))
        return terms if len(terms) <= max_terms else None

    def shortest_terms(self) -> Terms:
        """The terms as written, or those of the normal form if they are fewer."""
        normal = self.normal_terms(len(self.terms) - 1)
        return self.terms if normal is None else normal

    def commuted(self, other: LocalSum) -> LocalSum:
        """The commutator, from those pairs of terms alone that share a site."""
        compose, total, touching = self.chain._arithmetic.compose, Terms(), defaultdict(list)
        for monomial in other.terms:
            for unit in monomial:
                touching[unit[0]].append(monomial)
        for first, a in self.terms.items():
            for second in dict.fromkeys(near for unit in first for near in touching[unit[0]]):
                for sign, units in ((1, compose(first, second)), (-1, compose(second, first))):
                    if units:
                        add_scaled(total, units, sign * a * other.terms[second])
        return LocalSum(self.chain, LocalSum(self.chain, without_zeros(total)).shortest_terms())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_action"}

    @functools.cached_property
    def _action(self) -> Callable[[Word], State]:
        return self.chain._arithmetic.action(self.terms, self.chain)

    def _is_worth_remembering(self) -> bool:
        # A few sites are read faster than a memory of whole words is kept.
        return len(self.support) > 2

    def _times(self, other: Operator) -> Operator:
        if isinstance(other, LocalSum):
            left, right = len(self.terms), len(other.terms)
            if left * right <= max(_EAGER_PAIRS, left, right):
                return LocalSum(
                    self.chain, self.chain._arithmetic.multiply(self.terms, other.terms)
                )
        return super()._times(other)

    def _whole_power(self, count: int) -> Operator:
        power: Operator = self
        for done in range(1, count):
            if not isinstance(power, LocalSum):
                return self.chain.product([power, *[self] * (count - done)])
            if done == _TELLING_POWER:
                # Coefficients that have grown go on growing, and those of every power are kept.
                growth = _most_summands(power) - _most_summands(self)
                require_expansion(growth * count**2 // (2 * done), count, "an operator")
            power *= self
        return power

    def _image(self, word: Word) -> State:
        return self._action(word)

    def _expanded(self, max_terms: int) -> Terms:
        return self.terms

    def _transposed(self) -> Operator:
        return LocalSum(self.chain, self.chain._arithmetic.transpose(self.terms))

    def _support(self) -> frozenset[int]:
        return frozenset(unit[0] + 1 for units in self.terms for unit in units)

    def _moved(self, chain: Space) -> Operator:
        return LocalSum(chain, self.terms)

    def _constituents(self) -> list[Any]:
        return list(set(self.chain._arithmetic.scalars(self.terms)))

    def _substituted(self, values: Substitution) -> Operator:
        return LocalSum(self.chain, self.chain._arithmetic.mapped(self.terms, values.apply))

    def _derivative(self, symbol: Any) -> Operator:
        return LocalSum(self.chain, self.chain._arithmetic.derivative(self.terms, symbol))

    def _formula(self) -> Formula:
        return Formula(
            self.label, list(self.terms.values()) == [1], summands=_summands([(1, self)])
        )


class Sum(Operator):
    """A linear combination of operators, of which some are not multiplied out."""

    def __init__(self, chain: Space, parts: list[tuple[Coefficient, Operator]]) -> None:
        super().__init__(chain)
        self.parts = parts

    def _image(self, word: Word) -> State:
        total: State = {}
        for scale, part in self.parts:
            add_scaled(total, part._remembered_image(word), scale)
        return total

    def _expanded(self, max_terms: int) -> Terms:
        total: Terms = {}
        for scale, part in self.parts:
            add_scaled(total, part._expanded(max_terms), scale)
            if len(total) > max_terms:
                raise too_many_terms(max_terms)
        return without_zeros(total)

    def _transposed(self) -> Operator:
        return Sum(self.chain, [(scale, part.T) for scale, part in self.parts])

    def _support(self) -> frozenset[int]:
        return frozenset().union(*(part.support for _, part in self.parts))

    def _moved(self, chain: Space) -> Operator:
        return Sum(chain, [(scale, part.moved_to(chain)) for scale, part in self.parts])

    def _constituents(self) -> list[Any]:
        return list(itertools.chain.from_iterable(self.parts))

    def _substituted(self, values: Substitution) -> Operator:
        parts = [(values.apply(scale), part._with_values(values)) for scale, part in self.parts]
        return self.chain._add_up(parts)

    def _derivative(self, symbol: Any) -> Operator:
        of_scales = [(derivative_of(scale, symbol), part) for scale, part in self.parts]
        return self.chain._add_up(of_scales + [(a, part.diff(symbol)) for a, part in self.parts])

    def _formula(self) -> Formula:
        return Formula(self.label, False, summands=_summands(self.parts))


class Product(Operator):
    """A product that is not multiplied out. Its factors act in turn, from the right."""

    def __init__(self, chain: Space, factors: list[Operator]) -> None:
        super().__init__(chain)
        self.factors = factors

    def _diagonal_power(self, exponent: Coefficient) -> Operator:
        with contextlib.suppress(ArgumentError):
            return self.chain.product([f._diagonal_power(exponent) for f in self.factors[::-1]])
        return super()._diagonal_power(exponent)

    def _image(self, word: Word) -> State:
        state: State = {word: 1}
        for factor in reversed(self.factors):
            if not (state := factor.act(state)):
                break
        return state

    def _expanded(self, max_terms: int) -> Terms:
        total: Terms = {(): 1}
        factors = [factor._expanded(max_terms) for factor in self.factors]
        for terms in reversed(without_inverse_pairs(self.chain, factors, max_terms)):
            if len(terms) * len(total) > max_terms:
                raise too_many_terms(max_terms)
            if terms != {(): 1}:
                total = self.chain._arithmetic.multiply(terms, total)
        return total

    def _transposed(self) -> Operator:
        return Product(self.chain, [factor.T for factor in reversed(self.factors)])

    def _support(self) -> frozenset[int]:
        return frozenset().union(*(factor.support for factor in self.factors))

    def _moved(self, chain: Space) -> Operator:
        return Product(chain, [factor.moved_to(chain) for factor in self.factors])

    def _constituents(self) -> list[Any]:
        return self.factors

    def _substituted(self, values: Substitution) -> Operator:
        return self.chain.product([factor._with_values(values) for factor in self.factors])

    def _derivative(self, symbol: Any) -> Operator:
        return self.chain.sum(
            self.chain.product([*self.factors[:k], factor.diff(symbol), *self.factors[k + 1 :]])
            for k, factor in enumerate(self.factors)
            if factor.free_symbols
        )

    def _formula(self) -> Formula:
        return Formula(self.label, True, factors=(factor._formula() for factor in self.factors))


class ColumnSums(Operator):
    """`summed` of an operator that is not multiplied out."""

    def __init__(self, operator: Operator) -> None:
        super().__init__(operator.chain)
        self.operator = operator

    def _image(self, word: Word) -> State:
        return {word: sum(self.operator._remembered_image(word).values())}

    def _expanded(self, max_terms: int) -> Terms:
        return dict(self.chain._arithmetic.summed(self.operator._expanded(max_terms)))

    def _transposed(self) -> Operator:
        return ColumnSums(self.operator)

    def _support(self) -> frozenset[int]:
        return self.operator.support

    def _moved(self, chain: Space) -> Operator:
        return self.operator.moved_to(chain).summed()

    def _constituents(self) -> list[Any]:
        return [self.operator]

    def _substituted(self, values: Substitution) -> Operator:
        return self.operator._substituted(values).summed()

    def _derivative(self, symbol: Any) -> Operator:
        return self.operator._derivative(symbol).summed()

    def _formula(self) -> Formula:
        name = Formula(("summed", r"\operatorname{summed}"), True)
        inside = self.operator._formula()._replace(bare=False)
        return Formula(self.label, True, factors=[name, inside])


def _summands(parts: list[tuple[Coefficient, Operator]]) -> Iterator[tuple[Coefficient, Any]]:
    for scale, part in parts:
        if isinstance(part, LocalSum):
            yield from ((scale * c, units) for units, c in part.shortest_terms().items())
        else:
            yield scale, part._formula()


def _most_summands(operator: LocalSum) -> int:
    return max(map(count_summands, operator.terms.values()), default=0)
