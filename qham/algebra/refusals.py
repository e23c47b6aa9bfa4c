"""What has no meaning for an operator. Python's own errors would name an inner class."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn

from qham.errors import UnknownAttributeError, UnsupportedError

_METHODS = "apply, matrix, to_scipy, diagonal, trace, subs, diff, exp, inverse, summed, expand, T"
_NO_NUMBER = (
    "an operator is no number, so the functions of Python and SymPy do not take it; "
    "use its own exp(), subs(), diff(), trace() or matrix()"
)


def _refusal(message: str) -> Callable[..., NoReturn]:
    def refuse(*arguments: Any, **options: Any) -> NoReturn:
        raise UnsupportedError(message)

    return refuse


class Refusals:
    """A base class for operators."""

    __lt__ = __le__ = __gt__ = __ge__ = _refusal("operators have no order; compare them with ==")
    __int__ = __complex__ = __abs__ = __round__ = __trunc__ = _refusal(_NO_NUMBER)
    __floor__ = __ceil__ = __int__
    __floordiv__ = __mod__ = __divmod__ = __lshift__ = __rshift__ = _refusal(
        "operators are combined with +, -, *, / and ** alone"
    )
    __rfloordiv__ = __rmod__ = __rdivmod__ = __rlshift__ = __rrshift__ = __floordiv__
    __and__ = __or__ = __xor__ = __rand__ = __ror__ = __rxor__ = __invert__ = __floordiv__
    if not TYPE_CHECKING:
        __len__ = __getitem__ = __setitem__ = __contains__ = _refusal(
            "an operator has no entries of its own; take its matrix(), or apply() it to a state"
        )
        __call__ = _refusal("an operator is no function; to act on a state use .apply()")
        # SymPy's cache passes over errors that begin like Python's own.
        __hash__ = _refusal("unhashable type: an operator, since equal ones may be written apart")

        def __getattr__(self, name: str) -> NoReturn:
            raise UnknownAttributeError(f"an operator has no {name!r}; it has {_METHODS} and more")

    def __float__(self) -> NoReturn:
        """SymPy tries this on the argument of a function, and on a factor, before it defers."""
        raise _sympy_refusal()(_NO_NUMBER)

    def __format__(self, specification: str) -> str:
        try:
            return format(repr(self), specification)
        except ValueError:
            raise UnsupportedError(_NO_NUMBER) from None


@functools.cache
def _sympy_refusal() -> type[Exception]:
    import sympy

    # SympifyError would word the message itself.
    members = {"__str__": lambda error: str(error.expr)}
    return type("UnsupportedError", (UnsupportedError, sympy.SympifyError), members)
