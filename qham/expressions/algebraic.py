"""Whether an algebraic number is zero, by a root separation bound.

Write the number as a quotient of algebraic integers, all of whose conjugates are at most u and l in
size. The norm of an algebraic integer other than zero is at least 1, so a number of degree D is
either zero or at least 1/(u^(D−1)·l) (Burnikel, Funke, Mehlhorn, Schirra and Schmitt, "A separation
bound for real algebraic expressions"). A ball that lies within that distance of zero is a proof.
"""

import math
from typing import Any, NamedTuple

import sympy

from qham.expressions.balls import Point, excludes_zero
from qham.runtime.precision import working_precision

# A root of unity to this many bits takes FLINT about a tenth of a second.
_MOST_BITS = 2**19
_SPARE_BITS = 64


class _Size(NamedTuple):
    """Upper bounds on log₂ u and log₂ l."""

    top: int
    bottom: int


class _Tower:
    """The field that holds some numbers: roots of unity, and other roots adjoined one by one."""

    def __init__(self) -> None:
        self._order_of_unity = 1
        self._indices: dict[Any, int] = {}

    @property
    def degree(self) -> int:
        """An upper bound."""
        return self._order_of_unity * math.prod(self._indices.values())

    def adjoin(self, number: Any) -> _Size | None:
        """The size of a number, or None if it is not built from rationals and roots."""
        if number.is_Rational:
            return _Size(abs(number.p).bit_length(), (number.q - 1).bit_length())
        if number.is_Add or number.is_Mul:
            sizes = [size for size in map(self.adjoin, number.args) if size is not None]
            if len(sizes) < len(number.args):
                return None
            bottom = sum(size.bottom for size in sizes)
            if number.is_Mul:
                return _Size(sum(size.top for size in sizes), bottom)
            largest = max(size.top + bottom - size.bottom for size in sizes)
            return _Size(largest + len(sizes).bit_length(), bottom)
        if isinstance(number, sympy.CRootOf):
            self._indices[number] = number.poly.degree()
            # Cauchy's bound on the roots, times the leading coefficient.
            bits = max(abs(int(c)).bit_length() for c in number.poly.all_coeffs())
            return _Size(bits + 1, bits)
        base, exponent = number.as_base_exp()
        if base is sympy.E:
            base, exponent = sympy.S.NegativeOne, exponent / (sympy.pi * sympy.I)
        if not exponent.is_Rational or base == number:
            return None
        if base == -1:
            self._order_of_unity = math.lcm(self._order_of_unity, 2 * exponent.q)
            return _Size(0, 0)
        return self._power(base, exponent.p, exponent.q)

    def _power(self, base: Any, power: int, index: int) -> _Size | None:
        if (size := self.adjoin(base)) is None:
            return None
        key = base, "root"
        self._indices[key] = math.lcm(self._indices.get(key, 1), index)
        # A k-th root of U/L is a k-th root of U·L^(k−1), over L.
        top, bottom = -(-(size.top + (index - 1) * size.bottom) // index), size.bottom
        top, bottom = (top, bottom) if power > 0 else (bottom, top)
        return _Size(top * abs(power), bottom * abs(power))


def is_algebraic(number: Any) -> bool:
    """Whether a value is built from rationals, radicals, roots of unity and `CRootOf`."""
    return _Tower().adjoin(number) is not None


def is_algebraic_zero(number: Any) -> bool:
    """Whether such a number was proved to be zero."""
    tower = _Tower()
    if (size := tower.adjoin(number)) is None:
        return False
    gap = (tower.degree - 1) * size.top + size.bottom
    enough = gap + size.top + size.bottom + _SPARE_BITS
    # A root of something that is itself zero halves the correct bits.
    for bits in (_SPARE_BITS, enough, 4 * enough):
        if bits > _MOST_BITS:
            break
        with working_precision(bits):
            ball = Point().ball(number)
            if excludes_zero(ball):
                break
            if abs(ball) * 2**gap < 1:
                return True
    return False
