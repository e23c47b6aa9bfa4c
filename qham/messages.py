"""Values as they appear in messages and reprs."""

import math
import reprlib

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 70


def excerpt(value: object) -> str:
    """A value's repr, cut to a length that suits an error message."""
    return _SHORT.repr(value)


def counted(count: int, noun: str) -> str:
    """As in "1 state" and "1,000 states"."""
    return f"{format_count(count)} {noun}{'s' * (count != 1)}"


def format_count(count: float) -> str:
    """A count in full while it is readable, then by its power of ten. It may exceed any float."""
    return f"{int(count):,}" if count < 10**15 else scientific(count)


def format_bytes(size: float) -> str:
    """A size in decimal units."""
    for unit, scale in (("kB", 10**3), ("MB", 10**6), ("GB", 10**9), ("TB", 10**12)):
        if size < 999 * scale:
            return f"{size / scale:.3g} {unit}"
    return f"{scientific(size // 10**12)} TB"


def scientific(number: float, divisor: int = 1) -> str:
    """A positive number or quotient to three digits. It may lie beyond the range of floats."""
    exponent, rest = divmod(math.log10(number) - math.log10(divisor), 1)
    mantissa, carry = f"{10**rest:.2e}".split("e")
    return f"{mantissa}e{int(exponent) + int(carry):+}"
