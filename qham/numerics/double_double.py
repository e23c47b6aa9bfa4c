"""Double-double arithmetic: 32 digits, as the sum of a float and a much smaller one.

It rests on two error-free transformations, which give the rounding of a sum or a product exactly,
as a float: Knuth's two-sum, and a·b − fl(a·b) = fma(a, b, −fl(a·b)). See Dekker (1971), and Ogita,
Rump and Oishi, "Accurate sum and dot product" (2005).
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qham.arrays import DoubleDoubles, Floats, Integers
from qham.runtime.intrinsics import fused_multiply_add
from qham.runtime.kernels import inlined, kernel
from qham.runtime.threads import over_spans

#: The relative error of one operation on floats is at most this.
ROUNDOFF = 2.0**-53
#: That of one product and one sum of double-doubles is at most this.
ROUNDING = 2.0**-102
#: The absolute error of an operation that underflows is at most this.
UNDERFLOW = 2.0**-1074


class Scaled(NamedTuple):
    """Numbers mantissas·2^exponents, which may lie beyond the range of floats."""

    mantissas: DoubleDoubles
    exponents: Integers

    def logs(self) -> Floats:
        return np.log(self.mantissas[:, 0]) + np.log(2) * self.exponents


def to_double_doubles(numbers: Iterable[Fraction]) -> DoubleDoubles:
    """Fractions to about 32 digits."""
    return quotients(number.as_integer_ratio() for number in numbers)


def quotients(pairs: Iterable[tuple[int, int]]) -> DoubleDoubles:
    """Each numerator over its denominator. Fractions would spend their time on lowest terms."""

    def parts(top: int, bottom: int) -> tuple[float, float]:
        near_top, near_bottom = (high := top / bottom).as_integer_ratio()
        return high, (top * near_bottom - near_top * bottom) / (bottom * near_bottom)

    return np.fromiter(starmap(parts, pairs), np.dtype((float, 2)))


def to_fraction(number: DoubleDoubles) -> Fraction:
    """The exact value of one double-double."""
    return Fraction(number[0]) + Fraction(number[1])


def add(vector: DoubleDoubles, correction: NDArray[Any], shift: float = 0.0) -> None:
    """vector += correction − shift."""
    over_spans(lambda a, b: _add(vector[a:b], correction[a:b], shift), len(vector))


def add_multiple(total: DoubleDoubles, factor: Any, vectors: DoubleDoubles) -> None:
    """total += factor·vectors, for one double-double factor and contiguous arrays of any shape."""
    _add_multiple(total.reshape(-1, 2), factor[0], factor[1], vectors.reshape(-1, 2))


def multiply(first: DoubleDoubles, second: DoubleDoubles) -> DoubleDoubles:
    """The products of two vectors' entries."""
    products = np.empty_like(first)
    _multiply(first, second, products)
    return products


def sums_by_place(places: NDArray[Any], terms: Floats, size: int) -> DoubleDoubles:
    """`np.bincount` with weights, but with no loss of digits over many terms."""
    sums = np.zeros((size, 2))
    _sum_by_place(places, terms, sums)
    return sums


def sum_rounding(terms: Any) -> Any:
    """The error of a sum of so many products, relative to the sum of their sizes.

    After k terms the low part is at most k·ROUNDOFF of that size, and each step rounds it. The
    margin is for the products (Ogita, Rump and Oishi 2005).
    """
    return ((terms + 6.0) * ROUNDOFF) ** 2


@inlined
def dd_sum(high: float, low: float, term: float, term_low: float) -> tuple[float, float]:
    """The sum of two double-doubles, for kernels. The low part is not renormalized."""
    total = high + term
    part = total - high
    return total, low + (((high - (total - part)) + (term - part)) + term_low)


@inlined
def dd_add_to(sums: DoubleDoubles, i: int, term: tuple[float, float]) -> None:
    """sums[i] += term, renormalized, for kernels."""
    high, low = dd_sum(sums[i, 0], sums[i, 1], term[0], term[1])
    sums[i, 0], sums[i, 1] = dd_sum(high, 0.0, low, 0.0)


@inlined
def dd_product(a: float, a_low: float, b: float, b_low: float) -> tuple[float, float]:
    """The product of two double-doubles, for kernels."""
    product = a * b
    error = fused_multiply_add(a, b, -product)
    return product, fused_multiply_add(a, b_low, fused_multiply_add(a_low, b, error))


@inlined
def dd_quotient(a: float, a_low: float, b: float, b_low: float) -> tuple[float, float]:
    """The quotient of two double-doubles, for kernels."""
    rough = a / b
    near, near_low = dd_product(rough, 0.0, b, b_low)
    return dd_sum(rough, 0.0, ((a - near) + (a_low - near_low)) / b, 0.0)


@inlined
def dd_scaled(high: float, low: float) -> tuple[float, float, int]:
    """A double-double as one between ½ and 1, and a power of two, for kernels."""
    high, low = dd_sum(high, 0.0, low, 0.0)
    mantissa, exponent = math.frexp(high)
    return mantissa, math.ldexp(low, -exponent), exponent


@kernel
def add_by_place(sums: DoubleDoubles, places: Integers, terms: DoubleDoubles) -> None:
    """sums[places] += terms, where a place may come many times."""
    for k, place in enumerate(places):
        dd_add_to(sums, place, (terms[k, 0], terms[k, 1]))


@kernel
def _add(vector: DoubleDoubles, correction: NDArray[Any], shift: float) -> None:
    for i in range(len(correction)):
        high, low = dd_sum(vector[i, 0], vector[i, 1], correction[i], 0.0)
        high, low = dd_sum(high, low, -shift, 0.0)
        vector[i, 0], vector[i, 1] = dd_sum(high, 0.0, low, 0.0)


@kernel
def _add_multiple(total: DoubleDoubles, high: float, low: float, vector: DoubleDoubles) -> None:
    for i in range(len(total)):
        dd_add_to(total, i, dd_product(high, low, vector[i, 0], vector[i, 1]))


@kernel
def _sum_by_place(places: NDArray[Any], terms: Floats, sums: DoubleDoubles) -> None:
    for k in range(len(terms)):
        i = places[k]
        sums[i, 0], sums[i, 1] = dd_sum(sums[i, 0], sums[i, 1], terms[k], 0.0)


@kernel
def _multiply(first: DoubleDoubles, second: DoubleDoubles, products: DoubleDoubles) -> None:
    for i in range(len(products)):
        high, low = dd_product(first[i, 0], first[i, 1], second[i, 0], second[i, 1])
        products[i, 0], products[i, 1] = dd_sum(high, 0.0, low, 0.0)
