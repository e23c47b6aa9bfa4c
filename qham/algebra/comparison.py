"""Commutators, and the comparison of two operators or matrices."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qham.algebra.coefficients import State, Word
from qham.algebra.interface import Operator
from qham.algebra.matrices import is_matrix
from qham.algebra.operators import LocalSum
from qham.algebra.printing import describe_state, ket
from qham.algebra.rounding import beyond_rounding
from qham.algebra.subspaces import Subspace, Where, WordSpace
from qham.algebra.survivors import survivor
from qham.algebra.tabulated import Tabulated, numbered_states, shape_of
from qham.arguments import as_tolerance, is_symbolic
from qham.errors import ArgumentError
from qham.expressions.zero import vanishes, witness
from qham.messages import excerpt, format_count
from qham.runtime.progress import with_progress


@dataclass(frozen=True)
class Difference:
    """A word on which two operators differ, and its image under each.

    If they differ by more than a rational function, `at` has values of the symbols that show it.
    """

    word: Word
    left: State
    right: State
    at: dict[Any, Any] | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        values = ", ".join(f"{symbol} = {value}" for symbol, value in (self.at or {}).items())
        return (
            f"on {ket(self.word)}{values and f', for example at {values}'}\n"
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
        result: Operator = left.commuted(right)
    else:
        result = left * right - right * left
    result._cancelled = left, right
    return result


@with_progress
def find_difference(
    left: Any, right: Any, on: Where = "full", *, summed: bool = False, rtol: float | None = None
) -> Difference | None:
    """A word of the subspace `on` whose two images differ, or None if there is provably none.

    Either side may be a number or a matrix. With `summed`, only ⟨s|left and ⟨s|right are compared.
    With `rtol`, they may differ by that fraction of their largest entry. If neither a difference
    nor its absence can be shown, it raises `UndecidedError`.

    >>> from qham.algebra import Chain, find_difference
    >>> chain = Chain(3)
    >>> find_difference(chain.n(1) + chain.n(2), 1, on=["A00", "AA0"])
    Difference(word='AA0', left={'AA0': 2}, right={'AA0': 1})
    """
    tolerance = None if rtol is None else as_tolerance(rtol)
    left, right, on = as_comparable(left, right, on)
    sides, subspace = (left, right), _proper_subspace(left.chain, on)
    if (doubts := _columns_in_doubt(left, right, summed, tolerance)) is not None:
        if not doubts:
            return None
        subspace = left.chain.subspace(doubts)
    if summed:
        left, right = left.summed(), right.summed()
    chain, residue = left.chain, left - right
    if tolerance:
        word = beyond_rounding(residue, sides, subspace, tolerance)
    elif subspace is None:
        word = chain._survivor(residue)
    elif isinstance(residue, LocalSum) and residue.normal_terms(0) == {}:
        word = None  # Its normal form has no term left.
    else:
        word = survivor(residue.act, *chain._deciding_words(residue, subspace))
    if word is None:
        return None
    for side in (*sides, residue):
        (word,) = chain._start(side, {word: 1})
    return Difference(word, left.apply(word), right.apply(word), _telling_point(residue, word))


def as_operators(left: Any, right: Any) -> tuple[Operator, Operator]:
    """Two operators of one space. Either may be given as a number."""
    for side in (left, right):
        if isinstance(side, Operator):
            return side.chain.as_operator(left), side.chain.as_operator(right)
    raise ArgumentError(
        f"expected operators of qham.algebra, not {excerpt(left)} and {excerpt(right)}"
    )


def as_comparable(left: Any, right: Any, on: Where) -> tuple[Operator, Operator, Where]:
    """The same where either may be a matrix, whose rows are then the words of the subspace."""
    if not (shapes := [shape_of(side) for side in (left, right) if is_matrix(side)]):
        return *as_operators(left, right), on
    if shapes[0] != shapes[-1]:
        raise ArgumentError(f"the matrices have the shapes {shapes[0]} and {shapes[1]}")
    if operators := [side for side in (left, right) if isinstance(side, Operator)]:
        words = operators[0].chain.subspace(on)
        if shapes[0] != (words.size, words.size):
            raise ArgumentError(
                f"the matrix has the shape {shapes[0]}, but the subspace {words.name!r} has "
                f"{format_count(words.size)} words; give that of the matrix as on="
            )
        # This refuses an operator that needs a counter, if the words have none.
        operators[0].act({words[0]: 1})
    elif isinstance(on, str) and on == "full":
        words = numbered_states(max(shapes[0]))
    else:
        raise ArgumentError("on= picks the words of an operator, and a matrix has none; slice it")
    sides = (Tabulated(side, words) if is_matrix(side) else side for side in (left, right))
    return *as_operators(*sides), words


def _proper_subspace(chain: Any, on: Where) -> Subspace | None:
    """None for the whole space. One with fewer than 2^sites words is not, so needs no counting."""
    if isinstance(on, str) and on == "full":
        return None
    subspace: Subspace = chain.subspace(on)
    large = isinstance(chain, WordSpace) and subspace.size.bit_length() > chain.sites
    return None if large and subspace.size == chain.full.size else subspace


def _columns_in_doubt(
    left: Operator, right: Operator, summed: bool, rtol: float | None
) -> list[Word] | None:
    """For large matrices of floats, the words that SciPy cannot clear. Else None."""
    if isinstance(right, LocalSum) and not right.terms and rtol:
        parts = left._cancelled or (left,)
    else:
        parts = (left, right)
    tables = [part for part in parts if isinstance(part, Tabulated)]
    matrices = [table.floats() for table in tables]
    if len(tables) < len(parts) or any(m is None for m in matrices) or (summed and not rtol):
        return None
    sizes = [abs(matrix).max() for matrix in matrices]
    with np.errstate(all="ignore"):
        if parts is left._cancelled:
            a, b = matrices
            residue, size = a @ b - b @ a, sizes[0] * sizes[1]
        else:
            residue, size = matrices[0] - sum(matrices[1:]), max(sizes)
        if not 0 < size < np.inf:
            return None
        worst = abs(residue.sum(axis=0)) if summed else abs(residue).max(axis=0).toarray().ravel()
    # Half the tolerance is left for SciPy's own rounding.
    return [tables[0].words[k] for k in np.flatnonzero(~(worst <= (rtol or 0) / 2 * size))]


def _telling_point(residue: Operator, word: Word) -> dict[Any, Any] | None:
    """A witness, unless the difference is a rational function, which shows at a glance."""
    entry: Any = next((c for c in residue.act({word: 1}).values() if vanishes(c) is False), 0)
    return witness(entry) if is_symbolic(entry) and not entry.is_rational_function() else None
