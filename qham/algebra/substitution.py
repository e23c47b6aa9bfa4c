"""Values for the symbols of an operator, as SymPy's `subs` takes them. Text is never evaluated."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from qham.algebra.coefficients import Coefficient, as_coefficient
from qham.arguments import is_sequence, is_symbolic, to_sympy
from qham.errors import ArgumentError
from qham.messages import excerpt
from qham.runtime.precision import one_thread_at_a_time


class Substitution(NamedTuple):
    """It changes only the coefficients that hold some of the `symbols`."""

    symbols: frozenset[Any]
    apply: Callable[[Coefficient], Coefficient]


def read_substitutions(arguments: tuple[Any, ...]) -> list[Substitution]:
    """One for a dict or for `old, new`, and one for each pair in a list."""
    if len(arguments) == 2:
        return [_at_once([arguments])]
    given: Any = arguments[0] if len(arguments) == 1 else None
    if isinstance(given, Mapping):
        return [_at_once(list(given.items()))]
    pairs = list(given) if is_sequence(given) else [None]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise ArgumentError(
            f"subs takes a dict such as {{s: 0}}, a symbol and its value, or a list of such pairs, "
            f"not {', '.join(map(excerpt, arguments)) or 'nothing'}"
        )
    return [_at_once([pair]) for pair in pairs]


def _at_once(pairs: list[Any]) -> Substitution:
    values = {}
    for old, new in pairs:
        if not (is_symbolic(old) and old.free_symbols):
            raise ArgumentError(f"subs replaces SymPy symbols or expressions, not {excerpt(old)}")
        values[old] = to_sympy(as_coefficient(f"the value of {excerpt(old)}", new))

    @functools.cache
    def apply(value: Coefficient) -> Coefficient:
        if not is_symbolic(value):
            return value
        with one_thread_at_a_time():
            result = value.subs(values, simultaneous=len(values) > 1)
        return as_coefficient(f"{excerpt(value)} at {excerpt(values)}", result)

    return Substitution(frozenset().union(*(old.free_symbols for old in values)), apply)
