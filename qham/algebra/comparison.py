"""Commutators, and the exact comparison of two operators."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from qham.algebra import terms as arithmetic
from qham.algebra.coefficients import State
from qham.algebra.operators import LocalSum, Operator, survivor_anywhere
from qham.algebra.printing import describe_state
from qham.algebra.subspaces import Subspace, Where
from qham.algebra.survivors import survivor
from qham.arguments import is_symbolic
from qham.errors import ArgumentError
from qham.expressions.zero import vanishes, witness
from qham.messages import excerpt
from qham.runtime.progress import with_progress


@dataclass(frozen=True)
class Difference:
    """A word on which two operators differ, and its image under each.

    If they differ by more than a rational function, `at` has values of the symbols that show it.
    """

    word: str
    left: State
    right: State
    at: dict[Any, Any] | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        values = ", ".join(f"{symbol} = {value}" for symbol, value in (self.at or {}).items())
        return (
            f"on |{self.word}>{values and f', for example at {values}'}\n"
            f"  left:  {describe_state(self.left)}\n"
            f"  right: {describe_state(self.right)}"
        )


@with_progress
def commutator(left: Operator, right: Operator) -> Operator:
    """[left, right]. For expanded operators it is simplified, and zero shows as 0.

    >>> from qham.algebra import Chain, commutator
    >>> chain = Chain(2)
    >>> commutator(chain.s_plus(1), chain.s_minus(1))
    v(1) - n(1)
    >>> commutator(chain.permutation(1, 2), chain.s_minus(1) + chain.s_minus(2))
    0
    """
    left, right = as_operators(left, right)
    if isinstance(left, LocalSum) and isinstance(right, LocalSum):
        result = LocalSum(left.chain, arithmetic.commute(left.terms, right.terms))
        return LocalSum(left.chain, result.shortest_terms())
    return left * right - right * left


@with_progress
def find_difference(left: Any, right: Any, on: Where = "full") -> Difference | None:
    """A word of the subspace `on` whose two images differ, or None if there is provably none.

    If neither can be shown, it raises `UndecidedError`.

    >>> from qham.algebra import Chain, find_difference
    >>> chain = Chain(3)
    >>> find_difference(chain.n(1) + chain.n(2), 1, on=["A00", "AA0"])
    Difference(word='AA0', left={'AA0': 2}, right={'AA0': 1})
    """
    left, right = as_operators(left, right)
    chain, residue = left.chain, left - right
    whole = isinstance(on, str) and on == "full"
    if whole or _is_whole(subspace := chain.subspace(on)):
        word = survivor_anywhere(residue)
    elif isinstance(residue, LocalSum) and residue.normal_terms(0) == {}:
        word = None  # Its normal form has no term left.
    else:
        word = survivor(residue.act, subspace, subspace.size)
    if word is None:
        return None
    return Difference(word, left.apply(word), right.apply(word), _telling_point(residue, word))


def as_operators(left: Any, right: Any) -> tuple[Operator, Operator]:
    """Two operators of one chain. Either may be given as a number."""
    for side in (left, right):
        if isinstance(side, Operator):
            return side.chain.as_operator(left), side.chain.as_operator(right)
    raise ArgumentError(
        f"expected operators of qham.algebra, not {excerpt(left)} and {excerpt(right)}"
    )


def _is_whole(subspace: Subspace) -> bool:
    """A subspace with fewer than 2^sites words is not, which spares counting the whole space."""
    chain = subspace.chain
    return subspace.size.bit_length() > chain.sites and subspace.size == chain.full.size


def _telling_point(residue: Operator, word: str) -> dict[Any, Any] | None:
    """A witness, unless the difference is a rational function, which shows at a glance."""
    entry: Any = next((c for c in residue.act({word: 1}).values() if vanishes(c) is False), 0)
    return witness(entry) if is_symbolic(entry) and not entry.is_rational_function() else None
