"""Values as they appear in messages and reprs."""

from __future__ import annotations

import reprlib
from fractions import Fraction

from qham.arguments import Rate, show_number
from qham.runtime.memory import format_count

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 70


def excerpt(value: object) -> str:
    """A value's repr, cut to a length that suits an error message."""
    return _SHORT.repr(value)


def counted(count: int, noun: str) -> str:
    """As in "1 state" and "1,000 states"."""
    return f"{format_count(count)} {noun}{'s' * (count != 1)}"


def show_rates(rates: Rate | tuple[Rate, ...]) -> str:
    """Rates as they would be typed."""
    if isinstance(rates, tuple):
        return f"[{', '.join(map(show_rates, rates))}]"
    return repr(show_number(rates)) if isinstance(rates, Fraction) else show_number(rates)
