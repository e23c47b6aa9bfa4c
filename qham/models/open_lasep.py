"""Rods on an open chain with a rate for each site: MacDonald and Gibbs's model of translation."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from qham.arguments import Rate, as_integer, as_rate, as_rates, is_sequence, show_rates
from qham.bases.basis import require_chain
from qham.bases.open_rods import OpenRods
from qham.errors import ArgumentError
from qham.expressions.zero import vanishes
from qham.generator.open_hops import OpenHops
from qham.messages import format_count
from qham.models.model import Channel, Counter, Model, Occupancy, Reduction, require_one_species
from qham.runtime.memory import require_memory

_MOST_RATES_SHOWN = 12  # About a line of text.
_BYTES_PER_SITE = 32  # A Python float and a pointer to it.


class OpenLASEP(Model):
    """Rods of length `ell` that enter at site 1, hop right and leave from site L.

    A rod is tracked by its right end. From site i it hops at `rates[i − 1]` if the next rod is
    beyond i + ell, and the last rate is that of the exit. A rod enters at the rate `entry` if none
    is on the sites 1…ell. Give one rate and `L` for a uniform chain. A state is the tuple of the
    rods' right ends.

    >>> chain = OpenLASEP(rates=[2, 1, 3, 0.5], ell=2, entry=0.2)
    >>> list(chain.basis)
    [(), (1,), (2,), (3,), (1, 3), (4,), (1, 4), (2, 4)]
    """

    def __init__(self, rates: Any, ell: int = 1, entry: Any = 1, *, L: int | None = None) -> None:
        self.rates = _read_rates(rates, L)
        self.L = len(self.rates)
        self.ell = as_integer("ell", ell, minimum=1)
        self.entry = as_rate("entry", entry)
        self._freeze()

    @cached_property
    def basis(self) -> OpenRods:
        return OpenRods(self.L, self.ell)

    @cached_property
    def channels(self) -> list[Channel]:
        require_chain(self.basis, self.L + 1)
        hops = (f"a rod hops from site {site}" for site in range(1, self.L))
        names = ("a rod enters", *hops, "a rod leaves")
        return list(map(Channel, names, (self.entry, *self.rates)))

    def current(self, bond: int | None = None) -> Counter:
        """The number of rods that have left, or crossed from site `bond`. Bond 0 is the entry."""
        number = self.L if bond is None else as_integer("bond", bond, maximum=self.L)
        name = "current" if bond is None else f"current across bond {number}"
        return Counter(partial(self._across, number), name, self, reduce=self._spread_current)

    def occupancy(self, start: int, stop: int, species: str | None = None) -> Occupancy:
        require_one_species(species)
        ends = self.basis.array(start, stop)
        present = np.minimum(ends, 1)
        return Occupancy(self.L, ends - present, present)

    def pattern(self) -> OpenHops:
        return OpenHops(self.basis)

    def known_irreducible(self) -> bool:
        return self.entry != 0

    def __repr__(self) -> str:
        rates = f"<{self.L} rates>" if self.L > _MOST_RATES_SHOWN else show_rates(self.rates)
        return f"OpenLASEP(rates={rates}, ell={self.ell}, entry={show_rates(self.entry)})"

    def _across(self, bond: int) -> tuple[Model, list[int]]:
        return self, [int(k == bond) for k in range(len(self.channels))]

    def _spread_current(self) -> Reduction:
        """Every rod crosses every bond once, and a tilt spread over all of them is balanced."""
        return Reduction(self.activity(), Fraction(1, self.L + 1))


def as_open_chain(subject: Any) -> OpenLASEP:
    """The argument, if it is an open chain."""
    if not isinstance(subject, OpenLASEP):
        raise ArgumentError(
            f"chain must be an open chain such as qham.OpenLASEP([2, 1, 3], ell=2), not {subject!r}"
        )
    return subject


def _read_rates(rates: Any, L: Any) -> tuple[Rate, ...]:
    if L is not None:
        count = as_integer("L", L, minimum=1)
        require_memory(_BYTES_PER_SITE * count, f"L = {format_count(count)} sites")
        each = as_rates("rates", rates, count, "site")
    elif is_sequence(rates):
        plain = rates.tolist() if getattr(rates, "dtype", None) == np.float64 else rates
        # A long gene's floats pass without the cost of the full check.
        each = tuple(
            rate if type(rate) is float and 0 < rate < math.inf else as_rate(f"rates[{i}]", rate)
            for i, rate in enumerate(plain)
        )
    else:
        raise ArgumentError(
            f"rates must list a rate for each site, not {rates!r}; "
            "give L for a uniform chain, or read a file with qham.io.read_rates"
        )
    if not each:
        raise ArgumentError("rates is empty; give a rate for each site")
    for i, rate in enumerate(each):
        if rate == 0 or (type(rate) is not float and vanishes(rate)):
            raise ArgumentError(f"rates[{i}] is 0, so no rod could pass; make it positive")
    return each
