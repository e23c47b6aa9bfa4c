"""The kinds of operator: expanded local sums, and sums and products that are left as they stand."""

from __future__ import annotations

import contextlib
import functools
import itertools
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from qham.algebra.coefficients import (
    Coefficient,
    State,
    Word,
    add_scaled,
    as_coefficient,
    count_summands,
    derivative_of,
    is_scalar,
    require_expansion,
    without_zeros,
)
from qham.algebra.diagonal import Terms, is_small_and_diagonal, without_inverse_pairs
from qham.algebra.interface import Operator, too_many_terms
from qham.algebra.printing import Formula
from qham.algebra.subspaces import Space, Subspace
from qham.algebra.substitution import Substitution
from qham.arguments import as_integer, is_sequence, is_symbolic
from qham.errors import ArgumentError, QhamError
from qham.messages import excerpt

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


def with_right_factors_cancelled(operator: Operator) -> Operator:
    """U·A − B·U as U·A·U⁻¹ − B, for an invertible diagonal U. It annihilates the same words."""
    parts = operator.parts if isinstance(operator, Sum) else []
    ends = (_unpaired_inverses(part.factors) for _, part in parts if isinstance(part, Product))
    if not (inverses := max(ends, key=len, default=[])):
        return operator
    chain = operator.chain
    return chain._add_up((scale, chain.product([part, *inverses])) for scale, part in parts)


def _unpaired_inverses(factors: Sequence[Operator]) -> list[Operator]:
    """Those of the last factors, unless as many at the front may cancel them, as in U⁻¹·A·U."""
    front, back = _leading_inverses(factors), _leading_inverses(factors[::-1])
    return back if len(back) > len(front) or len(back) == len(factors) else []


def _leading_inverses(factors: Sequence[Operator]) -> list[Operator]:
    """A factor with steps in its symbols may vanish for a whole range of them, so it has none."""
    from qham.expressions.balls import is_meromorphic

    inverses = []
    with contextlib.suppress(QhamError):
        for factor in factors:
            small = isinstance(factor, LocalSum) and is_small_and_diagonal(
                factor.chain, factor.terms
            )
            if not (
                small and all(map(is_meromorphic, filter(is_symbolic, factor._constituents())))
            ):
                break
            inverses.append(factor.inverse())
    return inverses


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


class OperatorSpace(Space):
    """A space with its operators. A subclass adds the site operators, and the test for zero."""

    @property
    def identity(self) -> Operator:
        """The operator 1."""
        return LocalSum(self, {(): 1})

    @property
    def zero(self) -> Operator:
        """The operator 0."""
        return LocalSum(self, {})

    def sum(self, operators: Iterable[Any]) -> Operator:
        """The sum of operators and numbers. For many of them it is quicker than Python's `sum`."""
        return self._add_up((1, part) for part in self._as_operators(operators))

    def product(self, operators: Iterable[Any]) -> Operator:
        """The product in the order given, left as it stands however small."""
        factors: list[Operator] = []
        for factor in self._as_operators(operators):
            if isinstance(factor, Product) and not factor.label:
                factors += factor.factors
            elif not (isinstance(factor, LocalSum) and factor.terms == {(): 1}):
                factors.append(factor)
        if any(isinstance(factor, LocalSum) and not factor.terms for factor in factors):
            return self.zero
        if len(factors) > 1:
            return Product(self, factors)
        return factors[0] if factors else self.identity

    def as_operator(self, value: Any) -> Operator:
        """An operator of this space, or an error. A number is that multiple of the identity."""
        if isinstance(value, Operator):
            self._require_same(value.chain, "an operator")
            return value
        if not is_scalar(value):
            raise ArgumentError(
                f"expected an operator or a number, not {excerpt(value)}; "
                "to act on a word or a state use .apply()"
            )
        return LocalSum(self, without_zeros({(): as_coefficient("a coefficient", value)}))

    def _from_terms(self, terms: Terms) -> LocalSum:
        return LocalSum(self, terms)

    def _add_up(self, parts: Iterable[tuple[Coefficient, Operator]]) -> Operator:
        """Σ scale · operator, with the expanded parts merged and repeated parts collected."""
        local: Terms = {}
        local_place = 0
        scales: dict[int, Coefficient] = {}
        others: dict[int, Operator] = {}
        for outer, whole in parts:
            opened = whole.parts if type(whole) is Sum and not whole.label else [(1, whole)]
            for inner, part in opened:
                if isinstance(part, LocalSum):
                    local_place = local_place if local else len(others)
                    add_scaled(local, part.terms, outer * inner)
                else:
                    others[id(part)] = part
                    add_scaled(scales, {id(part): inner}, outer)
        merged = LocalSum(self, without_zeros(local))
        kept = [(scale, others[key]) for key, scale in without_zeros(scales).items()]
        if not kept:
            return merged
        if merged.terms:
            kept.insert(local_place, (1, merged))
        return Sum(self, kept)

    def _summed(self, operator: Operator) -> Operator:
        lazy = ColumnSums(operator)
        return lazy.expand() if isinstance(operator, LocalSum) else lazy

    def _start(self, operator: Operator, state: State) -> State:
        """A user's state, with all that the operator needs to act on it."""
        return state

    def _deciding_words(self, operator: Operator, words: Subspace) -> tuple[Iterable[Word], int]:
        """Those on which the operator must vanish to do so on a subspace, and their number."""
        return words, words.size

    @abstractmethod
    def _deciding_form(self, operator: Operator) -> Operator:
        """The operator multiplied out, unless it is better tried word by word."""

    @abstractmethod
    def _survivor(self, operator: Operator) -> Word | None:
        """A word of the whole space that the operator does not annihilate."""

    @abstractmethod
    def _trace(self, operator: Operator) -> Coefficient:
        """That on the whole space."""

    @abstractmethod
    def _require_within(self, other: Any) -> None:
        """Refuse a space in which this one's formulas have no meaning."""

    def _as_operators(self, operators: Any) -> Iterator[Operator]:
        if not is_sequence(operators):
            raise ArgumentError(f"expected a list of operators, not {excerpt(operators)}")
        return map(self.as_operator, operators)

    def _as_site(self, site: Any) -> int:
        number = as_integer("a site", site, None)
        if not 1 <= number <= self.sites:
            raise ArgumentError(f"site {number} is out of range: the sites are 1 to {self.sites}")
        return number


def _summands(parts: list[tuple[Coefficient, Operator]]) -> Iterator[tuple[Coefficient, Any]]:
    for scale, part in parts:
        if isinstance(part, LocalSum):
            yield from ((scale * c, units) for units, c in part.shortest_terms().items())
        else:
            yield scale, part._formula()


def _most_summands(operator: LocalSum) -> int:
    return max(map(count_summands, operator.terms.values()), default=0)
