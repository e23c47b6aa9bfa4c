"""Exact assertions on the operators of `qham.algebra`, for your own tests."""

from __future__ import annotations

import contextlib
from typing import Any

from qham.algebra import Operator, commutator, find_difference
from qham.algebra.comparison import Difference, as_operators
from qham.algebra.subspaces import Where
from qham.errors import TooLargeError, UndecidedError

__all__ = ["assert_commute", "assert_equal"]

_MOST_WORDS_FOR_A_HINT = 1024


def assert_equal(left: Any, right: Any, on: Where = "full") -> None:
    """Assert that two operators agree on every word of a subspace. Either may be a number.

    >>> from qham.algebra import Chain
    >>> from qham.testing import assert_equal
    >>> chain = Chain(2)
    >>> assert_equal(chain.n(1) + chain.v(1), 1)
    >>> assert_equal(chain.n(1), chain.n(2))
    Traceback (most recent call last):
    AssertionError: the operators differ on |0A>
      left:  0
      right: |0A>
    """
    __tracebackhide__ = True
    left, right = as_operators(left, right)
    if difference := find_difference(left, right, on):
        raise AssertionError(f"the operators differ {difference}{_hint(left - right, difference)}")


def assert_commute(a: Operator, b: Operator, on: Where = "full") -> None:
    """Assert that a·b and b·a agree on every word of a subspace.

    >>> from qham.algebra import Chain
    >>> from qham.testing import assert_commute
    >>> chain = Chain(2)
    >>> assert_commute(chain.permutation(1, 2), chain.n(1) + chain.n(2))
    """
    __tracebackhide__ = True
    a, b = as_operators(a, b)
    residue = commutator(a, b)
    if found := find_difference(residue, 0, on):
        word = found.word
        difference = Difference(word, a.apply(b.apply(word)), b.apply(a.apply(word)), found.at)
        raise AssertionError(
            f"the operators do not commute: a*b and b*a differ {difference}"
            + _hint(residue, difference)
        )


def _hint(residue: Operator, difference: Difference) -> str:
    """Point to `on` if the two sides do agree on a named subspace."""
    chain = residue.chain
    for name in chain.subspace_names:
        with contextlib.suppress(TooLargeError, UndecidedError):
            subspace = chain.subspace(name)
            small = subspace.size <= _MOST_WORDS_FOR_A_HINT
            if small and difference.word not in subspace and not find_difference(residue, 0, name):
                return f"\nThey agree on the {name}: pass on={name!r} to compare them there alone."
    return ""
