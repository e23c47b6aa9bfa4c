"""The finitely many states that decide whether an operator of a `ZeroRangeSpace` is zero.

Above the levels that its projectors tell apart, each entry is a sum of terms n^k·b^n in the level n
of any one site. It so obeys a linear recurrence, and is zero everywhere if it is on as many levels
as that recurrence's order. This holds even where two bases are equal only for some values.
"""

from collections import defaultdict
from collections.abc import Iterator

from qham.algebra import ladders
from qham.algebra.coefficients import Coefficient
from qham.algebra.ladders import COUNTER, Terms
from qham.expressions.zero import first_nonzero, vanishes


def survivor(terms: Terms, sites: int) -> tuple[int, ...] | None:
    """A state that the operator does not annihilate. Terms with other shifts cannot cancel."""
    by_shifts: dict[tuple[tuple[int, int], ...], Terms] = defaultdict(dict)
    # Bases that are equal in disguise would keep every branch open.
    terms = ladders.with_distinct_bases(terms, lambda a, b: bool(vanishes(a - b)))
    for units, coefficient in terms.items():
        if not vanishes(coefficient):
            shifts = tuple((unit.position, unit.shift) for unit in units if unit.shift)
            by_shifts[shifts][units] = coefficient
    return first_nonzero(entry for part in by_shifts.values() for entry in _entries(part, sites))


def deciding_levels(terms: Terms, position: int) -> range:
    """Those of one site."""
    units = [unit for units in terms for unit in units if unit.position == position]
    orders: dict[Coefficient, int] = {1: 1}
    for unit in units:
        orders[unit.base] = max(orders.get(unit.base, 0), unit.power + 1)
    top = 0 if position == COUNTER else max((int(unit.lowest) for unit in units), default=0)
    return range(top + sum(orders.values()))


def _entries(terms: Terms, sites: int) -> Iterator[tuple[tuple[int, ...], Coefficient]]:
    """Fix one site after another, and drop a branch as soon as no term is left in it."""
    stack: list[tuple[dict[int, int], Terms]] = [({}, terms)]
    while stack:
        levels, rest = stack.pop()
        if positions := [units[0].position for units in rest if units]:
            position = min(positions)
            for level in reversed(deciding_levels(rest, position)):
                stack.append((levels | {position: level}, ladders.at_level(rest, position, level)))
        elif rest:
            yield ladders.state_with(sites, levels), rest[()]
