"""The first two Dyson terms of ⟨xⁿ⟩, reduced to correlations of m as in the paper's section 3.

The term of order k is (−1)^k times an integral of ⟨s|xⁿ·V·exp(−H₀τ)·V⋯|P*, 0⟩, with k factors V.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from qham.algebra.interface import Operator
from qham.algebra.ladders import COUNTER, Terms
from qham.algebra.zero_range import ZeroRangeSpace
from qham.arguments import as_integer
from qham.errors import ArgumentError
from qham.messages import excerpt

_HIGHEST_MOMENT = 100  # A limit on the time.


@dataclass(frozen=True, eq=False)
class DysonRates:
    """d⟨xⁿ⟩⁽¹⁾/dt = ⟨first⟩ and d⟨xⁿ⟩⁽²⁾/dt = ∫₀ᵗ ⟨later(τ)·earlier⟩ dτ, with means in |P*⟩."""

    first: Operator
    later: Operator
    earlier: Operator


def dyson_rates(space: ZeroRangeSpace, n: int, p: Any, q: Any, *, rod: int = 1) -> DysonRates:
    """The first two Dyson terms of a tagged rod's ⟨xⁿ⟩ on a ring, derived from V.

    >>> import sympy
    >>> from qham.algebra import ZeroRangeSpace, dyson_rates
    >>> rates = dyson_rates(ZeroRangeSpace(3), 2, *sympy.symbols("p q"), rod=2)
    >>> rates.first, rates.earlier
    (p m(2) + q m(1), m(2))
    >>> rates.later
    2*p**2 m(3) - 4*p*q m(2) + 2*q**2 m(1)
    """
    if not isinstance(space, ZeroRangeSpace):
        raise ArgumentError(f"space must be like ZeroRangeSpace(sites=4), not {excerpt(space)}")
    power = as_integer("n", n, 0, _HIGHEST_MOMENT)
    x, V = space.x, space.V(p, q, rod=rod)
    # ⟨s| makes the later V diagonal. H₀ leaves x alone, so its powers pass on to the earlier V.
    on_the_left = (x**power * V).summed()
    later = space.zero
    for k, factor in _by_power_of_x(space, on_the_left).items():
        # All states of a sector weigh the same, so |P*⟩ is the transpose of ⟨s|.
        on_the_right = space.without_counter(x**k * V).T.summed()
        # That is a sum of m's, and a translation takes each to the gap ahead of the rod.
        for (m,), weight in on_the_right.expand().terms.items():
            later += weight * space.translated(factor, rod - 1 - m.position)
    return DysonRates(-space.without_counter(on_the_left), later, space.m(rod))


def _by_power_of_x(space: ZeroRangeSpace, diagonal: Operator) -> dict[int, Operator]:
    parts: dict[int, Terms] = defaultdict(dict)
    for units, coefficient in diagonal.expand().terms.items():
        power = sum(unit.power for unit in units if unit.position == COUNTER)
        parts[power][tuple(unit for unit in units if unit.position != COUNTER)] = coefficient
    return {power: space._from_terms(terms) for power, terms in parts.items()}
