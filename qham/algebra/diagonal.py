"""Functions of expanded diagonal operators, and the similarity transforms that they make."""

import itertools
from collections import defaultdict
from typing import Any

from qham.algebra.coefficients import Coefficient, add_scaled, raised, without_zeros
from qham.algebra.printing import ket
from qham.arguments import to_sympy
from qham.errors import ArgumentError, TooLargeError
from qham.expressions.zero import is_zero
from qham.messages import excerpt, format_count
from qham.runtime.precision import one_thread_at_a_time

Terms = dict[Any, Coefficient]

_MOST_CELLS = 2**14  # A limit on the time, since each may be work for SymPy.
_SMALL_FACTOR = 64  # In terms. Two such are quickly multiplied, to see whether they cancel.


def exponential_factors(space: Any, terms: Terms, base: Coefficient) -> list[Terms]:
    """base^operator as a product, since the terms commute. Monomials are multiplied at once."""
    arithmetic, monomial, others = space._arithmetic, {(): 1}, []
    for units, coefficient in terms.items():
        if len(factor := arithmetic.exponential(units, raised(base, coefficient))) == 1:
            monomial = arithmetic.multiply(monomial, factor)
        else:
            others.append(factor)
    return [monomial, *others]


def power(space: Any, terms: Terms, exponent: Coefficient) -> Terms:
    """Any power, taken on each cell of states in which the operator is a number or exponential."""
    arithmetic, total = space._arithmetic, Terms()
    count, cells = arithmetic.cells(terms, space)
    if count > _MOST_CELLS:
        raise TooLargeError(
            f"this power would take the operator's value on {format_count(count)} words, and the "
            f"limit is {_MOST_CELLS:,}; write it as q ** operator, or as a product of small factors"
        )
    for projector, value, word in cells:
        value = {units: scale for units, scale in value.items() if not is_zero(scale)}
        if not value and not _has_sign(exponent, "is_positive"):
            raise ArgumentError(
                f"the operator annihilates {ket(word)}, so it has no inverse, and its power "
                "must be at least 0"
            )
        if len(value) > 1 or not all(map(arithmetic.is_exponential, value)):
            raise ArgumentError(
                "this power has no normal form on a ZeroRangeSpace, as 1/(n + 1) has none; "
                "only q^n and functions of m and the other projectors have one"
            )
        for scalar in arithmetic.scalars(value):
            # Else the power of a product would not be the product of the powers.
            if type(exponent) is not int and not _has_sign(scalar, "is_nonnegative"):
                raise ArgumentError(
                    f"the power {excerpt(to_sympy(exponent))} needs entries that are known to be "
                    f"positive, but on {ket(word)} the operator has {excerpt(to_sympy(scalar))}"
                )
        powers = arithmetic.mapped(value, lambda scalar: raised(scalar, exponent))
        add_scaled(total, arithmetic.multiply(projector, powers))
    return without_zeros(total)


def without_inverse_pairs(space: Any, factors: list[Terms], max_terms: int) -> list[Terms]:
    """The same product, with each u·A·u⁻¹ for a small diagonal u as the one factor that it is.

    u changes only the terms of A that move a particle on its sites. So a similarity transform of a
    long chain is multiplied out in few terms, though the product of all its u has 2^L.
    """
    arithmetic, kept = space._arithmetic, list[Terms]()
    waiting: dict[frozenset[int], list[int]] = defaultdict(list)
    for right in factors:
        kept.append(right)
        if not is_small_and_diagonal(space, right):
            continue
        if set(normal := _leading_normal_terms(space, right)) <= {()}:
            kept[-1] = normal
            continue
        positions = frozenset(unit[0] for units in right for unit in units)
        candidates = reversed(waiting[positions])
        place = next((k for k in candidates if _are_inverse(space, kept[k], right)), None)
        if place is None or max(map(len, kept[place:])) > max_terms:
            waiting[positions].append(len(kept) - 1)
            continue
        waiting[positions].remove(place)
        left, kept[place], kept[-1] = kept[place], {(): 1}, {(): 1}
        for k in range(place + 1, len(kept) - 1):
            kept[k] = _conjugated(arithmetic, left, kept[k], right, positions)
    return kept


def is_small_and_diagonal(space: Any, terms: Terms) -> bool:
    return len(terms) <= _SMALL_FACTOR and all(map(space._arithmetic.is_diagonal, terms))


def _are_inverse(space: Any, left: Terms, right: Terms) -> bool:
    return _leading_normal_terms(space, space._arithmetic.multiply(left, right)) == {(): 1}


def _leading_normal_terms(space: Any, terms: Terms) -> Terms:
    """Enough of them to tell a number in disguise, such as n + v."""
    return dict(itertools.islice(space._arithmetic.normal_terms(terms, space), 2))


def _conjugated(
    arithmetic: Any, left: Terms, middle: Terms, right: Terms, positions: frozenset[int]
) -> Terms:
    moved = {
        units: coefficient
        for units, coefficient in middle.items()
        if not arithmetic.is_diagonal([unit for unit in units if unit[0] in positions])
    }
    if not moved:
        return middle
    total = {units: coefficient for units, coefficient in middle.items() if units not in moved}
    add_scaled(total, arithmetic.multiply(left, arithmetic.multiply(moved, right)))
    return without_zeros(total)


def _has_sign(value: Coefficient, question: str) -> bool:
    with one_thread_at_a_time():
        return bool(getattr(to_sympy(value), question))
