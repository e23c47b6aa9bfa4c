"""Checks on what users pass in. Each returns a plain value, or names the argument in an error."""

from __future__ import annotations

import contextlib
import math
import numbers
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias

from qham.errors import ArgumentError
from qham.messages import scientific
from qham.runtime.precision import one_thread_at_a_time

if TYPE_CHECKING:
    import flint
    import sympy
    from numpy.typing import NDArray

Rate: TypeAlias = "int | Fraction | float | sympy.Expr"

DEFAULT_RTOL = 1e-10
EPSILON = sys.float_info.epsilon
BACKENDS = ("serial", "petsc")
BOUNDARIES = ("ring", "closed")
_FINEST_RTOL = 1e-15
# An exponent expands into an integer with that many digits.
_LARGEST_EXPONENT = 9999
# As Fraction reads it: in the digits of any script, and with underscores.
_EXPONENT = re.compile(r"[eE][-+]?(\d[\d_]*)")
# Reading digits takes a time that grows as the square of their number.
_LONGEST_TEXT = 200_000
# Python prints an integer of this many bits whatever the user's limit on digits is.
_PRINTED_BITS = 2000
# More digits than lie between the largest float and the smallest.
_MOST_CANCELLED = 1000


def is_symbolic(value: object) -> bool:
    """Whether a value is a SymPy object, without importing SymPy to find out."""
    # Another thread may be halfway through importing it.
    return isinstance(value, getattr(sys.modules.get("sympy"), "Basic", ()))


def is_sequence(value: object) -> bool:
    """Whether a value is an ordered collection, and not text or a single number."""
    if isinstance(value, str | bytes | Mapping | Set) or getattr(value, "ndim", None) == 0:
        return False
    return isinstance(value, Iterable)


def as_integer(name: str, value: Any, minimum: int | None = 0, maximum: int | None = None) -> int:
    """A whole number within bounds, from a Python, NumPy or SymPy number."""
    _require_modest_exponent(name, value)
    try:
        if is_symbolic(value) and not value.is_Number:
            # It may be as large as exp(10⁹), and no float stands for that.
            _rounded(name, value)
        whole = not _is_boolean(value) and not isinstance(value, str) and int(value) == value
    except (TypeError, ValueError, OverflowError):
        whole = False
    if not whole:
        given = show_number(value) if isinstance(value, numbers.Real) else repr(value)
        raise ArgumentError(f"{name} must be a whole number, not {given}")
    if minimum is not None and value < minimum:
        raise ArgumentError(f"{name} must be at least {minimum}, not {show_number(value)}")
    if maximum is not None and value > maximum:
        raise ArgumentError(f"{name} must be at most {maximum}, not {show_number(value)}")
    return int(value)


def as_number(name: str, value: Any) -> Rate:
    """A finite real number or SymPy expression. Text is read as a decimal or a fraction only."""
    if getattr(value, "ndim", None) == 0 and not isinstance(value, str | bytes):
        value = value[()]
    if is_symbolic(value):
        return _from_sympy(name, value)
    if isinstance(value, str | Decimal):
        return _from_text(name, str(value))
    if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
        raise ArgumentError(f"{name} must be a real number, not the complex {value}")
    if _is_boolean(value) or not isinstance(value, numbers.Real):
        raise ArgumentError(f"{name} must be a number such as 0.7 or '7/10', not {value!r}")
    if isinstance(value, numbers.Rational):
        return _lowest_type(Fraction(int(value.numerator), int(value.denominator)))
    return _from_float(name, value)


def as_rate(name: str, value: Any) -> Rate:
    """A rate: a number or SymPy expression that is not negative."""
    rate = as_number(name, value)
    if _is_negative(rate):
        raise ArgumentError(
            f"{name} is a rate and must not be negative, but it is {show_number(value)}"
        )
    return rate


def as_rates(name: str, value: Any, count: int, each: str) -> tuple[Rate, ...]:
    """`count` rates, from one for all or from a list with one for each rod or site."""
    if not is_sequence(value):
        return (as_rate(name, value),) * count
    rates = tuple(as_rate(f"{name}[{i}]", item) for i, item in enumerate(value))
    if len(rates) != count:
        raise ArgumentError(
            f"{name} has {len(rates)} rates; give one number, or {count}: one for each {each}"
        )
    return rates


def as_float(name: str, value: Any) -> float:
    """A finite float, for work that cannot take symbols."""
    number = as_number(name, value)
    if getattr(number, "free_symbols", None):
        raise ArgumentError(
            f"{name} is symbolic ({show_number(number)}), but this needs a number in its place"
        )
    return _rounded(name, number)


def as_positive(name: str, value: Any) -> float:
    """A finite float above zero."""
    number = as_float(name, value)
    if number <= 0:
        raise ArgumentError(f"{name} must be above 0, not {value}")
    return number


def as_array(name: str, value: Any) -> NDArray[Any]:
    """An array of any shape and type. Rows of unequal lengths are refused."""
    import numpy as np

    try:
        return np.asarray(value)
    except ValueError:
        raise ArgumentError(f"{name} must be a number or an array of numbers") from None


def as_floats(name: str, value: Any) -> NDArray[Any]:
    """A number or an array of any shape, as finite floats of that shape."""
    import numpy as np

    array = as_array(name, value)
    if array.dtype.kind not in "iuf":
        items = [as_float(name, item) for item in array.ravel().tolist()]
        return np.array(items, dtype=float).reshape(array.shape)
    if not np.isfinite(array).all():
        raise ArgumentError(f"{name} must be finite, but it holds NaN or infinity")
    return array.astype(float)


def sampled(function: Callable[[Any], Any], points: NDArray[Any]) -> Any:
    """A user's function at each point, whether it takes an array or only one number."""
    import numpy as np

    with contextlib.suppress(AttributeError, TypeError, ValueError):
        if np.ndim(values := function(points)):
            return values
    return [function(point) for point in points.ravel().tolist()]


def shaped(rows: Any, given: NDArray[Any], *trailing: int) -> Any:
    """Results for a flattened `as_floats`, in the shape that was given. One number is a float."""
    import numpy as np

    array = np.array(rows, dtype=float).reshape((*given.shape, *trailing))
    return array if array.ndim else float(array)


def as_time(name: str, value: Any) -> float:
    """One time, which is not negative."""
    return float(as_times(name, as_float(name, value)))


def as_times(name: str, value: Any) -> NDArray[Any]:
    """A time or an array of times, none of them negative."""
    times = as_floats(name, value)
    if (times < 0).any():
        raise ArgumentError(f"{name} is a time and must not be negative, but it is {times.min():g}")
    return times


def as_tolerance(rtol: Any) -> float:
    """A relative tolerance that floats can meet."""
    tolerance = as_float("rtol", rtol)
    if not _FINEST_RTOL <= tolerance < 1:
        raise ArgumentError(
            f"rtol must be at least {_FINEST_RTOL:g} and below 1, not {rtol}; "
            "for more digits use exact=True"
        )
    return tolerance


def as_choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """One of a few words."""
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        raise ArgumentError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def to_fraction(number: Rate) -> Fraction:
    """A checked, non-symbolic number as a fraction. A float means its decimal: 0.7 is 7/10."""
    return Fraction(repr(float(number))) if isinstance(number, float) else Fraction(number)


def to_fractions(name: str, numbers: Sequence[Rate], scale: Fraction | int = 1) -> list[Fraction]:
    """Checked numbers, times a scale, for work in floats: an irrational one is rounded."""
    fractions = {
        number: scale * to_fraction(as_float(name, number) if is_symbolic(number) else number)
        for number in set(numbers)
    }
    return [fractions[number] for number in numbers]


def to_floats(name: str, numbers: Sequence[Rate]) -> NDArray[Any]:
    """Checked numbers as an array. Each distinct one is converted once, and symbols are refused."""
    import numpy as np

    if set(map(type, numbers)) == {float}:
        return np.array(numbers)
    floats = {number: as_float(name, number) for number in set(numbers)}
    return np.array([floats[number] for number in numbers], dtype=float)


def to_fmpq(number: Rate) -> flint.fmpq:
    """`to_fraction`, as one of FLINT's rationals."""
    import flint

    return flint.fmpq(*to_fraction(number).as_integer_ratio())


def to_sympy(number: Rate) -> sympy.Expr:
    """A checked number as an exact SymPy value."""
    import sympy

    if is_symbolic(number):
        return number
    fraction = to_fraction(number)
    return sympy.Rational(fraction.numerator, fraction.denominator)


def multiply(a: Rate, b: Rate) -> Rate:
    """The exact product of two checked numbers, so that 0.1·3 is still 3/10 in exact work."""
    if a == 1 or b == 1:
        return a if b == 1 else b
    if is_symbolic(a) or is_symbolic(b):
        with one_thread_at_a_time():
            return _from_sympy("a product of rates", to_sympy(a) * to_sympy(b))
    return _lowest_type(to_fraction(a) * to_fraction(b))


def show_number(value: Any) -> str:
    """A number as text. A fraction too long to read, or for Python to print, is rounded."""
    if isinstance(value, numbers.Rational):
        parts = int(value.numerator), int(value.denominator)
        if max(part.bit_length() for part in parts) > _PRINTED_BITS:
            return "-" * (parts[0] < 0) + scientific(abs(parts[0]), parts[1])
    # SymPy evaluates the terms of a sum to put them in order.
    with one_thread_at_a_time() if is_symbolic(value) else contextlib.nullcontext():
        return str(value)


def show_rates(rates: Rate | tuple[Rate, ...]) -> str:
    """Rates as they would be typed."""
    if isinstance(rates, tuple):
        return f"[{', '.join(map(show_rates, rates))}]"
    return repr(show_number(rates)) if isinstance(rates, Fraction) else show_number(rates)


def _is_negative(number: Any) -> bool:
    if not is_symbolic(number):
        return bool(number < 0)
    with one_thread_at_a_time():
        return bool(number.is_negative)


def _rounded(name: str, number: Any) -> float:
    try:
        result = _evaluated(name, number) if is_symbolic(number) else float(number)
    except OverflowError:
        result = math.inf
    if math.isinf(result) or (result == 0 and number):
        raise ArgumentError(f"{name} is beyond the range of floats; rescale it, or work exactly")
    return result


def _evaluated(name: str, constant: Any) -> float:
    """`float` would return whatever is left of terms that cancel to over 100 digits."""
    from sympy import PrecisionExhausted

    try:
        with one_thread_at_a_time():
            exact = constant.is_Number
            return float(
                constant if exact else constant.evalf(20, maxn=_MOST_CANCELLED, strict=True)
            )
    except PrecisionExhausted:
        raise ArgumentError(
            f"{name} cannot be told from zero, since its terms cancel; simplify it, or write 0"
        ) from None


def _require_modest_exponent(name: str, value: Any) -> None:
    """For text, a Decimal, and the floats of mpmath and SymPy, whose exponents have no end."""
    if isinstance(value, str):
        match = _EXPONENT.search(value)
        exponent = float(match[1].replace("_", "")) if match else 0
    elif isinstance(value, Decimal):
        exponent = abs(value.adjusted())
    elif hasattr(type(value), "_mpf_"):
        _, mantissa, power, bits = value._mpf_
        exponent = abs(power + bits) * 3 // 10 if mantissa else 0
    else:
        return
    if exponent > _LARGEST_EXPONENT:
        raise ArgumentError(
            f"{name} must be a finite number with an exponent of at most {_LARGEST_EXPONENT} "
            "in size; rescale it"
        )


def _is_boolean(value: object) -> bool:
    return isinstance(value, bool) or getattr(getattr(value, "dtype", None), "kind", "") == "b"


def _lowest_type(fraction: Fraction) -> int | Fraction:
    return fraction.numerator if fraction.denominator == 1 else fraction


def _from_text(name: str, text: str) -> int | Fraction:
    longest = min(sys.get_int_max_str_digits() or _LONGEST_TEXT, _LONGEST_TEXT)
    if len(text) <= _LONGEST_TEXT:
        _require_modest_exponent(name, text)
        with contextlib.suppress(ValueError, ZeroDivisionError):
            return _lowest_type(Fraction(text))
    if len(text) > longest:
        raise ArgumentError(f"{name} must be a number of at most {longest:,} digits")
    raise ArgumentError(f"{name} must be a finite number such as 0.7 or 7/10, not {text!r}")


def _from_float(name: str, value: Any) -> float:
    if value != value or abs(value) == math.inf:
        raise ArgumentError(f"{name} must be a finite number, not {value}")
    if getattr(value, "itemsize", 8) < 8:
        import numpy as np

        # Through its shortest decimal, so that a float32 0.7 means 0.7 too.
        return float(np.format_float_scientific(value))
    return float(value) if isinstance(value, float) else _rounded(name, value)


def _from_sympy(name: str, value: Any) -> Rate:
    import sympy

    not_finite = (sympy.nan, sympy.oo, -sympy.oo, sympy.zoo)
    with one_thread_at_a_time():
        if not isinstance(value, sympy.Expr) or value.has(*not_finite) or value.is_real is False:
            raise ArgumentError(f"{name} must be finite and real, not {value}")
    if value.is_Rational:
        return _lowest_type(Fraction(value.p, value.q))
    if value.is_Float:
        return _rounded(name, value)
    exact = {atom: to_sympy(_rounded(name, atom)) for atom in value.atoms(sympy.Float)}
    with one_thread_at_a_time():
        return value.xreplace(exact)
