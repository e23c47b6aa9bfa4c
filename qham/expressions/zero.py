"""The one test of whether a value is zero.

An expression is zero if it vanishes wherever it is defined, for all the values that its symbols'
assumptions allow. Only an exact argument shows that. Only a witness shows the opposite: an allowed
point at which a ball around the value excludes zero. With neither, the question stays open.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

from qham.arguments import is_symbolic
from qham.errors import UndecidedError
from qham.messages import excerpt
from qham.runtime.precision import one_thread_at_a_time

Key = TypeVar("Key")

# Operators repeat a few coefficients over many words.
_REMEMBERED_VERDICTS = 2**14
# An operator may have exponentially many entries, all as hard to judge as the first.
_MOST_OPEN_QUESTIONS = 1000


class _Verdict(NamedTuple):
    zero: bool | None
    witness: dict[Any, Any] | None = None


def vanishes(value: Any, positive: tuple[Any, ...] = ()) -> bool | None:
    """Whether a number or expression is zero, or None if neither could be shown.

    Only the points count at which all of `positive`, such as a model's rates, are above zero.

    >>> import sympy
    >>> x, p = sympy.Symbol("x", real=True), sympy.Symbol("p", positive=True)
    >>> vanishes(sympy.sinh(2 * x) - 2 * sympy.sinh(x) * sympy.cosh(x))
    True
    >>> vanishes(sympy.sqrt(x**2) - x), vanishes(sympy.sqrt(p**2 + 2 * p + 1) - p - 1)
    (False, True)
    """
    if not is_symbolic(value) or value.is_Rational:
        return bool(value == 0)
    with one_thread_at_a_time():
        return _judge(value, positive).zero


def is_zero(value: Any) -> bool:
    """`vanishes`, with an error in place of None."""
    return first_nonzero([(True, value)]) is None


def first_nonzero(entries: Iterable[tuple[Key, Any]], positive: tuple[Any, ...] = ()) -> Key | None:
    """The key of the first value that has a witness, or None if every value is zero.

    An open question is an error only if no other value settles the matter.
    """
    undecided = []
    for key, value in entries:
        if (zero := vanishes(value, positive)) is False:
            return key
        if zero is None:
            undecided.append(value)
            if len(undecided) >= _MOST_OPEN_QUESTIONS:
                break
    if undecided:
        raise UndecidedError(
            f"cannot decide whether {excerpt(undecided[0])} is zero: no exact argument shows that "
            "it is, and no point was found where it is not; write it in simpler functions, or "
            "give its symbols assumptions or values"
        )
    return None


def witness(value: Any) -> dict[Any, Any]:
    """Values of the symbols at which an expression was shown not to be zero."""
    with one_thread_at_a_time():
        return dict(_judge(value, ()).witness or {})


@functools.lru_cache(maxsize=_REMEMBERED_VERDICTS)
def _judge(value: Any, positive: tuple[Any, ...]) -> _Verdict:
    """The cheap attempts at each answer come before the costly ones."""
    from qham.expressions import proofs, witnesses

    if (point := witnesses.at_one_point(value, positive)) is not None:
        return _Verdict(False, point)
    numerator = proofs.reduced_numerator(value)
    if numerator == 0:
        return _Verdict(True)
    if (point := witnesses.search(value, numerator, positive)) is not None:
        return _Verdict(False, point)
    return _Verdict(True if proofs.by_other_means(value) else None)
