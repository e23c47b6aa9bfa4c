"""What every space with operators offers: their sums and products, and its test for zero."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

from qham.algebra.coefficients import (
    Coefficient,
    State,
    Word,
    add_scaled,
    as_coefficient,
    is_scalar,
    without_zeros,
)
from qham.algebra.diagonal import Terms
from qham.algebra.interface import Operator
from qham.algebra.operators import ColumnSums, LocalSum, Product, Sum
from qham.algebra.subspaces import Space, Subspace
from qham.arguments import as_integer, is_sequence
from qham.errors import ArgumentError
from qham.messages import excerpt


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
