"""Assertions on the operators of `qham.algebra` and on matrices, for your own tests."""

from __future__ import annotations

import contextlib
import math
from typing import Any

from qham.algebra import Operator, commutator, find_difference
from qham.algebra.comparison import Difference, as_comparable
from qham.algebra.matrices import is_matrix
from qham.algebra.rounding import Sizes
from qham.algebra.subspaces import Where
from qham.algebra.tabulated import shape_of
from qham.errors import ArgumentError, TooLargeError, UndecidedError

__all__ = ["assert_commute", "assert_equal"]

_MOST_WORDS_FOR_A_HINT = 1024
_ROUNDING = 1e-12  # Some thousands of roundings of a float.


def assert_equal(
    left: Any, right: Any, on: Where = "full", *, summed: bool = False, rtol: float | None = None
) -> None:
    """Assert that two operators agree on every word of a subspace, exactly unless `rtol` is given.

    Either may be a number, or a SymPy, NumPy or SciPy matrix. With `summed`, only ⟨s|left and
    ⟨s|right must agree. `rtol` is relative to the largest entry of the two sides.

    >>> from qham.algebra import Chain
    >>> from qham.testing import assert_equal
    >>> chain = Chain(2)
    >>> assert_equal(chain.n(1) + chain.v(1), 1)
    >>> assert_equal(chain.s_plus(1), (0.1 + 0.2) / 0.3 * chain.n(1), summed=True, rtol=1e-12)
    >>> assert_equal(chain.n(1), chain.n(2))
    Traceback (most recent call last):
    AssertionError: the operators differ on |0A>
      left:  0
      right: |0A>
    """
    __tracebackhide__ = True
    left, right, on = as_comparable(left, right, on)
    if difference := find_difference(left, right, on, summed=summed, rtol=rtol):
        hint = _hint(left, right, on, summed, rtol, difference)
        raise AssertionError(
            f"the operators differ{' under <s|' * bool(summed)} {difference}{hint}"
        )


def assert_commute(
    a: Any, b: Any, on: Where = "full", *, summed: bool = False, rtol: float | None = None
) -> None:
    """Assert that a·b and b·a agree on every word of a subspace, with `assert_equal`'s options.

    >>> from qham.algebra import Chain
    >>> from qham.testing import assert_commute
    >>> chain = Chain(2)
    >>> assert_commute(chain.permutation(1, 2), chain.n(1) + chain.n(2))
    """
    __tracebackhide__ = True
    for rows, columns in map(shape_of, filter(is_matrix, (a, b))):
        if rows != columns:
            raise ArgumentError(f"only square matrices commute, and this is {rows} by {columns}")
    a, b, on = as_comparable(a, b, on)
    residue = commutator(a, b)
    if found := find_difference(residue, 0, on, summed=summed, rtol=rtol):
        products = (a.chain.product(pair) for pair in ((a, b), (b, a)))
        images = ((ab.summed() if summed else ab).apply(found.word) for ab in products)
        raise AssertionError(
            f"the operators do not commute: a*b and b*a differ{' under <s|' * bool(summed)} "
            f"{Difference(found.word, next(images), next(images), found.at)}"
            + _hint(residue, a.chain.zero, on, summed, rtol, found)
        )


def _hint(
    left: Operator, right: Operator, on: Where, summed: bool, rtol: float | None, found: Difference
) -> str:
    """Point to `rtol` if the difference is rounding, and to `on` if a named subspace has none."""
    residue, sizes = left - right, Sizes(left.free_symbols | right.free_symbols)
    size = sizes.largest([1, *found.left.values(), *found.right.values()])
    image = (residue.summed() if summed else residue).act({found.word: 1})
    if not sizes.above(image, math.log(_ROUNDING) + size):
        with contextlib.suppress(TooLargeError, UndecidedError):
            if not find_difference(left, right, on, summed=summed, rtol=_ROUNDING):
                return (
                    "\nThis looks like the rounding of floats: "
                    f"write the numbers as fractions, or pass rtol={_ROUNDING:g}."
                )
        if not (found.left and found.right):
            return (
                "\nIf this is the rounding of floats, then compare the two sides before they "
                "are subtracted, since rtol is relative to their size."
            )
    for name in (name for name in left.chain.subspace_names if name != "full"):
        with contextlib.suppress(TooLargeError, UndecidedError, ArgumentError):
            subspace = left.chain.subspace(name)
            apart = subspace.size <= _MOST_WORDS_FOR_A_HINT and found.word not in subspace
            if apart and not find_difference(left, right, name, summed=summed, rtol=rtol):
                return f"\nThey agree on the {name}: pass on={name!r} to compare them there alone."
    return ""
